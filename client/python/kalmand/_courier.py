"""Gets requests to the server across lost connections, and samples exactly once."""
from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from . import errors
from ._connection import Connection
from ._endpoint import Endpoint
from ._framing import encode
from ._ledger import Ledger, Push
from ._outage import Outage
from ._schema import Message

T = TypeVar("T")

#: How many samples of a session may wait for the disk before a push has to.
BACKLOG_SAMPLES = 100_000


class Courier:
    def __init__(self, endpoint: Endpoint, source: str, early: bool, timeout_s: float | None,
                 retry_s: float | None) -> None:
        self.endpoint = endpoint
        self.source = source
        self.early = early
        self.timeout_s = timeout_s
        self.retry_s = retry_s
        self.closed = False
        self._connection: Connection | None = None
        self._in_step = False
        self._ledgers: dict[str, Ledger] = {}
        self._behind: set[Ledger] = set()

    def ledger(self, session: str) -> Ledger:
        return self._ledgers.setdefault(session, Ledger(session))

    def attempt(self, action: Callable[[Connection], T]) -> T:
        """Runs the action once, after all earlier samples."""
        connection = self._connection if self._in_step and self._connection else self._reconnect()
        # Whatever ends the exchange early, the next one will not read its leftovers.
        self._in_step = False
        try:
            for ledger in self._behind:
                ledger.deliver(connection)
            self._behind.clear()
            result = action(connection)
        except BaseException as error:
            self._in_step = isinstance(error, errors.Error) and connection.outstanding == 0
            if not self._in_step:
                connection.close()  # which also stops the server's work on a long request
            raise
        self._in_step = True
        return result

    def _reconnect(self) -> Connection:
        self._check_open()
        self._connection = Connection(self.endpoint, self.timeout_s)
        for ledger in self._ledgers.values():
            ledger.rewind()
        self._behind = {ledger for ledger in self._ledgers.values() if ledger.pushes}
        return self._connection

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("the client is closed")

    def repeat(self, action: Callable[[Connection], T]) -> T:
        """Runs an action that is harmless to repeat, until it works or the time is up."""
        outage = Outage(self.retry_s)
        progress = -1
        while True:
            try:
                return self.attempt(action)
            except errors.Error as error:
                saved = sum(ledger.durable_sequence for ledger in self._ledgers.values())
                if saved > progress:
                    progress = saved
                    outage.end()
                outage.wait_or_raise(error)

    def once(self, action: Callable[[Connection], T]) -> T:
        """Runs an action that must not be repeated."""
        self.call("ping")  # so that a connection that died while idle leaves no doubt
        try:
            return self.attempt(action)
        except (errors.Disconnected, errors.Timeout) as error:
            raise type(error)(f"{error}; the request may or may not have been carried out")

    def call(self, kind: str, /, **fields: Any) -> Message:
        return self.pages(kind, **fields)[-1]

    def call_once(self, kind: str, /, **fields: Any) -> Message:
        frame = encode(kind, **fields)
        return self.once(lambda connection: list(connection.bodies(frame)))[-1]

    def pages(self, kind: str, /, **fields: Any) -> list[Message]:
        frame = encode(kind, **fields)
        return self.repeat(lambda connection: list(connection.bodies(frame)))

    def open(self, session: str, model: dict[str, Any] | None = None) -> Message:
        """Opens a session and learns how many of this source's samples it has on disk."""
        opened = self.call("open", session=session, model=model, source=self.source)
        self.ledger(session).settle(opened.sequence)
        return opened

    def push(self, session: str, batches: list[tuple[int, dict[str, Any]]]) -> list[Message]:
        """Takes each batch's size and PushRequest fields, and gives its PushResponse."""
        self._check_open()
        ledger = self.ledger(session)
        self._make_room(ledger)
        pushes = self._number(ledger, batches)
        try:
            self._behind.add(ledger)
            ledger.pushes += pushes
            self.repeat(lambda connection: None)
        except errors.Error as error:
            if not any(push.rejection for push in pushes):
                raise errors.Deferred(f"the samples are kept for a later call: {error}") from error
        except BaseException:
            ledger.withdraw(pushes)
            raise
        finally:
            for push in pushes:
                push.awaited = False
        return [_outcome(push) for push in pushes]

    def _number(self, ledger: Ledger, batches: list[tuple[int, dict[str, Any]]]) -> list[Push]:
        pushes = []
        sequence = ledger.sequence
        for count, fields in batches:
            frame = encode("push", session=ledger.session, source=self.source,
                           sequence=sequence + 1, early=self.early, **fields)
            sequence += count
            pushes.append(Push(frame, sequence))
        return pushes

    def _make_room(self, ledger: Ledger) -> None:
        waiting = ledger.sequence - ledger.durable_sequence
        if waiting >= BACKLOG_SAMPLES:
            try:
                self.save(ledger)
            except errors.Error as error:
                raise errors.BacklogFull(
                    f"{waiting} samples are already waiting: {error}") from error

    def save(self, ledger: Ledger) -> None:
        """Waits until the session's samples are on disk, or known to be lost."""
        try:
            if ledger.pushes:
                self.open(ledger.session)
        except (errors.NoSession, errors.Damaged) as error:
            ledger.settle(ledger.durable_sequence, error)

    def flush(self) -> None:
        for ledger in self._ledgers.values():
            self.save(ledger)
        losses = []
        for ledger in self._ledgers.values():
            if ledger.loss:
                losses.append(f"samples for {ledger.session!r} were not stored: {ledger.loss}")
                ledger.loss = None
        if losses:
            raise errors.SamplesLost("; ".join(losses))

    def close(self) -> None:
        self.closed = True
        self._in_step = False
        if self._connection:
            self._connection.close()


def _outcome(push: Push) -> Message:
    if push.rejection:
        raise push.rejection
    return push.reply
