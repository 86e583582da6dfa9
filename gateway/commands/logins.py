"""A console user's private key, sealed under a password. Opening it is the password's check."""

import os
import unicodedata
from pathlib import Path
from typing import Annotated

import msgspec
from argon2.low_level import Type, hash_secret_raw
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from msgspec import Meta

from gateway.commands.tokens import revoked_users
from mappings.keys import read_public_key
from mappings.problems import Unusable
from mappings.site import Site

SHORTEST, LONGEST = 10, 200


class _Sealed(msgspec.Struct):
    """AES-256-GCM, under an Argon2id hash of the password."""

    salt: Annotated[bytes, Meta(min_length=16)]
    nonce: Annotated[bytes, Meta(min_length=12, max_length=12)]
    key: bytes = b""
    passes: Annotated[int, Meta(ge=1, le=20)] = 3
    kib: Annotated[int, Meta(ge=8192, le=2**20)] = 65_536

    def cipher(self, password: str) -> AESGCM:
        # The same letters, however the keyboard composes their accents.
        secret = unicodedata.normalize("NFKC", password).encode(errors="replace")
        return AESGCM(hash_secret_raw(secret, self.salt, self.passes, self.kib, 1, 32, Type.ID))


def login_path(site: Site, user: str) -> Path:
    return (site.folder / site.users[user].public_key).with_suffix(".login")


def vet_password(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise Unusable("That password cannot be used.", f"Give {SHORTEST} to {LONGEST} characters.")
    return password


def seal(path: Path, key: Ed25519PrivateKey, password: str) -> None:
    sealed = _Sealed(os.urandom(16), os.urandom(12))
    sealed.key = sealed.cipher(password).encrypt(sealed.nonce, key.private_bytes_raw(), None)
    try:
        draft = path.with_suffix(".new")
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(msgspec.json.encode(sealed))
        draft.replace(path)
    except OSError as error:
        raise Unusable(f"{path}: {error.strerror}.", "Check its rights.") from None


def unseal(site: Site, user: str, password: str) -> Ed25519PrivateKey | None:
    """It takes as long for a user who does not exist."""
    try:
        sealed = msgspec.json.decode(login_path(site, user).read_bytes(), type=_Sealed)
    except (KeyError, OSError, msgspec.DecodeError):
        sealed = _Sealed(bytes(16), bytes(12))
    try:
        raw = sealed.cipher(password).decrypt(sealed.nonce, sealed.key, None)
    except InvalidTag:
        return None
    key = Ed25519PrivateKey.from_private_bytes(raw)
    return key if is_users(site, user, key) and user not in revoked_users(site) else None


def is_users(site: Site, user: str, key: Ed25519PrivateKey) -> bool:
    public = read_public_key(site.folder / site.users[user].public_key)
    return key.public_key().public_bytes_raw() == public
