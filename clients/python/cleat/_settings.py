"""Reads the options of `connect`, and the CLEAT_* variables for those that are left out."""

from __future__ import annotations

import getpass
import os
import random
import re
import socket
import ssl
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from ._durations import to_seconds
from ._errors import invalid
from ._types import ConnectOptions, Names, Pem

if TYPE_CHECKING:
    from ._signing import Signer

_DEFAULT_PORT = 7777
_DEV_ENDPOINTS = ["7777", "7778", "7779"]
_ENDPOINT = re.compile(r"(?:(?:http|grpc)(s?)://)?(\[[0-9a-f:.]+\]|[\w.-]*)(?::(\d{1,5}))?/?", re.I | re.ASCII)
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
# Less than this leaves no time for a renewal to be synced.
_SHORTEST_TTL = 0.1
_LONGEST_TTL = 3650 * 86_400


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Settings:
    def __init__(self, endpoints: Names | None, options: ConnectOptions) -> None:
        for option in options.keys() - ConnectOptions.__annotations__.keys():
            raise invalid(f"connect has no option {option}. It takes {', '.join(ConnectOptions.__annotations__)}.")
        self.endpoints, wants_tls = _read_endpoints(endpoints)
        self.ttl = read_ttl(options.get("ttl", 10))
        self.owner = options.get("owner") or _default_owner()
        self.cluster_id = _read_cluster_id(options.get("cluster_id") or os.environ.get("CLEAT_CLUSTER_ID"))
        self.tls = _read_tls(options, wants_tls)
        self.server_name = options.get("server_name")
        self.signer = _read_key(_read_pem("key", options.get("key")))
        self.holding = [token for token in os.environ.get("CLEAT_HOLDING", "").split(",") if token]


def read_ttl(given: object) -> float:
    """The TTL of a grant that the client renews."""
    seconds = to_seconds("ttl", given)
    if not _SHORTEST_TTL <= seconds <= _LONGEST_TTL:
        raise invalid("ttl must be from 100 ms to 10 years. A number is seconds.")
    return seconds


def _read_endpoints(given: Names | None) -> tuple[list[Endpoint], bool]:
    listed = os.environ.get("CLEAT_ENDPOINTS", "") if given is None else given
    items = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
    if not all(isinstance(item, str) for item in items):
        raise invalid('endpoints must be text, such as ["10.0.0.1:7777", "10.0.0.2:7777"].')
    words = re.findall(r"[^\s,]+", ",".join(items))
    if not words and given is not None:
        raise invalid("endpoints must name at least one node.")
    # A random order spreads clients over the nodes. Of the defaults, only the first is sure to be Cleat.
    random.SystemRandom().shuffle(words)
    endpoints, wants_tls = [], False
    for word in words or _DEV_ENDPOINTS:
        match = _ENDPOINT.fullmatch(f":{word}" if word.isdigit() else word)
        if not match or not 1 <= int(match[3] or _DEFAULT_PORT) <= 65_535:
            shown = re.sub(".*@", "…@", word)  # A URL may hold a password.
            raise invalid(f"The endpoint {shown!r} must be host:port, such as 10.0.0.1:7777.")
        endpoints.append(Endpoint(match[2].strip("[]") or "127.0.0.1", int(match[3] or _DEFAULT_PORT)))
        wants_tls = wants_tls or bool(match[1])
    return list(dict.fromkeys(endpoints)), wants_tls


def _read_cluster_id(given: str | None) -> str | None:
    if not given:
        return None
    cluster_id = str(given).strip().lower()
    if not re.fullmatch("[0-9a-f]{16}", cluster_id):
        raise invalid("The cluster's id must be the 16 hexadecimal digits that cleat status shows.")
    return cluster_id


def _default_owner() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError, ImportError):
        # A container may run under a uid that has no name.
        user = "unknown"
    return f"{user}@{socket.gethostname()}"


def _read_pem(option: str, given: Pem | None) -> str | None:
    given = given or os.environ.get(f"CLEAT_{option.upper()}")
    if not given:
        return None
    text = os.fsdecode(given)
    if "-----BEGIN " not in text:
        try:
            text = Path(text).expanduser().read_text("utf-8", "replace")
        except (OSError, ValueError, RuntimeError) as error:
            # What was given may be a mangled secret, so it is not repeated.
            why = error.strerror if isinstance(error, OSError) else "it is no path"
            raise invalid(
                f"{option} (CLEAT_{option.upper()}) is neither PEM text nor a readable file: {why}."
            ) from None
    # This mends a byte order mark, the indentation of YAML, and the escaped line ends of an env file.
    lines = text.lstrip("\ufeff").replace("\\n", "\n").splitlines()
    return "".join(f"{line.strip()}\n" for line in lines).encode("ascii", "ignore").decode()


def _read_tls(options: ConnectOptions, wants_tls: bool) -> ssl.SSLContext | None:
    tls = options.get("tls")
    if isinstance(tls, ssl.SSLContext):
        return tls
    if tls is None and any(map(options.get, ("ca", "cert", "cert_key"))):
        tls = True
    word = (os.environ.get("CLEAT_TLS", "") if tls is None else str(tls)).strip().lower()
    if word and word not in _BOOLEANS:
        raise invalid("tls (CLEAT_TLS) must be true or false, or an ssl.SSLContext.")
    if word and not _BOOLEANS[word] and not wants_tls:
        return None
    ca = _read_pem("ca", options.get("ca"))
    cert = _read_pem("cert", options.get("cert"))
    cert_key = _read_pem("cert_key", options.get("cert_key"))
    if not (word or wants_tls or ca or cert or cert_key):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if ca is None:
            context.load_default_certs()
        else:
            context.load_verify_locations(cadata=ca)
    except (ssl.SSLError, ValueError) as error:
        raise invalid("ca (CLEAT_CA) holds no certificate in PEM format.") from error
    if cert or cert_key:
        _load_certificate(context, (cert or "") + (cert_key or ""))
    return context


def _load_certificate(context: ssl.SSLContext, pem: str) -> None:
    def refuse_passphrase() -> NoReturn:
        raise invalid("cert_key has a passphrase. Load it into an ssl.SSLContext, and give that as tls.")

    # The ssl module reads a certificate only from a file. Only this user can enter the directory.
    with tempfile.TemporaryDirectory() as directory:
        file = Path(directory, "client.pem")
        file.write_text(pem)
        try:
            context.load_cert_chain(file, password=refuse_passphrase)
        except ssl.SSLError as error:
            raise invalid("cert and cert_key must be a certificate and its own private key, in PEM format.") from error


def _read_key(text: str | None) -> Signer | None:
    if text is None:
        return None
    try:
        from ._signing import Signer
    except ImportError as error:
        raise invalid("Signing with a key (CLEAT_KEY) needs the package cryptography. Install cleat[keys].") from error
    return Signer(text)
