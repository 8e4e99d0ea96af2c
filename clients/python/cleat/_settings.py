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
from typing import TYPE_CHECKING, NamedTuple

from ._durations import to_seconds
from ._errors import invalid
from ._pem import Material, read_material
from ._types import ConnectOptions, Names

if TYPE_CHECKING:
    from ._signing import Signer

_DEFAULT_PORT = 7777
_DEV_ENDPOINTS = ["7777", "7778", "7779"]
_ENDPOINT = re.compile(r"(?:(?:http|grpc)(s?)://)?(\[[0-9a-f:.]+\]|[\w.-]*)(?::(\d{1,5}))?/?", re.I | re.ASCII)
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
# Less than this leaves no time for a renewal to be synced.
_SHORTEST_TTL = 0.1
_LONGEST_TTL = 3650 * 86_400
# Lets an issuing authority be trusted without its root. The ssl module names this flag only from Python 3.10.
_PARTIAL_CHAIN = 0x80000
_MISMATCHES = ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED")
_MAY_BE_SECRET = re.compile(r"-----|[\w+/=-]{16}")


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
        self.signer = _read_key(read_material("key", options.get("key")))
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
    if any("-----BEGIN " in item for item in items):
        raise invalid("endpoints must be host:port, and not a key.")
    words = re.findall(r"[^\s,]+", ",".join(items))
    if not words and given is not None:
        raise invalid("endpoints must name at least one node.")
    # A random order spreads clients over the nodes. Of the defaults, only the first is sure to be Cleat.
    random.SystemRandom().shuffle(words)
    endpoints, wants_tls = [], False
    for word in words or _DEV_ENDPOINTS:
        match = _ENDPOINT.fullmatch(f":{word}" if word.isdigit() else word)
        if not match or re.search("[^.]{64}", match[2]) or not 1 <= int(match[3] or _DEFAULT_PORT) <= 65_535:
            # A URL may hold a password, and the whole word may be a secret in the wrong place.
            shown = "…" if _MAY_BE_SECRET.search(word) else re.sub(".*@", "…@", word)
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
    ca = read_material("ca", options.get("ca"))
    cert = read_material("cert", options.get("cert"))
    cert_key = read_material("cert_key", options.get("cert_key"))
    if not (word or wants_tls or ca or cert or cert_key):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if ca is None:
            context.load_default_certs()
        else:
            context.load_verify_locations(cadata="".join(ca.certificates()))
            context.verify_flags |= _PARTIAL_CHAIN
    except (ssl.SSLError, ValueError) as error:
        raise invalid("ca (CLEAT_CA) has a certificate that cannot be read: it is damaged or cut short.") from error
    # Either may hold both, as Vault's pem_bundle does.
    either = cert or cert_key
    if either:
        _load_certificate(context, either, cert_key or either)
    return context


def _load_certificate(context: ssl.SSLContext, cert: Material, cert_key: Material) -> None:
    chain, key = cert.certificates(), cert_key.private_key()
    if "BEGIN OPENSSH" in key:
        raise invalid(f"{cert_key.name} is in OpenSSH's format. Convert a copy with: ssh-keygen -p -m PKCS8 -f COPY")
    # The ssl module reads a certificate only from a file. Only this user can enter the directory.
    with tempfile.TemporaryDirectory() as directory:
        file = Path(directory, "client.pem")
        # It takes the first certificate for the key's own, so each is tried there.
        for at, leaf in enumerate(chain):
            file.write_text("".join([leaf, *chain[:at], *chain[at + 1 :], key]))
            try:
                # Without a password, OpenSSL might ask for one on the terminal.
                return context.load_cert_chain(file, password="")
            except ssl.SSLError as error:
                if error.reason not in _MISMATCHES:
                    why = error.reason or "one is damaged"
                    raise invalid(f"OpenSSL refuses {cert.name} or its key: {why}.") from error
    raise invalid(f"{cert_key.name} does not match {cert.name}: it is another certificate's key.")


def _read_key(key: Material | None) -> Signer | None:
    if key is None:
        return None
    try:
        from ._signing import Signer
    except ImportError as error:
        raise invalid("Signing with a key (CLEAT_KEY) needs the package cryptography. Install cleat[keys].") from error
    return Signer(key.private_key())
