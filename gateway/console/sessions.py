"""Who is logged in. The right to look outlives a restart; a private key is only ever in memory."""

import contextlib
import hashlib
import math
import os
import secrets
import time
from collections.abc import Callable
from pathlib import Path

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gateway.commands.logins import login_path
from gateway.commands.tokens import revoked_users
from gateway.console.renewal import Keys
from mappings.site import Site

FILE = "console-sessions.json"
WALL_HOURS = 30 * 24
MOST_A_USER = 100
FREE_TRIES, FIRST_WAIT_S, LONGEST_WAIT_S, FORGET_S = 5, 5, 300, 3600


class Session(msgspec.Struct):
    user: str
    until: float
    login: str  # a hash of the user's keys, so that a new password or key ends the session
    wall: bool = False


class Sessions:
    def __init__(
        self,
        site: Site,
        data: Path,
        clock: Callable[[], float] = time.time,
        keys: Keys | None = None,
    ) -> None:
        """`keys` are those from before a reload, and are kept up to date for the next."""
        self._site, self._path, self._clock = site, data / FILE, clock
        self._all: dict[str, Session] = {}  # by a hash of the token
        self._keys = {} if keys is None else keys
        self._revoked = revoked_users(site)
        with contextlib.suppress(OSError, msgspec.DecodeError):
            self._all = msgspec.json.decode(self._path.read_bytes(), type=dict[str, Session])
        self.sweep()

    def begin(self, user: str, key: Ed25519PrivateKey, wall: bool) -> tuple[str, float]:
        """Its token, and its seconds."""
        assert self._site.console
        seconds = 3600 * (WALL_HOURS if wall else self._site.console.session_hours)
        for id_ in [id_ for id_, it in self._all.items() if it.user == user][: 1 - MOST_A_USER]:
            self._all[id_].until = 0
        id_ = _hash((token := secrets.token_urlsafe(32)).encode())
        self._all[id_] = Session(user, self._clock() + seconds, self._login(user), wall)
        if not wall:
            self._keys[id_] = key
        self.sweep(changed=True)
        return token, seconds

    def find(self, token: str) -> tuple[Session, Ed25519PrivateKey | None] | None:
        session = self._all.get(id_ := _hash(token.encode(errors="replace")))
        return (session, self._keys.get(id_)) if session and session.until > self._clock() else None

    def end(self, token: str) -> None:
        if found := self.find(token):
            found[0].until = 0
            self.sweep()

    def sweep(self, changed: bool = False) -> None:
        """Forget those that have expired, or whose user, key or password is gone."""
        logins = {user: self._login(user) for user in {it.user for it in self._all.values()}}
        now = self._clock()
        live = {
            id_: it
            for id_, it in self._all.items()
            if it.until > now and it.login == logins[it.user]
        }
        signers = {id_ for id_, it in live.items() if self._site.users[it.user].role != "viewer"}
        for id_ in self._keys.keys() - signers:
            del self._keys[id_]
        if not changed and len(live) == len(self._all):
            return
        self._all = live
        with contextlib.suppress(OSError):  # with a full disk, people must still get in
            self._path.unlink(missing_ok=True)
            with open(self._path, "xb", opener=lambda p, flags: os.open(p, flags, 0o600)) as file:
                file.write(msgspec.json.encode(live))

    def _login(self, user: str) -> str:
        with contextlib.suppress(KeyError, OSError):
            public = self._site.folder / self._site.users[user].public_key
            if user not in self._revoked:
                return _hash(login_path(self._site, user).read_bytes() + public.read_bytes())
        return secrets.token_hex()


class Throttle:
    """By address, and never by user alone: a stranger must not lock a dispatcher out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._tries: dict[tuple[str, str | None], tuple[int, float]] = {}

    def attempt(self, address: str, user: str) -> int:
        """The seconds to wait. If none, the try counts as failed until `succeeded`."""
        now = self._clock()
        self._tries = {key: it for key, it in self._tries.items() if now - it[1] < FORGET_S}
        free = {(address, user): FREE_TRIES, (address, None): 6 * FREE_TRIES}
        for key in free:
            count, last = self._tries.get(key, (0, now))
            pause = min(LONGEST_WAIT_S, FIRST_WAIT_S * 2 ** min(count - free[key], 10))
            if count >= free[key] and last + pause > now:
                return math.ceil(last + pause - now)
        self._tries |= {key: (self._tries.get(key, (0, now))[0] + 1, now) for key in free}
        return 0

    def succeeded(self, address: str, user: str) -> None:
        self._tries.pop((address, user), None)
        count, last = self._tries.get((address, None), (1, self._clock()))
        self._tries[address, None] = (count - 1, last)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
