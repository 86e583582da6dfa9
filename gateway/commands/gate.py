"""Lets through only commands that are signed, fresh, new and ours, and records the rest (A8)."""

import time
from collections.abc import Callable

from gateway.commands.tokens import Claims, NotSigned, Verifier
from gateway.commands.words import Fault
from gateway.journal.used import UsedIds
from gateway.journal.writer import Journal
from mappings.site import Site

WINDOW_S = 10


class Allowance:
    """A token bucket."""

    def __init__(self, burst: int, per_second: float) -> None:
        self._burst, self._rate = burst, per_second
        self._left, self._at = float(burst), time.monotonic()

    def spend(self) -> bool:
        now = time.monotonic()
        self._left, self._at = min(self._burst, self._left + (now - self._at) * self._rate), now
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Gate:
    def __init__(
        self,
        site: Site,
        journal: Journal,
        refuse: Callable[[str, str, Fault, str], None],  # user, id, fault, subject
    ) -> None:
        self._site, self._journal, self._refuse = site, journal, refuse
        self.verifier = Verifier(site)
        self._spurned = UsedIds()  # that were admitted, and not run or recorded
        # Anyone can send junk, or repeat what they overheard: neither may spend a user's allowance.
        self._records, self._replies = Allowance(100, 0.2), Allowance(100, 10)
        self.unrecorded = 0

    def admit(self, payload: bytes, retained: bool) -> Claims | None:
        if not payload:  # someone is clearing a retained command
            return None
        try:
            user, id_, claims = self.verifier.open(payload)
        except NotSigned as error:
            self.record("", str(error), len(payload))
            return None
        subject = ""
        if user in self.verifier.revoked:
            fault = Fault.REVOKED
        elif isinstance(claims, str):
            fault, subject = Fault.BAD_CLAIMS, claims
        elif self._site.id not in ((claims.aud,) if isinstance(claims.aud, str) else claims.aud):
            fault = Fault.OTHER_SITE
        elif retained:
            fault = Fault.RETAINED
        elif not abs(time.time() - claims.iat) <= WINDOW_S:
            fault, subject = Fault.STALE, f"{claims.iat - time.time():+.0f} s"[:30]
        elif id_ in self._journal.used or id_ in self._spurned:
            fault = Fault.REPEATED
        else:
            return claims
        self.turn_away(user, id_, fault, subject)
        return None

    def turn_away(self, user: str, id_: str, fault: Fault, subject: str = "") -> None:
        if fault == Fault.TOO_FAST:
            self._spurned.add(id_)
        self.record(user, fault, id_)
        if self._replies.spend():
            self._refuse(user, id_, fault, subject)

    def record(self, user: str, why: str, what: object) -> None:
        if self._records.spend():
            self._journal.record("rejected", user, {"why": why, "id" if user else "bytes": what})
        else:
            self.unrecorded += 1
