from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from ._clock import Deadline, now
from ._cluster import Reply, Request
from ._connection import SLICE
from ._errors import CleatError, Lost, invalid
from ._types import GrantReply, Renewal, Result

if TYPE_CHECKING:
    from ._session import Session

# The codes with which the cluster refuses a token whose grant is over.
_ENDED = ("bad_token", "lost", "deleted", "not_found")


class _LostEvent(threading.Event):
    """It reads the clock when asked, since after a pause of the process its holder may run before any timer does."""

    def __init__(self, hold: Hold) -> None:
        super().__init__()
        self._hold = hold

    def is_set(self) -> bool:
        self._hold.remaining()
        return self._hold.was_lost_while_held

    def wait(self, timeout: float | None = None) -> bool:
        if not self._hold.is_inherited:
            return self.is_set() or super().wait(timeout) or self.is_set()
        # No thread of a forked child watches the deadline.
        give_up_at = math.inf if timeout is None else now() + timeout
        while not self.is_set() and (left := give_up_at - now()) > 0:
            time.sleep(min(left, SLICE))
        return self.is_set()


class Hold:
    """The state of one grant. It takes no mutex, so that a signal handler or a forked child can always read it."""

    def __init__(self, session: Session, granted: Reply, renewal_ttl: float | None) -> None:
        self.reply = cast("GrantReply", granted.body)
        self.resources = self.reply["resources"]
        self.deadline = Deadline(granted.sent, self.reply["remaining_ms"])
        self.renewal_ttl = renewal_ttl
        """None unless the client renews it."""
        self.asked_at = granted.sent
        """When the last renewal that the cluster answered was sent."""
        self.block: Callable[[], object] | None = None
        """A weak reference to the `lock` object that is to release it."""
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
        elif self.block and self.block() is None:
            # An exception from a signal handler can strike between any two lines, and so skip the release.
            self.lose("Its block was left without a release.")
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
        problem = renewal.get("error")
        self.refusal = f"Its renewal was refused: {problem['detail']}" if problem else None
        if problem is None:
            self.resources = min(self.resources, renewal["resources"])
            deadline = Deadline(reply.sent, renewal["remaining_ms"])
            if deadline.length < 0.9 * (self.renewal_ttl or 0):
                self.refusal = "It has reached the lock's max_hold."
            if self.deadline.sent.is_in_doubt() or deadline.remaining() > self.deadline.remaining():
                self.deadline = deadline
        elif problem["code"] in _ENDED:
            self.lose("The cluster has ended it.")

    def change(self, command: str, keys: dict[str, object]) -> None:
        if self.is_inherited:
            raise invalid(f"This grant of {self.reply['name']} belongs to the process from which this one was forked.")
        if self.remaining() == 0:
            raise self.loss or Lost("lost", f"{self.reply['name']} has been released.")
        try:
            reply = self._session.call(command, {**self.address, **keys})
        except CleatError as error:
            if error.code in _ENDED:
                self.lose("The cluster has ended it.")
            raise self.loss or error from None
        if command == "downgrade":
            self.resources = 0
        # A renewal that comes too late brings nothing back.
        if command == "renew" and self.remaining() > 0:
            self.take_renewal(cast("Renewal", reply.body), reply)
        if self.loss:
            raise self.loss

    def begin_release(self) -> bool:
        """Stops believing in the grant. Says whether this is the first release, which alone is to be sent."""
        self.let_go()
        self._releases.append(mine := object())
        return self._releases[0] is mine

    def finish(self, error: BaseException | None) -> Lost | None:
        """Releases with the result of a block, and gives the loss that the block is to end with, if any."""
        is_ok = self.remaining() > 0 and (error is None or (isinstance(error, SystemExit) and not error.code))
        # The work is done and was protected, so a release that fails is no failure of it: the client goes on trying.
        # The error's text is never sent, since it may hold secrets.
        with suppress(CleatError):
            self.release("ok" if is_ok else "failed")
        return None if self.is_inherited or self.loss is error or isinstance(error, KeyboardInterrupt) else self.loss

    def release(self, result: Result | None = None, detail: str | None = None) -> None:
        if result not in (None, "ok", "failed") or not isinstance(detail, (str, type(None))):
            raise invalid('result must be "ok" or "failed", and detail must be text.')
        left = self.remaining()
        if self.is_inherited or not self.begin_release():
            return
        bare = Request("/v1/commands/release", {**self.address, "if_held": True})
        request = Request(bare.path, {**self.address, "if_held": True, "result": result, "detail": detail})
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
        # Renewing a grant that never expires changes nothing, but tells whether someone else has ended it.
        ttl = self._session.settings.ttl if self.deadline.length == math.inf else self.renewal_ttl
        if ttl is None or self._session.is_closed:
            return math.inf
        return 0 if self.asked_at.is_in_doubt() else self.asked_at.steady + ttl * share - now()
