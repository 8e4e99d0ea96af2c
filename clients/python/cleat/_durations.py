from __future__ import annotations

import math
import re
from datetime import timedelta

from ._errors import invalid

_UNITS = {
    "ms|msecs?|milliseconds?": 0.001,
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86_400,
    "w|weeks?": 604_800,
}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)"
_PART = re.compile(f"({_NUMBER}) ?([a-z]+) ?")


def to_seconds(option: str, given: object) -> float:
    """Reads a duration. For ever is infinity."""
    seconds = math.nan
    if isinstance(given, timedelta):
        seconds = given.total_seconds()
    elif isinstance(given, (int, float)) and not isinstance(given, bool):
        seconds = given
    elif isinstance(given, str):
        seconds = _parse(given.strip().lower())
    if seconds >= 0:
        return seconds
    raise invalid(f'{option} must be seconds, a timedelta, or text such as "1h30m", and not {given!r}.')


def _parse(text: str) -> float:
    if text == "forever":
        return math.inf
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if not text or _PART.sub("", text):
        return math.nan
    return sum(float(amount) * _unit(word) for amount, word in _PART.findall(text))


def _unit(word: str) -> float:
    return next((seconds for words, seconds in _UNITS.items() if re.fullmatch(words, word)), math.nan)


def to_text(seconds: float) -> str:
    """A duration above zero never rounds to zero, which would mean "do not wait"."""
    if seconds == math.inf:
        return "forever"
    return f"{max(1, round(seconds * 1000)) if seconds > 0 else 0}ms"
