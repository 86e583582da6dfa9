"""Each result, on the disk as soon as it is known, so that a test can be stopped and resumed."""

import contextlib
import hashlib
import os
from collections.abc import Container
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec

from gateway.commissioning.diagnosis import Finding
from gateway.commissioning.differences import uses, wiring
from gateway.commissioning.inputs import Pairs
from mappings.points import Raw
from mappings.problems import Unusable
from mappings.samples import Value, now_ms
from mappings.site import Site

Side: TypeAlias = Literal["input", "output"]
Verdict: TypeAlias = Literal["pass", "fail", "untested"]
_NO_FAULT = ("barred", "left changed", "not put back", "by the logic", "bad feedback")


class Result(msgspec.Struct):
    point: str
    side: Side
    verdict: Verdict
    cause: str
    detail: str = ""
    who: str = ""
    at: int | None = None
    steps: list[tuple[Value, Raw | None, Value | None]] = []  # true, raw, scaled
    wiring: str = ""  # a hash of the point and its device
    site: str = ""  # and of the site's files


class Logbook:
    """A result holds for as long as its point is mapped and used as it was."""

    def __init__(self, site: Site, path: Path, who: str, changed: Container[str] = ()) -> None:
        """A point among `changed` must have been tested on this very site."""
        self._site, self._path, self._who, self._changed = site, path, who, changed
        self._uses = uses(site)
        self.digest = site.digest()
        self._results: dict[tuple[str, Side], Result] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a+b") as file:
                file.seek(0)
                data = file.read()
                file.write(b"\n" * (data[-1:] not in (b"", b"\n")))  # after a line torn by a crash
        except OSError as error:
            raise Unusable(
                f"{path}: {error.strerror}.", "Give another folder with --out."
            ) from None
        for line in data.splitlines():
            with contextlib.suppress(ValueError, msgspec.DecodeError):
                self._keep(msgspec.json.decode(line, type=Result))

    def result(self, point: str, side: Side) -> Result:
        if not (found := self._results.get((point, side))):
            return Result(point, side, "untested", "not yet")
        changed = point in self._changed and found.site != self.digest
        if changed or found.wiring != self._wiring(point):
            return Result(point, side, "untested", "remapped")
        passed_out = (side, found.verdict) == ("output", "pass")
        if passed_out and self.result(point, "input").verdict != "pass":
            return Result(point, side, "untested", "bad feedback")
        return found

    def results(self, points: list[str]) -> list[Result]:
        found = [self.result(id_, "input") for id_ in points]
        return found + [
            self.result(id_, "output") for id_ in points if self._site.points[id_].orderable
        ]

    def note(self, point: str, side: Side, finding: Finding, pairs: Pairs) -> Result:
        verdict: Verdict = "untested" if finding.cause in _NO_FAULT else "fail"
        steps = [(true, self._raw(point, read), read) for true, read in pairs]
        result = Result(
            point, side, "pass" if finding.cause == "pass" else verdict, *finding,
            self._who, now_ms(), steps, self._wiring(point), self.digest,
        )  # fmt: skip
        with self._path.open("ab") as file:
            file.write(msgspec.json.encode(result) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self._keep(result)
        return result

    def _keep(self, result: Result) -> None:
        """A failure stands until a test is carried through."""
        old = self._results.get(key := (result.point, result.side), result)
        if (old.verdict, result.verdict, old.wiring) != ("fail", "untested", result.wiring):
            self._results[key] = result

    def _raw(self, point: str, read: Value | None) -> Raw | None:
        with contextlib.suppress(ValueError):
            return None if read is None else self._site.points[point].to_raw(read)
        return None

    def _wiring(self, point: str) -> str:
        facts = (wiring(self._site, point), sorted(self._uses.get(point, ())))
        return hashlib.sha256(msgspec.json.encode(facts)).hexdigest()[:16]
