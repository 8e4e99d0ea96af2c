from __future__ import annotations

import math
import threading
from queue import Empty, SimpleQueue
from typing import cast

from ._background import Timer
from ._clock import moment
from ._cluster import UNAVAILABLE_AFTER, Cluster, NodeError, Request
from ._errors import CleatError
from ._hold import Hold
from ._types import Renewal

_MOST_RENEWALS = 128
_LEAST_PATIENCE = 0.25
_LEAST_PAUSE = 0.01


class Keeper:
    """Renews a client's grants on one thread. Another watches their deadlines, so that no slow call delays a loss."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._holds: set[Hold] = set()
        self._renewing = Timer("cleat-renewals", self._renew_due)
        self._watching = Timer("cleat-deadlines", self._watch_deadlines)

    def holds(self) -> set[Hold]:
        return self._holds.copy()

    def keep(self, hold: Hold) -> None:
        self._holds.add(hold)
        self._renewing.run_within(hold.renewal_in())
        self._watching.run_within(hold.remaining())

    def forget(self, hold: Hold) -> None:
        self._holds.discard(hold)

    def _watch_deadlines(self) -> float:
        soonest = math.inf
        for hold in self.holds():
            if left := hold.remaining():
                soonest = min(soonest, left)
            else:
                self.forget(hold)
        return soonest

    def _renew_due(self) -> float:
        self._watch_deadlines()
        holds = self.holds()
        soonest = min((hold.renewal_in() for hold in holds), default=math.inf)
        if soonest > 0:
            return soonest
        # Those that are nearly due go along, so that a client's renewals fall into step and share requests.
        due = sorted((hold for hold in holds if hold.renewal_in(1 / 8) <= 0), key=Hold.remaining)
        for first in range(0, len(due), _MOST_RENEWALS):
            if not self._renew(due[first : first + _MOST_RENEWALS]):
                return max(min(self._cluster.pause(), due[first].remaining() / 4), _LEAST_PAUSE)
        return 0

    def _renew(self, holds: list[Hold]) -> bool:
        """Says whether a node has answered soon. If not, the next is tried, and this one's answer is still welcome."""
        turn, left = self._cluster.turn, holds[0].remaining()
        answers: SimpleQueue[bool] = SimpleQueue()
        asking = threading.Thread(target=lambda: answers.put(self._ask(holds, turn)), name="cleat-renewal", daemon=True)
        try:
            asking.start()
            return answers.get(timeout=max(min(self._cluster.patience(), left / 3), _LEAST_PATIENCE))
        except Empty:
            self._cluster.move_on(turn)
            return False
        except RuntimeError:
            # The process is out of threads, or is shutting down.
            return self._ask(holds, turn)

    def _ask(self, holds: list[Hold], turn: int) -> bool:
        request = Request("/v1/renewals", {"grants": [hold.address for hold in holds]})
        try:
            reply = self._cluster.attempt(request, turn, min(holds[0].remaining() + _LEAST_PATIENCE, UNAVAILABLE_AFTER))
        except NodeError:
            return False
        except CleatError as error:
            for hold in holds:
                hold.refusal, hold.asked_at = f"Its renewal was refused: {error}", moment()
            return True
        for hold, renewal in zip(holds, cast("list[Renewal]", reply.body["renewals"])):
            # A renewal that comes too late brings nothing back, since its holder may have been told of the loss.
            if hold.remaining() > 0:
                hold.asked_at = max(hold.asked_at, reply.sent)
                hold.take_renewal(renewal, reply)
        return True
