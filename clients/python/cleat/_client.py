"""The client for threads."""

from __future__ import annotations

import functools
import inspect
import os
import re
import threading
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from datetime import timedelta
from types import TracebackType
from typing import TYPE_CHECKING, cast

from . import _blocks
from ._acquire import Acquisition
from ._durations import to_text
from ._errors import Busy, CleatError, Lost, Unavailable, invalid
from ._grant import Grant
from ._session import Session
from ._settings import Settings
from ._types import AcquireOptions, ConnectOptions, Duration, Event, Leader, LockDetail, Names, PastGrant
from ._watch import watch_events

if TYPE_CHECKING:
    from typing import TypeVar

    from typing_extensions import ParamSpec, Unpack

    P = ParamSpec("P")
    R = TypeVar("R")


def connect(endpoints: Names | None = None, **options: Unpack[ConnectOptions]) -> Locks:
    """Returns at once: the first call finds a node. What is left out comes from the CLEAT_* variables."""
    return Locks(Settings(endpoints, options))


def current_grant() -> Grant:
    """The grant of the innermost `lock` block, or of the function that `lock` decorates."""
    grant = _blocks.innermost_grant()
    if not isinstance(grant, Grant):
        raise invalid("current_grant() works only inside a lock() block, or a function that lock() decorates.")
    return grant


class Locks:
    """A client. Share one in a process: two threads that use it still exclude each other."""

    def __init__(self, settings: Settings) -> None:
        self._sessions = {os.getpid(): Session(settings, settings.cluster_id)}

    @property
    def _session(self) -> Session:
        pid, sessions = os.getpid(), self._sessions
        if pid not in sessions:
            # No mutex can guard this, since another thread may have held it at the fork. setdefault is atomic.
            parent = list(sessions.values())[-1]
            sessions.setdefault(pid, Session(parent.settings, parent.cluster.guard.id))
            if parent.pid != pid:
                sessions.pop(parent.pid, None)
        return sessions[pid]

    def lock(self, names: Names, **options: Unpack[AcquireOptions]) -> Lock:
        """Holds the lock around a `with` block or a decorated function, which ends with `Lost` if it was lost."""
        return Lock(self, names, options)

    def acquire(self, names: Names, **options: Unpack[AcquireOptions]) -> Grant:
        """Takes one lock, or all of several. It waits for ever by default, and a failure leaves nothing held."""
        return self._acquire(names, options, None)

    def _acquire(self, names: Names, options: AcquireOptions, block: Lock | None) -> Grant:
        around = _blocks.tokens_held_by(threading.current_thread())
        hold, _ = Acquisition(self._session, names, options, around).run(block)
        return Grant(hold)

    def try_acquire(self, names: Names, **options: Unpack[AcquireOptions]) -> Grant | None:
        """The same, but it does not wait by default, and gives None when the lock is busy."""
        options["wait"] = options.get("wait") or 0
        try:
            return self.acquire(names, **options)
        except Busy:
            return None

    def create(self, name: str, resources: int = 1, **settings: object) -> bool:
        """Makes a lock or a semaphore that stays until it is deleted. False if it exists, and is left as it is."""
        keys = {"if_missing": True, **settings, "acquired": False}
        return bool(self.call("create", name=name, resources=resources, **keys)["created"])

    def check(self, name: str, *, fence: int | None = None, token: str | None = None, id: int | None = None) -> bool:
        """Whether the grant with this fence, token or id is live."""
        return bool(self.call("check", name=name, fence=fence, token=token, id=id)["live"])

    def show(self, name: str) -> LockDetail:
        """A lock's holders, waiters and context. The code is `not_found` for a lock that does not exist."""
        return cast("LockDetail", self.call("show", name=name))

    def context(self, name: str) -> dict[str, object]:
        """A lock's variables. A holder sets them with `grant.set_context`."""
        return cast("dict[str, object]", self.call("context", name=name)["context"])

    def history(self, name: str, limit: int | None = None) -> list[PastGrant]:
        """A lock's past grants, newest first."""
        grants: list[PastGrant] = []
        after = None
        while True:
            page = self.call("history", name=name, after=after, limit=limit and min(limit - len(grants), 1000))
            grants += cast("list[PastGrant]", page["history"])
            after = page["next"]
            if after is None or len(grants) == limit:
                return grants

    def watch(
        self,
        name: str | None = None,
        *,
        prefix: str | None = None,
        after: int | None = None,
        cancel: threading.Event | None = None,
    ) -> Generator[Event, None, None]:
        """Events, from one of the type `ready` on. It resumes by itself, and ends on `cancel` or `close`."""
        filters: dict[str, str | int | None] = {"name": name, "prefix": prefix, "after": after}
        return watch_events(self._session, {key: value for key, value in filters.items() if value is not None}, cancel)

    def election(self, name: str) -> Election:
        return Election(self, name)

    def call(self, command: str, /, **keys: object) -> dict[str, object]:
        """Any other command, with the keys and the reply of REST. It takes effect once. Write `as` as `as_`."""
        if command == "acquire" or "wait" in keys or not re.fullmatch("[a-z_]+", command):
            raise invalid(
                "call takes a command such as ls or release, that does not wait. To take a lock, use acquire."
            )
        session = self._session
        if command in ("release", "delete"):
            # A grant of this client must not go on saying that it is held.
            for hold in session.keeper.holds():
                is_named = hold.reply["token"] == keys.get("token") or hold.reply["as"] == keys.get("as_", False)
                if is_named and keys.get("name") in hold.reply["names"]:
                    hold.begin_release()
        return session.call(command, _to_keys(keys)).body

    def close(self) -> None:
        """Ends the waits and the watches, and releases the grants that the client renews."""
        self._session.close()

    def __enter__(self) -> Locks:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _to_keys(keys: Mapping[str, object]) -> dict[str, object]:
    return {
        "as" if key == "as_" else key: to_text(value.total_seconds()) if isinstance(value, timedelta) else value
        for key, value in keys.items()
    }


class Lock:
    """A context manager and a decorator. It acquires anew each time, and several threads may use it at once."""

    def __init__(self, locks: Locks, names: Names, options: AcquireOptions) -> None:
        _blocks.check_options(options)
        self._terms = locks, names, options
        self._blocks: list[_blocks.Block] = []

    def __enter__(self) -> Grant:
        locks, names, options = self._terms
        grant = locks._acquire(names, options, self)
        block = _blocks.Block(threading.current_thread(), grant, grant._hold)
        self._blocks.append(block)
        _blocks.enter(block)
        return grant

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if loss := _blocks.take_own(self._blocks, threading.current_thread()).hold.finish(error):
            raise loss from error

    def __call__(self, function: Callable[P, R]) -> Callable[P, R]:
        # Such a function returns before its body has run, which would then run without the lock.
        if inspect.iscoroutinefunction(function):
            raise TypeError("lock() of cleat.connect cannot decorate an async function. Use cleat.aio.connect.")
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError("lock() cannot decorate a generator. Use a with block inside it.")

        @functools.wraps(function)
        def locked(*args: P.args, **kwargs: P.kwargs) -> R:
            with Lock(*self._terms):
                return function(*args, **kwargs)

        return locked


class Election:
    """An election is a lock: its holder leads, its queue is the line of succession, and the note is the value."""

    def __init__(self, locks: Locks, name: str) -> None:
        self._locks = locks
        self._name = name

    def lead(self, value: str = "", wait: Duration | None = None, cancel: threading.Event | None = None) -> Lock:
        """Leads for the length of a `with` block."""
        return self._locks.lock(self._name, note=value, wait=wait, cancel=cancel)

    def campaign(self, value: str = "", wait: Duration | None = None, cancel: threading.Event | None = None) -> Grant:
        """Returns once this caller leads. To resign, release the grant."""
        return self._locks.acquire(self._name, note=value, wait=wait, cancel=cancel)

    def leader(self) -> Leader | None:
        try:
            holders = cast("LockDetail", self._locks.call("show", name=self._name, limit=1))["holders"]
        except CleatError as error:
            if error.code == "not_found":
                return None
            raise
        return next((Leader(value=it["note"], owner=it["owner"], fence=it["fence"]) for it in holders), None)

    def observe(self, cancel: threading.Event | None = None) -> Generator[Leader | None, None, None]:
        """The leader now and after each change, or None while there is none."""
        last: Leader | None = Leader(value="", owner="", fence=-1)
        with closing(self._locks.watch(self._name, cancel=cancel)) as events:
            for event in events:
                leader = last if event["type"] in ("queued", "left") else self._leader_or(last, cancel)
                if leader != last:
                    last = leader
                    yield leader

    def _leader_or(self, last: Leader | None, cancel: threading.Event | None) -> Leader | None:
        """Rides out an outage. Gives `last` if the watch is about to end."""
        while not (cancel and cancel.is_set()):
            try:
                return self.leader()
            except Unavailable:
                continue
            except Lost:
                break
        return last
