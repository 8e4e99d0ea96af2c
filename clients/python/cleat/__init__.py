"""The client of Cleat, a highly available lock service.

    locks = cleat.connect(["10.0.0.1:7777", "10.0.0.2:7777", "10.0.0.3:7777"])
    with locks.lock("invoices", wait=30) as grant:
        write_invoices(fence=grant.fence, stop=grant.lost)

`cleat.aio` is the same for asyncio.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from ._client import Election, Lock, Locks, connect, current_grant
from ._errors import Busy, Cancelled, CleatError, Lost, Unavailable
from ._grant import Grant
from ._types import Event, Holder, Leader, LockDetail, PastGrant, Previous, Waiter

if TYPE_CHECKING:
    from . import aio
else:

    def __getattr__(name: str) -> object:
        # A program that uses threads does not pay for the import of asyncio.
        if name == "aio":
            return importlib.import_module(".aio", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Busy",
    "Cancelled",
    "CleatError",
    "Election",
    "Event",
    "Grant",
    "Holder",
    "Leader",
    "Lock",
    "LockDetail",
    "Locks",
    "Lost",
    "PastGrant",
    "Previous",
    "Unavailable",
    "Waiter",
    "aio",
    "connect",
    "current_grant",
]
