"""Finds keys and certificates in whatever a tool, a secret store or an env file has made of them."""

from __future__ import annotations

import base64
import os
import re
from pathlib import Path
from typing import NamedTuple

from ._der import elements_of, label_of
from ._errors import invalid
from ._types import Pem

_MATERIAL = re.compile(r"-----BEGIN |---- BEGIN SSH2 |PuTTY-User-Key-File|(?:ssh|ecdsa)-\S+\s+AAAA")
_BLOCK = re.compile(r"-----BEGIN ([A-Z\d ]+)-----(.*?)(?:(-----END \1-----)|(?=-----BEGIN )|\Z)", re.S)
_COMMENTED_OUT = re.compile(r"^[ \t]*(?:#|;|//).*-----BEGIN .*$", re.M)
_ESCAPED_SPACE = re.compile(r"\\+[nrt]")
_DAMAGED = "it is damaged or cut short."
_CAUSES = {
    r"\A\s*\Z": "it is empty.",
    "BEGIN PKCS12": "it is a PKCS #12 archive. Convert it with: openssl pkcs12 -in FILE -nodes",
    "BEGIN PKCS7": "it is PKCS #7. Convert it with: openssl pkcs7 -in FILE -print_certs (and -inform der)",
    "PuTTY-User-Key-File": "it is in PuTTY's format. Convert it with: puttygen FILE -O private-openssh -o NEW",
    "CERTIFICATE REQUEST-": "it is a certificate request, which an authority has yet to sign.",
    r"BEGIN [A-Z ]*PRIVATE KEY-": "it is a private key.",
    r"BEGIN \w* ?PUBLIC KEY|(?:ssh|ecdsa)-\S+\s+AAAA": "it is a public key, as in a .pub file.",
    r"BEGIN \w* ?CERTIFICATE-": "it is a certificate.",
}
# In a TRUSTED CERTIFICATE, the list of what it is not trusted for.
_REJECTED = 0xA0


class _Block(NamedTuple):
    label: str
    der: bytes
    """Empty if the block is cut short, or is not base64."""

    def __str__(self) -> str:
        lines = re.sub("(.{1,64})", "\\1\n", base64.b64encode(self.der).decode())
        return f"-----BEGIN {self.label}-----\n{lines}-----END {self.label}-----\n"


class Material:
    """What one option holds. No error quotes it."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self._text = _COMMENTED_OUT.sub("", text)
        self._blocks = _blocks_of(self._text)

    def certificates(self) -> list[str]:
        found = []
        for label, der in self._blocks:
            if label.endswith("CERTIFICATE"):
                elements = elements_of(der)
                if not elements:
                    raise invalid(f"{self.name} has a certificate that cannot be read: {_DAMAGED}")
                trust = [part.tag for rest in elements[1:] for part in elements_of(rest.content)]
                if _REJECTED not in trust:
                    found.append(str(_Block("CERTIFICATE", elements[0].whole)))
        if not found:
            raise invalid(f"{self.name} holds no certificate: {self._what_it_is()}")
        return found

    def private_key(self) -> str:
        block = next((block for block in self._blocks if block.label.endswith("PRIVATE KEY")), None)
        if block and block.label.startswith("ENCRYPTED"):
            raise invalid(f"{self.name} has a passphrase. Take it off a copy with: openssl pkey -in FILE -out COPY")
        if not block or not block.der:
            raise invalid(f"{self.name} holds no private key: {_DAMAGED if block else self._what_it_is()}")
        return str(block)

    def _what_it_is(self) -> str:
        causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, self._text))
        return next(causes, "it is not PEM, DER or OpenSSH, nor base64 of those.")


def read_material(option: str, given: Pem | None) -> Material | None:
    """Takes the option or else its variable, as the thing itself or as the path of a file."""
    variable = f"CLEAT_{option.upper()}"
    given = given or os.environ.get(variable)
    if not given:
        return None
    name = f"{option} ({variable})"
    text = _unwrap(os.fsencode(given))
    if _MATERIAL.search(text):
        return Material(name, text)
    try:
        return Material(name, _unwrap(Path(os.fsdecode(given)).expanduser().read_bytes()))
    except (OSError, ValueError, RuntimeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is no path"
    # What was given may be a mangled secret. The first error has it as a file's name, so it is not chained.
    raise invalid(f"{name} is neither PEM text nor a readable file: {why}.")


def _unwrap(data: bytes) -> str:
    """The text inside any quotes and base64. What is binary becomes PEM."""
    if data.startswith(b"openssh-key-v1\0"):
        return str(_Block("OPENSSH PRIVATE KEY", data))
    elements = elements_of(data) if data.startswith(b"0") else []
    if elements and label_of(elements[0]):
        return "".join(str(_Block(label, each.whole)) for each in elements if (label := label_of(each)))
    # PEM is ASCII, so UTF-16 only adds zeros and a byte order mark.
    text = data.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    compact = re.sub(r"\s", "", _ESCAPED_SPACE.sub("", text)).strip("\"'`")
    decoded = _from_base64(compact.replace("-", "+").replace("_", "/"))
    inner = _unwrap(decoded) if decoded else ""
    return inner if _MATERIAL.search(inner) else text


def _blocks_of(text: str) -> list[_Block]:
    unescaped = re.sub(r"\\u00([2-7][\da-fA-F])", lambda match: chr(int(match[1], 16)), _ESCAPED_SPACE.sub("\n", text))
    return [
        _Block(
            "ENCRYPTED PRIVATE KEY" if "4,ENCRYPTED" in body else label,
            _from_base64(re.sub(r"[\s\\]", "", body)) if end else b"",
        )
        for label, body, end in _BLOCK.findall(unescaped)
    ]


def _from_base64(text: str) -> bytes:
    bare = text.rstrip("=")
    try:
        return base64.b64decode(bare + "=" * (-len(bare) % 4), validate=True)
    except ValueError:
        return b""
