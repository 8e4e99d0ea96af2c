"""Work on the client's own threads. They are daemons, start when they are needed, and end when they are not."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from ._clock import now
from ._errors import CleatError

# A wait stands still while the machine is suspended, so no timer sleeps for longer than this.
_TICK = 0.25
_LINGER = 2.0
_MOST_WORKERS = 8


class Timer:
    """Runs `step`, which returns how many seconds it wants until its next run. It may be run sooner."""

    def __init__(self, name: str, step: Callable[[], float]) -> None:
        self._name = name
        self._step = step
        self._changed = threading.Condition()
        self._due_at = math.inf
        self._is_running = False

    def run_within(self, seconds: float) -> None:
        due_at = now() + min(seconds, _TICK)
        with self._changed:
            if seconds == math.inf or due_at >= self._due_at:
                return
            if not self._is_running:
                threading.Thread(target=self._run, name=self._name, daemon=True).start()
                self._is_running = True
            self._due_at = due_at
            self._changed.notify()

    def _run(self) -> None:
        while self._wait_until_due():
            self.run_within(self._step())

    def _wait_until_due(self) -> bool:
        with self._changed:
            while (left := self._due_at - now()) > 0:
                if not self._changed.wait(min(left, _LINGER)) and self._due_at == math.inf:
                    self._is_running = False
                    return False
            self._due_at = math.inf
            return True


class Errands:
    """Releases and cancels that no caller waits for."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queue: deque[Callable[[], object]] = deque()
        self._workers = 0

    def add(self, errand: Callable[[], object]) -> None:
        with self._changed:
            self._queue.append(errand)
            if self._workers < _MOST_WORKERS:
                # Python starts no thread from an atexit handler. `finish` then does the work.
                with suppress(RuntimeError):
                    threading.Thread(target=self._work, name="cleat-errands", daemon=True).start()
                    self._workers += 1

    def finish(self, give_up_at: float) -> None:
        with self._changed:
            self._workers += 1
        self._work()
        with self._changed:
            self._changed.wait_for(lambda: self._workers == 0, give_up_at - now())

    def _work(self) -> None:
        while True:
            with self._changed:
                if not self._queue:
                    self._workers -= 1
                    self._changed.notify_all()
                    return
                errand = self._queue.popleft()
            # A refusal is final, and there is nobody to tell.
            with suppress(CleatError):
                errand()
