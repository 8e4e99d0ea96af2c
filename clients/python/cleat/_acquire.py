"""One acquire, through waiting and outages, until its caller has a grant or certainly has none."""

from __future__ import annotations

import math
import threading
import uuid
import weakref
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import cast

from ._clock import now
from ._cluster import FIRST_POLL, UNAVAILABLE_AFTER, Reply, Request
from ._durations import to_seconds, to_text
from ._errors import Busy, CleatError, Lost, invalid
from ._hold import Hold
from ._session import Session
from ._settings import read_ttl
from ._types import AcquireOptions, Names, Renewal

_PATH = "/v1/commands/acquire"
# How long a waiter gives the cluster to say that its wait has passed, or to acknowledge a cancel.
_GRACE = 2.0
_LONGEST_POLL = 2.5
_MOST_HOLDING = 64
# A grant that is over before it can be used so many times is too short for this network.
_MOST_WASTED_GRANTS = 3
# The cluster remembers these refusals under the key, so no stray copy of the request can be granted after one.
_FINAL = ("busy", "timeout", "superseded", "deadlock")
_NOT_SENT = ("wait", "renew", "cancel", "on_queued", "as_", "clock")


class Acquisition:
    def __init__(self, session: Session, names: Names, options: AcquireOptions, around: Sequence[str]) -> None:
        """`around` are the tokens of the blocks that the caller is in."""
        for option in options.keys() - AcquireOptions.__annotations__.keys():
            raise invalid(f"An acquire has no option {option}. It takes {', '.join(AcquireOptions.__annotations__)}.")
        if not isinstance(options.get("cancel") or threading.Event(), threading.Event):
            raise invalid("cancel must be a threading.Event.")
        self._session = session
        self._options = options
        self._interrupt = session.interrupt(options.get("cancel"))
        self._started_at = now()
        wait = options.get("wait")
        self._wait = math.inf if wait is None else to_seconds("wait", wait)
        self._has_queued = False
        self._wasted_grants = 0
        self._refusal: CleatError | None = None
        """An error after which there is certainly nothing to cancel."""
        self._renewal_ttl: float | None = None

        listed = _to_list(names)
        if not listed:
            raise invalid("An acquire needs the name of a lock.")
        holding = [*session.settings.holding, *around, *_to_list(options.get("holding") or ())]
        self._keys: dict[str, object] = {
            **{key: value for key, value in options.items() if key not in _NOT_SENT},
            **self._read_lifetime(),
            "name": listed[0],
            "names": listed[1:] or None,
            "owner": options.get("owner") or session.settings.owner,
            "holding": holding[-_MOST_HOLDING:] or None,
            "as": options.get("as_"),
        }

    def _read_lifetime(self) -> dict[str, object]:
        given, until, renew = self._options.get("ttl"), self._options.get("until"), self._options.get("renew")
        ttl = None if given is None else to_seconds("ttl", given)
        has_own_lifetime = until is not None or self._options.get("as_") is not None or ttl == math.inf
        if renew and has_own_lifetime:
            raise invalid('A grant with until, as_ or ttl="forever" is not renewed. Leave out renew.')
        if ttl is None and not has_own_lifetime:
            ttl = self._session.settings.ttl
        if not has_own_lifetime and renew is not False:
            self._renewal_ttl = read_ttl(ttl)
        return {"ttl": None if ttl is None else to_text(ttl), "until": _to_epoch(until)}

    def run(self, block: object = None) -> tuple[Hold, Request]:
        """Gives the grant, and the request that would undo it. With a `block`, it is kept only while that lives."""
        self._block = None if block is None else weakref.ref(block)
        with self._session.acquiring():
            while True:
                try:
                    return self._attempt()
                except CleatError as error:
                    self._raise_unless_worth_asking_again(error)

    def _raise_unless_worth_asking_again(self, error: CleatError) -> None:
        serial = self._options.get("serial")
        # The caller would take this refusal to mean that someone else has done the work.
        if self._wasted_grants and error.reason == "serial_taken":
            raise Lost("lost", f"A grant to this caller ended before it could be used. {error}") from None
        is_stale = error.reason == "clock_skew" and self._has_queued and now() - self._asked_at > UNAVAILABLE_AFTER
        if not (is_stale or error.reason in ("not_repeated", "token_ended")) or self._wait == 0:
            raise error
        # Without a serial, a second attempt would count as the latest, and end a request that is newer.
        if self._options.get("supersede") and serial is None:
            raise Lost("lost", "The wait lost its place, and asking again could supersede a newer request.") from None
        if self._wait_left() <= 0:
            raise Busy("timeout", f"The wait for {self._keys['name']} ran out.") from None
        self._wasted_grants += error.reason == "token_ended"
        if self._wasted_grants == _MOST_WASTED_GRANTS:
            raise Lost("lost", f"{error} Its ttl, or the lock's max_hold, is too short.") from None

    def _wait_left(self) -> float:
        return self._started_at + self._wait - now()

    def _attempt(self) -> tuple[Hold, Request]:
        self._asked_at = now()
        clock = _to_epoch(self._options.get("clock"))
        keys = {
            **self._keys,
            "wait": to_text(max(self._wait_left(), 0.001) if self._wait else 0),
            "clock": round(clock + now() - self._started_at, 3) if isinstance(clock, (int, float)) else clock,
        }
        request = Request(_PATH, keys, str(uuid.uuid4()))
        undo = Request(f"{_PATH}/cancel", keys, request.key)
        hold = None
        try:
            hold = Hold(self._session, self._poll(request), self._renewal_ttl)
            hold.block = self._block
            self._freshen(hold, request)
            self._session.keeper.keep(hold)
            # From here on `close` finds the grant, and before here this finds the client closed.
            self._interrupt()
        except BaseException as error:
            if hold:
                hold.let_go()
            if request.copies and error is not self._refusal:
                take_back(self._session, undo, waits=getattr(error, "code", None) != "unavailable")
            raise
        return hold, undo

    def _poll(self, request: Request) -> Reply:
        request.poll = FIRST_POLL if self._wait else None
        waiter = None
        while True:
            # Until it has queued, an acquire is a call like any other. From then on it rides out an outage.
            give_up_at = now() + max(self._wait_left(), 0) + _GRACE if self._has_queued else None
            try:
                reply = self._session.cluster.send(request, self._interrupt, give_up_at)
            except CleatError as error:
                is_answer = error.code not in ("unavailable", "cancelled", "lost")
                if error.code in _FINAL or (is_answer and request.copies == 1):
                    self._refusal = error
                raise
            if "queued" not in reply.body:
                return reply
            self._has_queued = True
            if waiter is None and (on_queued := self._options.get("on_queued")):
                waiter = cast("dict[str, int]", reply.body["queued"])["id"]
                on_queued(waiter)
            # A grant's time counts from the start of the poll that brings it, so a poll is short against the TTL.
            request.poll = min(max((self._renewal_ttl or math.inf) / 4, FIRST_POLL), _LONGEST_POLL)

    def _freshen(self, hold: Hold, request: Request) -> None:
        """If much of the grant's time may have gone by while its reply was awaited, asks how much is really left."""
        if hold.deadline.remaining() >= (self._renewal_ttl or hold.deadline.length) / 2:
            return
        if self._renewal_ttl is None:
            reply = self._session.cluster.send(request, self._interrupt)
            renewal = cast("Renewal", reply.body)
        else:
            reply = self._session.cluster.send(Request("/v1/renewals", {"grants": [hold.address]}), self._interrupt)
            [renewal] = cast("list[Renewal]", reply.body["renewals"])
        hold.take_renewal(renewal, reply)
        hold.asked_at = reply.sent
        if hold.remaining() == 0:
            raise Lost("lost", f"The grant of {self._keys['name']} ended before it could be used.", "token_ended")


def take_back(session: Session, undo: Request, *, waits: bool = True) -> None:
    """Cancels an acquire. If the cluster answers soon, its caller then finds nothing held."""
    is_done = False
    try:
        if waits:
            session.cluster.send(undo, give_up_at=now() + _GRACE)
            is_done = True
    except CleatError as error:
        is_done = error.code != "unavailable"
    finally:
        if not is_done:
            session.persist(undo)


def _to_list(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, (str, bytes)) else [given]


def _to_epoch(instant: datetime | float | str | None) -> float | str | None:
    return round(instant.timestamp(), 3) if isinstance(instant, datetime) else instant
