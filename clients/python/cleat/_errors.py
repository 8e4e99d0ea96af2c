from __future__ import annotations

from collections.abc import Sequence

from ._types import Holder, Problem


class CleatError(Exception):
    """Every failure of this package. Act on `code`, which `reason` may narrow, and show the text."""

    def __init__(self, code: str, message: str, reason: str | None = None, holders: Sequence[Holder] = ()) -> None:
        # Pickling calls the class with `args`, and a process pool pickles its workers' exceptions.
        super().__init__(code, message, reason, holders)
        self.code = code
        self.message = message
        self.reason = reason
        self.holders = list(holders)

    def __str__(self) -> str:
        return self.message


class Busy(CleatError):
    """The lock was not granted in time. The code is `busy` or `timeout`, and `holders` are those in the way."""


class Lost(CleatError):
    """A grant or a wait has ended against its caller's will."""


class Unavailable(CleatError):
    """No majority of the nodes answered."""


class Cancelled(CleatError):
    """The caller's `cancel` event was set."""


_CLASSES: dict[str, type[CleatError]] = {"busy": Busy, "timeout": Busy, "lost": Lost, "unavailable": Unavailable}


def from_problem(problem: Problem) -> CleatError:
    code = problem["code"]
    return _CLASSES.get(code, CleatError)(code, problem["detail"], problem.get("reason"), problem.get("holders", ()))


def invalid(message: str) -> CleatError:
    return CleatError("invalid", message)
