from __future__ import annotations

import math
import sys
import time
from typing import NamedTuple

if sys.platform == "linux":

    def now() -> float:
        """Seconds on a steady clock. Unlike time.monotonic, it goes on while the machine is suspended."""
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    # How long the cluster gets to show that a step of the wall clock was no more than that. It covers an election.
    _DOUBT = 2.0
else:
    now = time.monotonic
    # Here a suspend may show on the wall clock alone, so every step counts as one.
    _DOUBT = 0.0

_LEAST_STEP = 0.1


class Moment(NamedTuple):
    steady: float
    wall: float

    def is_in_doubt(self) -> bool:
        """Whether the wall clock has jumped ahead since."""
        return time.time() - self.wall > now() - self.steady + _LEAST_STEP


def moment() -> Moment:
    return Moment(now(), time.time())


class Deadline:
    """The time before which the cluster certainly does not expire a grant.

    The cluster counts from when a request arrives, so counting from when it was sent errs on the safe side. A jump of
    the wall clock is all that a virtual machine sees of a pause, so it puts the deadline in doubt until a renewal.
    """

    def __init__(self, sent: Moment, remaining_ms: int | None) -> None:
        self.sent = sent
        self.length = math.inf if remaining_ms is None else remaining_ms / 1000
        # The margin allows for a clock that runs 1% slow against the leader's, and for a thread that wakes late.
        self._safe = max(self.length * 0.9, self.length * 0.99 - 0.25) - 0.001
        self._agreed_at = sent.steady

    def remaining(self) -> float:
        steady = now()
        if not self.sent.is_in_doubt():
            self._agreed_at = steady
        elif steady >= self._agreed_at + _DOUBT:
            return self.sent.wall + self._safe - time.time()
        return self.sent.steady + self._safe - steady
