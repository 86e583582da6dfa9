"""Each result, on the disk as soon as it is known, so that a test can be stopped and resumed."""

import contextlib
import hashlib
import os
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec

from gateway.commissioning.diagnosis import Finding
from gateway.commissioning.differences import wiring
from gateway.commissioning.inputs import Pairs
from mappings.points import Raw
from mappings.problems import Unusable
from mappings.samples import Value, now_ms
from mappings.site import Site

Side: TypeAlias = Literal["input", "output"]
Verdict: TypeAlias = Literal["pass", "fail", "untested"]
_NO_FAULT = ("barred", "left changed", "by the logic", "bad feedback")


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
    """A result holds for as long as its point and its device are mapped as they were."""

    def __init__(self, site: Site, path: Path, who: str) -> None:
        self._site, self._path, self._who = site, path, who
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
                result = msgspec.json.decode(line, type=Result)
                self._results[result.point, result.side] = result

    def result(self, point: str, side: Side) -> Result:
        if not (found := self._results.get((point, side))):
            return Result(point, side, "untested", "not yet")
        return (
            found
            if found.wiring == self._wiring(point)
            else Result(point, side, "untested", "remapped")
        )

    def results(self, points: list[str]) -> list[Result]:
        found = [self.result(id_, "input") for id_ in points]
        return found + [
            self.result(id_, "output") for id_ in points if self._site.points[id_].orderable
        ]

    def note(self, point: str, side: Side, finding: Finding, pairs: Pairs) -> Result:
        verdict: Verdict = "untested" if finding.cause in _NO_FAULT else "fail"
        steps = [(true, self._raw(point, read), read) for true, read in pairs]
        self._results[point, side] = result = Result(
            point, side, "pass" if finding.cause == "pass" else verdict, *finding,
            self._who, now_ms(), steps, self._wiring(point), self.digest,
        )  # fmt: skip
        with self._path.open("ab") as file:
            file.write(msgspec.json.encode(result) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        return result

    def _raw(self, point: str, read: Value | None) -> Raw | None:
        with contextlib.suppress(ValueError):
            return None if read is None else self._site.points[point].to_raw(read)
        return None

    def _wiring(self, point: str) -> str:
        return hashlib.sha256(msgspec.json.encode(wiring(self._site, point))).hexdigest()[:16]
