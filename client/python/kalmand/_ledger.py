"""One session's numbered pushes, kept until the server has them on disk."""
from __future__ import annotations

from collections import deque
from dataclasses import dataclass

from . import errors
from ._connection import Connection
from ._framing import Frame, exception_for
from ._schema import Message

_WINDOW = 4


@dataclass
class Push:
    frame: Frame
    last_sequence: int
    awaited: bool = True
    written: bool = False
    #: The first answer. A later one, to a resend, knows less.
    reply: Message | None = None
    rejection: errors.Error | None = None


class Ledger:
    """An interrupt can come between any two statements, and a new connection follows it. So
    `pushes` and `durable_sequence` are right at every moment, and `rewind` mends the rest."""

    def __init__(self, session: str) -> None:
        self.session = session
        self.durable_sequence = 0
        self.pushes: list[Push] = []
        #: Why samples were dropped whose push had already returned.
        self.loss: errors.Error | None = None
        self._answered = 0

    @property
    def sequence(self) -> int:
        """The number of the last sample that was taken."""
        return self.pushes[-1].last_sequence if self.pushes else self.durable_sequence

    def rewind(self) -> None:
        """A restarted server may have lost what it answered early."""
        self._answered = 0

    def deliver(self, connection: Connection) -> None:
        """Sends what this connection has not answered yet, and reads the replies."""
        waiting = deque(self.pushes[self._answered:])
        flying: deque[Push] = deque()
        while waiting or flying:
            while waiting and len(flying) < _WINDOW:
                flying.append(waiting.popleft())
                flying[-1].written = True
                connection.send(flying[-1].frame)
            push = flying.popleft()
            response = connection.receive(push.frame)
            if response.HasField("error"):
                self._reject(push, exception_for(response.error), flying, connection)
                return
            self._accept(push, response.push)

    def _accept(self, push: Push, reply: Message) -> None:
        if push.reply is None:
            push.reply = reply
        self._answered += 1
        self._confirm(min(reply.durable_sequence, push.last_sequence))

    def _confirm(self, durable_sequence: int) -> None:
        self.durable_sequence = max(self.durable_sequence, durable_sequence)
        saved = 0
        while saved < self._answered and self.pushes[saved].last_sequence <= durable_sequence:
            saved += 1
        del self.pushes[:saved]
        self._answered -= saved

    def _reject(self, push: Push, error: errors.Error, behind: deque[Push],
                connection: Connection) -> None:
        if error.retryable:
            raise error
        # The numbers go to new samples, so the server must be done with their old owners.
        for later in behind:
            connection.receive(later.frame)
        if not push.awaited:
            self.loss = self.loss or error
        for dropped in self.pushes[self._answered:]:
            dropped.rejection = error
        del self.pushes[self._answered:]

    def withdraw(self, pushes: list[Push]) -> None:
        """Takes back those of the latest pushes that the server cannot have seen."""
        for push in reversed(pushes):
            if not push.written and self.pushes and self.pushes[-1] is push:
                self.pushes.pop()

    def settle(self, durable_sequence: int, cause: errors.Error | None = None) -> None:
        """The server has answered every push, and says that this is all it has."""
        if self.pushes and self.sequence > durable_sequence:
            self.loss = self.loss or cause or errors.SequenceGap("the session was replaced")
        self._answered = 0
        self.durable_sequence = durable_sequence
        self.pushes.clear()
