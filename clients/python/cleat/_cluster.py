"""Gets a request to the cluster: finds a node that answers, repeats the request, and paces the attempts."""

from __future__ import annotations

import json
import random
import socket
import ssl
import threading
import time
from contextlib import ExitStack
from http.client import HTTPException, HTTPResponse
from typing import NamedTuple, cast

from ._clock import Moment, moment, now
from ._connection import SLICE, Connection, Interrupt, never
from ._durations import to_text
from ._errors import Unavailable, from_problem, invalid
from ._guard import ClusterGuard
from ._settings import Endpoint, Settings
from ._types import Problem

UNAVAILABLE_AFTER = 9.0
# OpenSSL's codes for a certificate that is not valid yet, and for one that has expired.
_OUT_OF_DATE = (9, 10)
_LONGEST_PATIENCE = 4.0
# A poll at a node that has not answered yet is short, since it is the only way to learn that the node is frozen.
FIRST_POLL = 0.5
# Nodes close an idle connection after 75 s, and balancers often sooner.
_LONGEST_IDLE = 20.0
_MOST_IDLE = 32
# It neither repeats in a forked child nor draws on the application's seeded sequence.
_random = random.SystemRandom()


class Request:
    def __init__(self, path: str, body: object = None, key: str | None = None) -> None:
        self.path = path
        self.key = key
        self.is_stream = False
        self.poll: float | None = None
        """How long a node may hold it before it answers that the acquire is still queued."""
        self.copies = 0
        """How often it may have reached a node."""
        try:
            self.body = None if body is None else json.dumps(body, allow_nan=False).encode()
        except (TypeError, ValueError) as error:
            raise invalid(f"The request cannot be written as JSON: {error}") from error


class Reply(NamedTuple):
    body: dict[str, object]
    sent: Moment
    cluster_id: str
    turn: int
    stream: tuple[Connection, HTTPResponse] | None


class NodeError(Exception):
    """The attempt came to nothing, and one at another node may fare better."""


class _WrongEndpointError(NodeError):
    """What answers there is not Cleat, or is another cluster."""


class Cluster:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.guard = ClusterGuard(settings)
        # A signal handler may release a grant on a thread that holds this.
        self._mutex = threading.RLock()
        self._idle: list[Connection] = []
        self._most_idle = _MOST_IDLE
        # The turn picks the endpoint, and goes up when that has failed.
        self.turn = _random.randrange(1000) * len(settings.endpoints)
        self._failures = 0
        self._next_try_at = 0.0
        self._slowness = 0.0
        # Endpoints are misconfigured only if all are wrong and none was ever right. Anything else is an outage.
        self._wrong: set[Endpoint] | None = set()

    def send(self, request: Request, interrupt: Interrupt = never, give_up_at: float | None = None) -> Reply:
        """Repeats the request until a node carries it out or refuses it."""
        give_up_at = now() + UNAVAILABLE_AFTER if give_up_at is None else give_up_at
        why = "no node has answered"
        while self._wait_for_turn(interrupt, give_up_at):
            try:
                patience = min(self.patience(), max(give_up_at - now(), SLICE))
                return self.attempt(request, self.turn, patience, interrupt)
            except NodeError as failure:
                why = str(failure)
                if request.poll is not None:
                    request.poll = min(request.poll, FIRST_POLL)
        reason = "outcome_unknown" if request.copies else None
        endpoints = ", ".join(sorted(map(str, self.settings.endpoints)))
        raise Unavailable("unavailable", f"No majority of the cluster answered at {endpoints} ({why}).", reason)

    def patience(self) -> float:
        """How long a node gets to answer. It follows the time that answers take, and doubles when one does not come."""
        least = min(max(self.settings.ttl / 8, 0.4), 1.0)
        return min(max(least, 2 * self._slowness), _LONGEST_PATIENCE)

    def pause(self) -> float:
        """How long to leave between attempts: nothing until every endpoint has failed, and then more each round."""
        rounds = min(self._rounds(), 5)
        return 0.025 * 2.0 ** (rounds - 1) * _random.uniform(0.5, 1) if rounds else 0

    def move_on(self, turn: int) -> None:
        """Leaves the node of this turn, unless another thread has done so already."""
        with self._mutex:
            if turn != self.turn:
                return
            self.turn += 1
            self._failures += 1
        self._close_idle()

    def close(self) -> None:
        self._most_idle = 0
        self._close_idle()

    def _rounds(self) -> int:
        # One endpoint may be a balancer with several nodes behind it.
        return self._failures // max(len(self.settings.endpoints), 3)

    def _wait_for_turn(self, interrupt: Interrupt, give_up_at: float) -> bool:
        """In an outage all threads share one pace, so a busy process asks no more often than a quiet one."""
        while now() < give_up_at:
            interrupt()
            with self._mutex:
                left = self._next_try_at - now()
                if left <= 0 or not self._rounds():
                    self._next_try_at = now() + self.pause()
                    return True
            time.sleep(min(left, SLICE))
        return False

    def attempt(self, request: Request, turn: int, patience: float, interrupt: Interrupt = never) -> Reply:
        """Tries the node of this turn, at once."""
        endpoint = self.settings.endpoints[turn % len(self.settings.endpoints)]
        try:
            if self.guard.id is None:
                self._exchange(Request("/v1/status"), turn, interrupt, patience)
            return self._exchange(request, turn, interrupt, patience)
        except (NodeError, OSError, HTTPException, ValueError) as error:
            if isinstance(error, socket.timeout) and turn == self.turn:
                self._slowness = max(self._slowness, min(patience, _LONGEST_PATIENCE))
            self.move_on(turn)
            why = f"{endpoint}: {error}"
            if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _OUT_OF_DATE:
                why += time.strftime(", and this machine's clock says %Y-%m-%dT%H:%M:%SZ", time.gmtime())
            wrong = self._wrong
            if wrong is not None and isinstance(error, (_WrongEndpointError, ssl.SSLCertVerificationError)):
                wrong.add(endpoint)
                if len(wrong) == len(self.settings.endpoints):
                    wrong.clear()
                    raise invalid(f"No endpoint leads to the cluster. {why}") from None
            raise NodeError(why) from error

    def _exchange(self, request: Request, turn: int, interrupt: Interrupt, patience: float) -> Reply:
        connection = self._connect(turn, patience)
        with ExitStack() as cleanup:
            cleanup.callback(connection.close)
            connection.interrupt = interrupt
            asked_for = self.guard.id
            headers = self._headers(request, asked_for)
            sent = moment()
            request.copies += 1
            response = connection.send(request.path, headers, request.body, patience + (request.poll or 0))
            cluster_id = response.getheader("Cleat-Cluster-Id")
            if cluster_id is None:
                # A balancer says 5xx when it has no node to offer, and a node has no id until it has joined.
                is_passing = response.status >= 500 or (response.status == 200 and b'"cluster_id"' in response.read())
                kind = NodeError if is_passing else _WrongEndpointError
                raise kind(f"HTTP {response.status} from a server that is no member of a cluster, or too old a one")
            is_stream = request.is_stream and response.status == 200
            body = {} if is_stream else cast("dict[str, object]", json.loads(response.read()))
            # A node that hears no leader may be a stray of a cluster that has been given up.
            if asked_for is None and response.status == 200 and body.get("leader") is None:
                raise NodeError("it hears no leader")
            if not self.guard.accepts(connection.endpoint, cluster_id) or body.get("reason") == "wrong_cluster":
                raise _WrongEndpointError(f"it is a node of cluster {cluster_id}, not of {asked_for}")
            self._wrong = None
            if is_stream or (not response.will_close and self._keep(connection, turn)):
                cleanup.pop_all()
        if response.status >= 500 or body.get("reason") == "overloaded":
            raise NodeError(body.get("detail"))
        self._failures = 0
        self._slowness = min(max(now() - sent.steady - (request.poll or 0), 0.8 * self._slowness), _LONGEST_PATIENCE)
        if response.status >= 400:
            raise from_problem(cast("Problem", body))
        return Reply(body, sent, cluster_id, turn, (connection, response) if is_stream else None)

    def _headers(self, request: Request, cluster_id: str | None) -> dict[str, str]:
        signer = self.settings.signer
        headers = {
            "Sec-Cleat-Client": "python",
            "Cleat-Cluster-Id": cluster_id,
            "Authorization": f"Bearer {signer.token_for(cluster_id)}" if signer and cluster_id else None,
            "Idempotency-Key": request.key,
            "Cleat-Poll": None if request.poll is None else to_text(request.poll),
        }
        return {name: value for name, value in headers.items() if value is not None}

    def _connect(self, turn: int, patience: float) -> Connection:
        rotation, index = divmod(turn, len(self.settings.endpoints))
        with self._mutex:
            if self._idle and turn == self.turn and now() - self._idle[-1].used_at < _LONGEST_IDLE:
                return self._idle.pop()
        self._close_idle()
        return Connection(self.settings, self.settings.endpoints[index], rotation, patience)

    def _keep(self, connection: Connection, turn: int) -> bool:
        with self._mutex:
            has_room = turn == self.turn and len(self._idle) < self._most_idle
            if has_room:
                self._idle.append(connection)
        return has_room

    def _close_idle(self) -> None:
        with self._mutex:
            idle, self._idle = self._idle, []
        for connection in idle:
            connection.close()
