"""Proves a private key to a cluster, with a JSON Web Token. Only this module needs `cryptography`."""

from __future__ import annotations

import base64
import hashlib
import json
import time
from collections.abc import Callable

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils

from ._errors import invalid

_LIFETIME = 120
_KINDS = "Ed25519, ECDSA (P-256, P-384 or P-521) or RSA of at least 2048 bits"
_CURVES: dict[str, tuple[str, hashes.HashAlgorithm]] = {
    "secp256r1": ("ES256", hashes.SHA256()),
    "secp384r1": ("ES384", hashes.SHA384()),
    "secp521r1": ("ES512", hashes.SHA512()),
}


class Signer:
    def __init__(self, text: str) -> None:
        is_ssh = "BEGIN OPENSSH PRIVATE KEY" in text
        try:
            data = text.encode()
            key = (
                serialization.load_ssh_private_key(data, None)
                if is_ssh
                else serialization.load_pem_private_key(data, None)
            )
        except (TypeError, ValueError, UnsupportedAlgorithm) as error:
            if isinstance(error, TypeError) or "password-protected" in str(error):
                raise invalid("The private key has a passphrase. Make a key without one: cleat keygen") from None
            raise invalid(f"The private key is damaged, or is not {_KINDS}.") from None
        algorithm, self._sign = _algorithm_of(key)
        public = key.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        )
        self._header = _encode_json({"alg": algorithm, "typ": "JWT", "kid": _encode(hashlib.sha256(public).digest())})
        self._latest = ("", 0, "")

    def token_for(self, cluster_id: str) -> str:
        now = int(time.time())
        audience, issued_at, token = self._latest
        if audience != cluster_id or not issued_at <= now < issued_at + _LIFETIME / 2:
            signed = f"{self._header}.{_encode_json({'aud': cluster_id, 'iat': now, 'exp': now + _LIFETIME})}"
            token = f"{signed}.{_encode(self._sign(signed.encode()))}"
            self._latest = (cluster_id, now, token)
        return token


def _algorithm_of(key: object) -> tuple[str, Callable[[bytes], bytes]]:
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return "EdDSA", key.sign
    if isinstance(key, rsa.RSAPrivateKey) and key.key_size >= 2048:
        return "RS256", lambda data: key.sign(data, padding.PKCS1v15(), hashes.SHA256())
    if isinstance(key, ec.EllipticCurvePrivateKey) and key.curve.name in _CURVES:
        name, digest = _CURVES[key.curve.name]
        size = (key.curve.key_size + 7) // 8

        def sign(data: bytes) -> bytes:
            # A token holds the two numbers side by side, and not in DER.
            numbers = utils.decode_dss_signature(key.sign(data, ec.ECDSA(digest)))
            return b"".join(number.to_bytes(size, "big") for number in numbers)

        return name, sign
    raise invalid(f"The key must be {_KINDS}.")


def _encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def _encode_json(value: object) -> str:
    return _encode(json.dumps(value).encode())
