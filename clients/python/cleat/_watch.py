from __future__ import annotations

import json
import math
import random
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from http.client import HTTPException, HTTPResponse
from typing import cast
from urllib.parse import urlencode

from ._clock import now
from ._cluster import UNAVAILABLE_AFTER, Request
from ._connection import Connection
from ._errors import CleatError, from_problem
from ._session import Session
from ._types import Event

# A node that hears a leader gives a sign of life every second.
_SILENCE = 2.5
_BEYOND_ALL = 2**53 - 1


def watch_events(
    session: Session, filters: dict[str, str | int], cancel: threading.Event | None
) -> Generator[Event, None, None]:
    """Ends quietly when it is cancelled or its client closes. Once it has begun, it rides out any outage."""
    cluster, interrupt = session.cluster, session.interrupt(cancel)
    has_begun, failures, cluster_id = False, 0, cluster.guard.id
    give_up_at = now() + UNAVAILABLE_AFTER
    while True:
        request = Request(f"/v1/events?{urlencode(filters, errors='surrogatepass')}")
        request.is_stream = True
        try:
            reply = cluster.send(request, interrupt, math.inf if has_begun else give_up_at)
            connection, response = cast("tuple[Connection, HTTPResponse]", reply.stream)
            with closing(connection), closing(response):
                has_moved, cluster_id = cluster_id not in (None, reply.cluster_id), reply.cluster_id
                if has_moved and "after" in filters:
                    # Event numbers mean nothing in another cluster. One beyond its newest makes it report a gap.
                    filters["after"] = _BEYOND_ALL
                    continue
                for event in _read_events(connection, response):
                    failures = 0
                    filters["after"] = event["seq"]
                    if event["type"] != "ready" or not has_begun:
                        has_begun = True
                        yield event
                        interrupt()
            cluster.move_on(reply.turn)
        except CleatError as error:
            if session.is_closed or error.code == "cancelled":
                return
            if not (has_begun and error.code == "limit"):
                raise
        time.sleep(min(0.05 * 2 ** min(failures, 4), 0.8) * random.SystemRandom().uniform(0.5, 1))
        failures += 1


def _read_events(connection: Connection, response: HTTPResponse) -> Iterator[Event]:
    """Ends when the node fails or falls silent."""
    with suppress(OSError, HTTPException, ValueError):
        while True:
            connection.give_up_at = now() + _SILENCE
            line = response.readline()
            if not line.endswith(b"\n"):
                return
            if not line.startswith(b"data:"):
                continue
            data = json.loads(line.removeprefix(b"data:"))
            if "seq" in data:
                yield data
            elif data["code"] in ("denied", "invalid"):
                raise from_problem(data)
