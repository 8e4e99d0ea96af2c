from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, cast

from ._clock import Deadline, now
from ._cluster import Reply, Request
from ._durations import to_seconds, to_text
from ._errors import CleatError, Lost, invalid
from ._types import Duration, GrantReply, Renewal, Result

if TYPE_CHECKING:
    from ._session import Session

ENDED = ("bad_token", "lost", "deleted", "not_found")
"""The codes with which the cluster refuses a token whose grant is over."""


class GrantFacts:
    """What a grant says of itself, for threads and for asyncio alike."""

    def __init__(self, hold: Hold) -> None:
        self._hold = hold
        reply = hold.reply
        self.fence = reply["fence"]
        """Greater than the fence of every earlier conflicting grant. Hand it to whatever you write to."""
        self.token = reply["token"]
        """The secret that releases it."""
        self.id = reply["id"]
        self.name = reply["name"]
        self.names = reply["names"]
        self.owner = reply["owner"]
        self.note = reply["note"]
        self.priority = reply["priority"]
        self.serial = reply["serial"]
        self.as_ = reply["as"]
        self.previous = reply["previous"]
        """How the grant before this one ended. Unless its result is "ok", its work may be half done."""
        self.lost: threading.Event = hold.lost
        """Set before the cluster could expire the grant, and never after a release."""

    @property
    def slots(self) -> list[int]:
        """Which of a semaphore's resources it has, from 0."""
        return self._hold.reply["slots"][: self._hold.resources]

    @property
    def resources(self) -> int:
        return self._hold.resources

    @property
    def mode(self) -> str:
        return "exclusive" if self._hold.resources else "shared"

    @property
    def loss(self) -> Lost | None:
        """Why it was lost, if it was."""
        self._hold.remaining()
        return self._hold.loss

    def remaining(self) -> float:
        """For how many seconds it is certain not to expire. It is 0 once it is lost or released."""
        return self._hold.remaining()

    def __repr__(self) -> str:
        return f"<cleat.Grant of {self.name!r} with fence {self.fence}>"


class Grant(GrantFacts):
    """The right to a lock, until it is released or lost. Any thread may use it."""

    def release(self, result: Result | None = None, detail: str | None = None) -> None:
        """Gives the lock back, and says how the work ended. After `Unavailable`, the client goes on trying."""
        self._hold.release(result, detail)

    def renew(self, ttl: Duration | None = None) -> None:
        """Extends a grant that the client does not renew by itself."""
        self._hold.change("renew", {} if ttl is None else {"ttl": to_text(to_seconds("ttl", ttl))})

    def downgrade(self) -> None:
        """Turns an exclusive grant into a shared one, without letting go."""
        self._hold.change("downgrade", {})

    def set_context(self, values: Mapping[str, object]) -> None:
        """Sets variables of the lock. None removes one."""
        self._hold.change("context", {"context": dict(values)})


class _LostEvent(threading.Event):
    """It reads the clock when asked, since after a pause of the process its holder may run before any timer does."""

    def __init__(self, hold: Hold) -> None:
        super().__init__()
        self._hold = hold

    def is_set(self) -> bool:
        self._hold.remaining()
        return self._hold.was_lost_while_held

    def wait(self, timeout: float | None = None) -> bool:
        return self.is_set() or super().wait(timeout) or self.is_set()


class Hold:
    """The state of one grant. It takes no mutex, so that a signal handler or a forked child can always read it."""

    def __init__(self, session: Session, granted: Reply, renewal_ttl: float | None) -> None:
        self.reply = cast("GrantReply", granted.body)
        self.resources = self.reply["resources"]
        self.deadline = Deadline(granted.sent, self.reply["remaining_ms"])
        self.renewal_ttl = renewal_ttl
        """None unless the client renews it."""
        self.asked_at = granted.sent
        """When the last request that the cluster answered was sent."""
        self.address = {"name": self.reply["name"], "token": self.reply["token"]}
        self.lost = _LostEvent(self)
        self.listeners: set[Callable[[], None]] = set()
        self.refusal: str | None = None
        self._session = session
        self._cluster_id = granted.cluster_id
        # The first item says how it ended: with a loss, or with None for a release. An append is atomic.
        self._endings: list[Lost | None] = []
        self._found_ended: Lost | None = None
        self._releases: list[object] = []

    @property
    def was_lost_while_held(self) -> bool:
        return bool(self._endings and self._endings[0])

    @property
    def loss(self) -> Lost | None:
        return self._endings[0] if self.was_lost_while_held else self._found_ended

    @property
    def is_inherited(self) -> bool:
        """This process is a forked child, and the grant is its parent's."""
        return os.getpid() != self._session.pid

    def remaining(self) -> float:
        left = self.deadline.remaining()
        if self._session.cluster.guard.id != self._cluster_id:
            self.lose("Its cluster no longer answers.")
        elif left <= 0 and self.renewal_ttl is None:
            self.lose("Its time ran out, and a grant with renew=False, until or as_ is not renewed.")
        elif left <= 0:
            self.lose(self.refusal or "It could not be renewed in time.")
        return 0 if self._endings else left

    def lose(self, why: str) -> None:
        if self._endings:
            return
        self._endings.append(Lost("lost", f"{self.reply['name']} was lost. {why}"))
        if self.was_lost_while_held and not self.is_inherited:
            self.lost.set()
            for listener in self.listeners.copy():
                listener()

    def let_go(self) -> None:
        self._endings.append(None)
        self._session.keeper.forget(self)

    def take_renewal(self, renewal: Renewal, reply: Reply) -> None:
        self.asked_at = reply.sent
        problem = renewal.get("error")
        self.refusal = f"Its renewal was refused: {problem['detail']}" if problem else None
        if problem is None:
            self.resources = min(self.resources, renewal["resources"])
            deadline = Deadline(reply.sent, renewal["remaining_ms"])
            if self.deadline.is_in_doubt() or deadline.remaining() > self.deadline.remaining():
                self.deadline = deadline
        elif problem["code"] in ENDED:
            self.lose("The cluster has ended it.")

    def change(self, command: str, keys: dict[str, object]) -> None:
        if self.is_inherited:
            raise invalid(f"This grant of {self.reply['name']} belongs to the process from which this one was forked.")
        if self.remaining() == 0:
            raise self.loss or Lost("lost", f"{self.reply['name']} has been released.")
        try:
            reply = self._session.call(command, {**self.address, **keys})
        except CleatError as error:
            if error.code in ENDED:
                self.lose("The cluster has ended it.")
            raise self.loss or error from None
        # A renewal that comes too late brings nothing back.
        if self.remaining() > 0 and command != "context":
            self.take_renewal(cast("Renewal", reply.body), reply)
            self._session.keeper.keep(self)
        if self.loss:
            raise self.loss

    def release(self, result: Result | None = None, detail: str | None = None) -> None:
        if result not in (None, "ok", "failed"):
            raise invalid('result must be "ok" or "failed".')
        bare = Request("/v1/commands/release", {**self.address, "if_held": True})
        request = Request(bare.path, {**self.address, "if_held": True, "result": result, "detail": detail})
        self._releases.append(request)
        if self.is_inherited or self._releases[0] is not request:
            return
        left = self.remaining()
        self.let_go()
        # The cluster may still hold a grant that counts as lost here, so the release is sent in any case.
        if left == 0:
            self._session.persist(request, bare)
            return
        expires_at = now() + left
        try:
            reply = self._session.cluster.send(request)
        except BaseException as error:
            self._session.persist(request, bare)
            # A cluster in the middle of an upgrade keeps no results, and that must not stand in the way of a release.
            if not (isinstance(error, CleatError) and error.reason == "needs_upgrade"):
                raise
            return
        # Nothing is held after an earlier copy of this release either, or after the deadline.
        if not reply.body["released"] and request.copies == 1 and now() < expires_at:
            self._found_ended = Lost("lost", f"{self.reply['name']} was lost. The cluster had ended it.")

    def renewal_in(self, share: float = 1 / 4) -> float:
        """Seconds until this share of its TTL has passed since the last renewal."""
        if self.renewal_ttl is None:
            return math.inf
        if self.refusal is None and self.deadline.is_in_doubt():
            return 0
        return self.asked_at.steady + self.renewal_ttl * share - now()
