from __future__ import annotations

import io
import socket
from collections.abc import Callable
from http.client import HTTPResponse
from typing import TYPE_CHECKING, cast

from ._clock import now
from ._settings import Endpoint, Settings

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Interrupt = Callable[[], None]
"""Raises if the caller no longer wants the result. Whatever blocks calls it once in each SLICE of a second."""

SLICE = 0.1


def never() -> None:
    pass


class Connection:
    """One HTTP/1.1 connection. Unlike those of http.client, it times a whole reply, and a read can be interrupted."""

    def __init__(self, settings: Settings, endpoint: Endpoint, rotation: int, patience: float) -> None:
        self.endpoint = endpoint
        self.used_at = self.give_up_at = now()
        self.interrupt: Interrupt = never
        self._socket = _dial(endpoint, rotation, patience)
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if settings.tls:
                name = settings.server_name or endpoint.host
                self._socket = settings.tls.wrap_socket(self._socket, server_hostname=name)
        except BaseException:
            self.close()
            raise

    def send(self, path: str, headers: dict[str, str], body: bytes | None, patience: float) -> HTTPResponse:
        """Returns once the reply's headers are in. Its body must follow by `give_up_at`."""
        self.used_at = now()
        self.give_up_at = self.used_at + patience
        lines = [f"{'GET' if body is None else 'POST'} {path} HTTP/1.1", f"Host: {self.endpoint}"]
        lines += [f"{name}: {value}" for name, value in headers.items()]
        if body is not None:
            lines += ["Content-Type: application/json", f"Content-Length: {len(body)}"]
        self._socket.settimeout(patience)
        self._socket.sendall("\r\n".join([*lines, "", ""]).encode() + (body or b""))
        self._socket.settimeout(SLICE)
        response = HTTPResponse(cast("socket.socket", self))
        response.begin()
        return response

    def makefile(self, _mode: str) -> io.BufferedIOBase:
        """This is all that HTTPResponse asks of a socket."""
        return io.BufferedReader(_Reader(self))

    def receive(self, buffer: WriteableBuffer) -> int:
        while True:
            self.interrupt()
            try:
                return self._socket.recv_into(buffer)
            except socket.timeout:
                pass
            if now() >= self.give_up_at:
                raise socket.timeout("no answer in time")

    def close(self) -> None:
        self._socket.close()


class _Reader(io.RawIOBase):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: WriteableBuffer) -> int:
        return self._connection.receive(buffer)


def _dial(endpoint: Endpoint, rotation: int, patience: float) -> socket.socket:
    """A name may have several addresses. `rotation` says which comes first, so that a frozen one can be passed over."""
    addresses = sorted(str(found[4][0]) for found in socket.getaddrinfo(*endpoint, type=socket.SOCK_STREAM))
    first = rotation % len(addresses)
    *earlier, last = addresses[first:] + addresses[:first]
    for address in earlier:
        try:
            return socket.create_connection((address, endpoint.port), patience)
        except socket.timeout:
            raise
        except OSError:
            continue
    return socket.create_connection((last, endpoint.port), patience)
