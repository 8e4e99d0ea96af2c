"""Options and replies. A reply is a dict with the fields that REST gives, and its times are RFC 3339 text."""

from __future__ import annotations

import os
import ssl
import threading
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Literal, TypedDict, Union

Duration = Union[float, timedelta, str]
"""Seconds, a timedelta, or text such as "1h30m" or "forever"."""

Pem = Union[str, bytes, "os.PathLike[str]"]
"""The path of a file, or its text."""

Names = Union[str, Sequence[str]]
Mode = Literal["exclusive", "shared"]
Result = Literal["ok", "failed"]


class ConnectOptions(TypedDict, total=False):
    ttl: Duration
    owner: str | None
    cluster_id: str | None
    tls: bool | ssl.SSLContext | None
    ca: Pem | None
    cert: Pem | None
    cert_key: Pem | None
    server_name: str | None
    key: Pem | None


class Claim(TypedDict, total=False):
    scope: str
    holder: str
    version: int


class AcquireOptions(TypedDict, total=False):
    wait: Duration | None
    mode: Mode
    resources: int
    ttl: Duration | None
    until: datetime | float | str
    renew: bool
    owner: str
    note: str
    holding: Sequence[str]
    must_exist: bool
    claim: Claim
    steal: bool
    steal_below: int
    priority: int
    supersede: bool
    serial: int
    retry: bool
    as_: str
    clock: datetime | float
    cancel: threading.Event | None
    on_queued: Callable[[int], object]


class _Report(TypedDict):
    result: Result | None
    detail: str | None


class Previous(_Report):
    end: str
    owner: str
    fence: int
    claim: Claim | None


_Turn = TypedDict("_Turn", {"priority": int, "serial": "int | None", "as": "str | None"})


class _Terms(_Turn):
    id: int
    owner: str
    note: str
    mode: Mode
    resources: int


class _Held(_Terms):
    names: list[str]
    fence: int
    slots: list[int]
    expires_at: str | None
    leased: bool


class Holder(_Held):
    acquired_at: str
    paused: bool
    claim: Claim | None
    retry: bool
    finished: bool


class GrantReply(_Held):
    name: str
    token: str
    remaining_ms: int | None
    previous: Previous | None


class Waiter(_Terms):
    names: list[str]
    queued_at: str
    claim: Claim | None
    supersede: bool
    retry: bool
    position: int


class PastGrant(_Terms, _Report):
    end: str
    fence: int
    claim: Claim | None
    acquired_at: str
    ended_at: str
    held_ms: int
    ended_by: str | None
    end_note: str | None


class LockDetail(TypedDict):
    name: str
    resources: int
    available: int
    holder_count: int
    waiter_count: int
    created: bool
    holders: list[Holder]
    waiters: list[Waiter]
    context: dict[str, object]
    shut_until: str | None
    freezes: list[dict[str, object]]
    serial: int | None
    last_run: PastGrant | None
    last_success: PastGrant | None


class Event(_Report):
    seq: int
    type: str
    name: str
    at: str
    id: int | None
    owner: str | None
    mode: Mode | None
    fence: int | None
    priority: int | None
    serial: int | None
    by: str | None
    note: str | None


class Leader(TypedDict):
    value: str
    owner: str
    fence: int


class Problem(TypedDict, total=False):
    code: str
    detail: str
    reason: str
    holders: list[Holder]


class Renewal(TypedDict):
    remaining_ms: int | None
    expires_at: str | None
    resources: int
    error: Problem | None
