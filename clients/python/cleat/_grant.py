from __future__ import annotations

import threading
from collections.abc import Mapping
from types import TracebackType

from ._durations import to_seconds, to_text
from ._errors import Lost
from ._hold import Hold
from ._types import Duration, Result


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
        self._hold.change("context", {"context": dict(values) if isinstance(values, Mapping) else values})

    def __enter__(self) -> Grant:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if loss := self._hold.finish(error):
            raise loss from error
