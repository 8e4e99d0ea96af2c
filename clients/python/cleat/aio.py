"""The client for asyncio.

Each call runs on a thread of its own, and so does renewal: a blocked event loop does not cost the lock.
"""

from __future__ import annotations

import asyncio
import functools
import inspect
import sys
import threading
import weakref
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Generator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from types import TracebackType
from typing import TYPE_CHECKING, TypeVar

from . import _blocks, _client, _grant
from ._acquire import Acquisition, take_back
from ._errors import Busy, CleatError, invalid
from ._hold import Hold
from ._types import AcquireOptions, ConnectOptions, Duration, Event, Leader, LockDetail, Names, PastGrant, Result

if TYPE_CHECKING:
    from typing_extensions import ParamSpec, Unpack

    P = ParamSpec("P")

R = TypeVar("R")

__all__ = ["Election", "Grant", "Lock", "Locks", "connect", "current_grant"]


def connect(endpoints: Names | None = None, **options: Unpack[ConnectOptions]) -> Locks:
    """Takes the options of `cleat.connect`, and returns at once."""
    return Locks(_client.connect(endpoints, **options))


def current_grant() -> Grant:
    """The grant of the innermost `lock` block, or of the function that `lock` decorates."""
    grant = _blocks.innermost_grant()
    if not isinstance(grant, Grant):
        raise invalid("current_grant() works only inside a lock() block, or a function that lock() decorates.")
    return grant


def _start(work: Callable[[], R]) -> Future[R]:
    # An executor would not do: a few long waits would fill it, and keep out the release that they wait for.
    future: Future[R] = Future()
    # This keeps a task that is cancelled from cancelling the work too.
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="cleat-call", daemon=True).start()
    return future


async def _result_of(future: Future[R]) -> R:
    """As `asyncio.wrap_future`, which logs an error if the work outlasts the loop."""
    loop, done = asyncio.get_running_loop(), asyncio.Event()

    def wake(_: Future[R]) -> None:
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(done.set)

    future.add_done_callback(wake)
    await done.wait()
    return future.result()


async def _in_thread(work: Callable[[], R]) -> R:
    return await _result_of(_start(work))


async def _iterate(start: Callable[[threading.Event], Generator[R, None, None]]) -> AsyncGenerator[R, None]:
    cancel = threading.Event()
    items = start(cancel)

    def take() -> list[R]:
        return next(([item] for item in items), [])

    try:
        while taken := await _in_thread(take):
            yield taken[0]
    finally:
        cancel.set()


def _running_loop() -> asyncio.AbstractEventLoop | None:
    with suppress(RuntimeError):
        return asyncio.get_running_loop()
    return None


class _Cancel(threading.Event):
    """Ends a wait also when nobody is left to take the grant."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__()
        self._loop = loop

    def is_set(self) -> bool:
        return super().is_set() or self._loop.is_closed()


class Grant(_grant.GrantFacts):
    """See `cleat.Grant`. `lost` is a threading.Event here too, so that work in an executor can look at it."""

    async def release(self, result: Result | None = None, detail: str | None = None) -> None:
        await _in_thread(lambda: self._hold.release(result, detail))

    async def renew(self, ttl: Duration | None = None) -> None:
        await _in_thread(lambda: _grant.Grant(self._hold).renew(ttl))

    async def downgrade(self) -> None:
        await _in_thread(_grant.Grant(self._hold).downgrade)

    async def set_context(self, values: Mapping[str, object]) -> None:
        await _in_thread(lambda: _grant.Grant(self._hold).set_context(values))

    async def __aenter__(self) -> Grant:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        loss = await _in_thread(lambda: self._hold.finish(error))
        if loss and not isinstance(error, asyncio.CancelledError):
            raise loss from error

    async def wait_lost(self) -> None:
        """Returns when the grant is lost. After a release it never does."""
        lost = asyncio.Event()
        stop_listening = self._when_lost(lost.set)
        try:
            await lost.wait()
        finally:
            stop_listening()

    def _when_lost(self, callback: Callable[[], object]) -> Callable[[], None]:
        """Calls back on the running loop, unless the function that it returns has been called by then."""
        loop, listeners = asyncio.get_running_loop(), self._hold.listeners

        def deliver() -> None:
            if listener in listeners:
                listeners.discard(listener)
                callback()

        def listener() -> None:
            # The loop may have been closed.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(deliver)

        listeners.add(listener)
        if self.lost.is_set():
            listener()
        return lambda: listeners.discard(listener)


class Locks:
    """See `cleat.Locks`. A task that is cancelled while it acquires leaves nothing held."""

    def __init__(self, locks: _client.Locks) -> None:
        self._locks = locks

    def lock(self, names: Names, **options: Unpack[AcquireOptions]) -> Lock:
        """Holds the lock around an `async with` block. A loss cancels the block, which then ends with `Lost`."""
        return Lock(self, names, options)

    async def acquire(self, names: Names, **options: Unpack[AcquireOptions]) -> Grant:
        return await self._acquire(names, options, None)

    async def _acquire(self, names: Names, options: AcquireOptions, block: Lock | None) -> Grant:
        if options.get("cancel") is not None:
            raise invalid("Under asyncio an acquire takes no cancel. Cancel its task.")
        session, loop = self._locks._session, asyncio.get_running_loop()
        cancel = _Cancel(loop)
        options = {**options, "cancel": cancel}
        if on_queued := options.get("on_queued"):
            options["on_queued"] = lambda waiter: loop.call_soon_threadsafe(on_queued, waiter)
        acquisition = Acquisition(session, names, options, _blocks.tokens_held_by(asyncio.current_task()))
        acquiring = _start(functools.partial(acquisition.run, block))

        def undo() -> None:
            # The grant may have come just as the task was cancelled.
            with suppress(CleatError):
                hold, request = acquiring.result()
                hold.let_go()
                take_back(session, request)

        try:
            hold, _ = await _result_of(acquiring)
        except (asyncio.CancelledError, GeneratorExit) as error:
            cancel.set()
            undoing = _start(undo)
            # A task that is destroyed with its loop can await nothing more.
            if isinstance(error, asyncio.CancelledError):
                await _result_of(undoing)
            raise
        return Grant(hold)

    async def try_acquire(self, names: Names, **options: Unpack[AcquireOptions]) -> Grant | None:
        options["wait"] = options.get("wait") or 0
        try:
            return await self.acquire(names, **options)
        except Busy:
            return None

    async def create(self, name: str, resources: int = 1, **settings: object) -> bool:
        return await _in_thread(lambda: self._locks.create(name, resources, **settings))

    async def check(
        self, name: str, *, fence: int | None = None, token: str | None = None, id: int | None = None
    ) -> bool:
        return await _in_thread(lambda: self._locks.check(name, fence=fence, token=token, id=id))

    async def show(self, name: str) -> LockDetail:
        return await _in_thread(lambda: self._locks.show(name))

    async def context(self, name: str) -> dict[str, object]:
        return await _in_thread(lambda: self._locks.context(name))

    async def history(self, name: str, limit: int | None = None) -> list[PastGrant]:
        return await _in_thread(lambda: self._locks.history(name, limit))

    def watch(
        self, name: str | None = None, *, prefix: str | None = None, after: int | None = None
    ) -> AsyncGenerator[Event, None]:
        return _iterate(lambda cancel: self._locks.watch(name, prefix=prefix, after=after, cancel=cancel))

    def election(self, name: str) -> Election:
        return Election(self, name)

    async def call(self, command: str, /, **keys: object) -> dict[str, object]:
        return await _in_thread(lambda: self._locks.call(command, **keys))

    async def close(self) -> None:
        await _in_thread(self._locks.close)

    async def __aenter__(self) -> Locks:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __await__(self) -> Generator[object, None, Locks]:
        """Other libraries' `connect` must be awaited, so this one may be."""
        return self.__aenter__().__await__()


class Lock:
    """An asynchronous context manager and a decorator. It acquires anew each time, and several tasks may share it."""

    def __init__(self, locks: Locks, names: Names, options: AcquireOptions) -> None:
        _blocks.check_options(options)
        self._terms = locks, names, options
        self._blocks: list[_blocks.Block] = []
        self._cancellers: dict[Hold, _Canceller] = {}
        self._loops: weakref.WeakSet[asyncio.AbstractEventLoop] = weakref.WeakSet()

    async def __aenter__(self) -> Grant:
        task = asyncio.current_task()
        if task is None:
            raise invalid("lock() must be used inside a task.")
        locks, names, options = self._terms
        grant = await locks._acquire(names, options, self)
        # A task whose loop has been closed never leaves its block.
        loop, lock = task.get_loop(), weakref.ref(self)
        self._loops.add(loop)
        grant._hold.block = lambda: None if loop.is_closed() else lock()
        block = _blocks.Block(task, grant, grant._hold)
        self._blocks.append(block)
        self._cancellers[block.hold] = _Canceller(task, grant)
        _blocks.enter(block)
        return grant

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if isinstance(error, GeneratorExit) and _running_loop() not in self._loops:
            # The task is being destroyed with its loop, and can await nothing more. The grant is left to expire.
            return
        hold = _blocks.take_own(self._blocks, asyncio.current_task()).hold
        is_own_cancel = self._cancellers.pop(hold).disarm()
        loss = await _in_thread(lambda: hold.finish(error))
        # A cancel from outside must get through, whatever has become of the lock.
        if loss and (is_own_cancel or not isinstance(error, asyncio.CancelledError)):
            raise loss from error

    def __call__(self, function: Callable[P, Awaitable[R]]) -> Callable[P, Coroutine[object, object, R]]:
        if inspect.isasyncgenfunction(function):
            raise TypeError("lock() cannot decorate a generator. Use an async with block inside it.")

        @functools.wraps(function)
        async def locked(*args: P.args, **kwargs: P.kwargs) -> R:
            async with Lock(*self._terms):
                return await function(*args, **kwargs)

        return locked


class _Canceller:
    """Cancels a task when its grant is lost."""

    def __init__(self, task: asyncio.Task[object], grant: Grant) -> None:
        self._task = task
        self._has_cancelled = False
        self._earlier_cancels = task.cancelling() if sys.version_info >= (3, 11) else 0
        self._stop_listening = grant._when_lost(self._cancel)

    def _cancel(self) -> None:
        self._has_cancelled = self._task.cancel()

    def disarm(self) -> bool:
        """Says whether this has cancelled the task, and nothing else has."""
        self._stop_listening()
        if sys.version_info >= (3, 11):
            return self._has_cancelled and self._task.uncancel() <= self._earlier_cancels
        return self._has_cancelled


class Election:
    """See `cleat.Election`."""

    def __init__(self, locks: Locks, name: str) -> None:
        self._locks = locks
        self._name = name
        self._election = locks._locks.election(name)

    def lead(self, value: str = "", wait: Duration | None = None) -> Lock:
        return self._locks.lock(self._name, note=value, wait=wait)

    async def campaign(self, value: str = "", wait: Duration | None = None) -> Grant:
        return await self._locks.acquire(self._name, note=value, wait=wait)

    async def leader(self) -> Leader | None:
        return await _in_thread(self._election.leader)

    def observe(self) -> AsyncGenerator[Leader | None, None]:
        return _iterate(self._election.observe)
