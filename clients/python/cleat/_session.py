from __future__ import annotations

import math
import os
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ._background import Errands
from ._clock import now
from ._cluster import Cluster, Reply, Request
from ._connection import Interrupt
from ._errors import Cancelled, CleatError, Lost
from ._keeper import Keeper
from ._settings import Settings

# How long `close` waits for its releases to be acknowledged.
_CLOSING = 5.0


def closed_error() -> Lost:
    return Lost("lost", "The client has been closed.")


class Session:
    """All that a client has in one process. A forked child makes its own, and leaves its parent's alone."""

    def __init__(self, settings: Settings, cluster_id: str | None) -> None:
        self.pid = os.getpid()
        self.settings = settings
        self.cluster = Cluster(settings)
        self.cluster.guard.id = cluster_id
        self.keeper = Keeper(self.cluster)
        self.is_closed = False
        self._give_up_at = math.inf
        self._errands = Errands()
        self._acquiring: list[int] = []
        self._changed = threading.Condition()

    def interrupt(self, cancel: threading.Event | None = None) -> Interrupt:
        def check() -> None:
            if cancel is not None and cancel.is_set():
                raise Cancelled("cancelled", "The call was cancelled.")
            if self.is_closed:
                raise closed_error()

        return check

    def call(self, command: str, keys: Mapping[str, object], cancel: threading.Event | None = None) -> Reply:
        """The key makes a write take effect once, however often it is sent. The cluster keeps none for a read."""
        request = Request(f"/v1/commands/{command}", keys, str(uuid.uuid4()))
        return self.cluster.send(request, self.interrupt(cancel))

    def persist(self, request: Request, fallback: Request | None = None) -> None:
        """Sends it in the background for as long as the client is open, and then `fallback` if it is refused."""

        def interrupt() -> None:
            if now() >= self._give_up_at:
                raise closed_error()

        def errand() -> None:
            try:
                self.cluster.send(request, interrupt, math.inf)
            except CleatError:
                if fallback:
                    self.cluster.send(fallback, interrupt, math.inf)

        self._errands.add(errand)

    @contextmanager
    def acquiring(self) -> Iterator[None]:
        """Has `close` wait for an acquire, which must first take back what it has asked for."""
        with self._changed:
            self._acquiring.append(threading.get_ident())
        try:
            yield
        finally:
            with self._changed:
                self._acquiring.remove(threading.get_ident())
                self._changed.notify_all()

    def close(self) -> None:
        if self.is_closed:
            return
        self.is_closed = True
        self._give_up_at = now() + _CLOSING
        for hold in self.keeper.holds():
            if hold.renewal_ttl is not None:
                hold.lose("It was released when its client closed.")
                hold.release()
        with self._changed:
            # A signal handler may be closing the client on a thread that is itself in an acquire.
            self._changed.wait_for(lambda: set(self._acquiring) <= {threading.get_ident()}, _CLOSING)
        self._errands.finish(self._give_up_at)
        self.cluster.close()
