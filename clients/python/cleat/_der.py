"""Enough of DER to tell what a binary file is. OpenSSL does the real parsing."""

from __future__ import annotations

import re
from typing import NamedTuple

# PEM's labels by the tags in the outer sequence, and after the colon those in its first element.
_SHAPES = {
    "30 30 3:2 30 30 a0$": "CERTIFICATE REQUEST",
    "30( 30 3)?:(a0 )?2 30 30 30": "CERTIFICATE",
    "30 3:6": "PUBLIC KEY",
    "30 4:6": "ENCRYPTED PRIVATE KEY",
    r"2 30 4\b": "PRIVATE KEY",
    "2 4( a0)?( a1)?:": "EC PRIVATE KEY",
    "2 2 2 2": "RSA PRIVATE KEY",
    "2 30( 30)?:": "PKCS12",
    "6 a0:": "PKCS7",
}


class Element(NamedTuple):
    tag: int
    content: bytes
    whole: bytes


def elements_of(data: bytes) -> list[Element]:
    """Those that stand side by side. One that is cut short, or states no length, takes the rest."""
    elements, at = [], 0
    while at + 2 <= len(data):
        first = data[at + 1]
        start = at + 2 + max(0, first - 0x80)
        length = first if first < 0x80 else int.from_bytes(data[at + 2 : start], "big")
        end = len(data) if first == 0x80 else start + length
        elements.append(Element(data[at], data[start:end], data[at:end]))
        at = end
    return elements


def label_of(element: Element) -> str | None:
    parts = elements_of(element.content) if element.tag == 0x30 else []
    inner = elements_of(parts[0].content) if parts else []
    shape = ":".join(" ".join(f"{each.tag:x}" for each in level) for level in (parts, inner))
    return next((label for pattern, label in _SHAPES.items() if re.match(pattern, shape)), None)
