"""The pauses between attempts to reach the server."""
from __future__ import annotations

import math
import random
import time

from . import errors

_FIRST_PAUSE_S = 0.01
_MAX_DOUBLINGS = 7
# The application's seeded generator must not notice an outage.
_chance = random.SystemRandom()


class Outage:
    def __init__(self, retry_s: float | None) -> None:
        self._retry_s = math.inf if retry_s is None else retry_s
        self._deadline_s = 0.0
        self._attempts = 0

    def end(self) -> None:
        """The server made progress, so the next failure starts a new outage."""
        self._attempts = 0

    def wait_or_raise(self, error: errors.Error) -> None:
        """No pause at first, then doubling to about a second. Raises once the time is up."""
        # After a time-out the caller has waited as long as it wants to.
        if not error.retryable or isinstance(error, errors.Timeout):
            raise error
        if self._attempts == 0:
            self._deadline_s = time.monotonic() + self._retry_s
        elif (left_s := self._deadline_s - time.monotonic()) > 0:
            # Chance keeps the clients of a restarted server from all returning at once.
            pause_s = _FIRST_PAUSE_S * 2 ** min(self._attempts, _MAX_DOUBLINGS)
            time.sleep(min(left_s, pause_s * _chance.uniform(0.5, 1)))
        else:
            raise error
        self._attempts += 1
