"""Goes through a journal: is it as it was written, and were the budgets met?"""

import contextlib
import functools
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec

from gateway.audit.cases import Case, Cases
from gateway.audit.findings import Findings, finding
from gateway.journal import store
from gateway.journal.chain import STREAMS, Mark
from gateway.journal.periods import Archive
from gateway.journal.reader import END, Reader
from gateway.journal.tampering import Break, inspect
from mappings.budgets import limits_ms
from mappings.problems import Unusable
from mappings.site import Site

FOLLOWED_MS = 60_000  # past the end of a period, for the last stages of its cases
_KINDS = "kind IN ('trace', 'stage', 'start', 'stop', 'loss')"
_as_text = functools.partial(str, encoding="utf-8", errors="replace")  # to locate a spoilt byte


class Scope(NamedTuple):
    start: str | None = None
    end: str | None = None
    zones: Collection[str] = ()
    kinds: Collection[str] = ()


class BadPeriod(Unusable):
    """The call is wrong, and the journal may be sound."""


class _Loss(msgspec.Struct):
    records: int


class Review:
    """Whatever is wrong with a journal is a break. Raises `Unusable` if there never was one."""

    def __init__(self, site: Site, data: Path, scope: Scope, saved: Sequence[Mark] = ()) -> None:
        self.site, self.scope, self.saved = site, scope, len(set(saved))
        self.findings, self.breaks = Findings(), list[Break]()
        self.head: Mark | None = None
        self.period: tuple[int, int] | None = None
        self.missed: tuple[int, int] | None = None  # the journal's span, if the period misses it
        self.records = self.lost = 0  # that were checked, and that the gateway had to drop
        self.removed: dict[str, int] = {}  # by stream: the last record that retention took
        self.set_aside = sorted(path.name for path in data.glob("set-aside-*"))
        self._after, self._until, self._followed = 0, END, END  # ids
        self._may_go_on = False
        try:
            journal = Reader(data)
        except (Unusable, OSError) as error:
            if isinstance(error, Unusable) and not _has_had_a_journal(data):
                raise
            self.breaks.append(Break(0, "unreadable", getattr(error, "message", str(error))))
        else:
            with contextlib.closing(journal):
                self._go_through(journal, saved)
        self.budgets = [self.findings.budget(*it) for it in limits_ms(site).items()]

    @property
    def passed(self) -> bool:
        return not self.breaks and not any(budget.violations for budget in self.budgets)

    def shown(self, ms: int | None) -> str:
        """A device's time tag, or a forged record, may be out of the calendar's range."""
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if ms is not None:
                local = datetime.fromtimestamp(ms / 1000, ZoneInfo(self.site.about.timezone))
                return local.isoformat(" ", "milliseconds")[:23]
        return ""

    def _go_through(self, journal: Reader, saved: Sequence[Mark]) -> None:
        journal.db.text_factory = _as_text
        if journal.site != self.site.id and not self._has_started_on(journal):
            raise Unusable(
                f'{journal.data} is of site "{journal.site}", not of "{self.site.id}".',
                "Name that site.",
            )
        fault, cases = None, Cases(self._take)
        try:
            with contextlib.closing(Archive(self.site, journal.data)) as archive:
                archive.db.text_factory = _as_text
                self._find_period(archive)
                self._follow(archive, cases)
        except BadPeriod:
            raise
        except (Unusable, TypeError, ValueError, OverflowError) as error:  # a time that is none
            fault = getattr(error, "message", str(error))
            cases.close(abandoned=False)
        found = inspect(journal, self._after, self._followed, saved)
        self.breaks, self.records, self.head = found.breaks, found.records, found.head
        self.removed = {
            name: it.id for name, it in zip(STREAMS, found.floors, strict=True) if it.id
        }
        if fault and found.records and not self.breaks:
            self.breaks.append(Break(0, "unreadable", fault))

    def _has_started_on(self, journal: Reader) -> bool:
        """If so, it is ours, and the name on it has been changed."""
        with contextlib.suppress(Unusable):
            return bool(journal.select(0, END, "kind = 'start' AND subject = ?", [self.site.id], 1))
        return True

    def _find_period(self, archive: Archive) -> None:
        (first, last), (start, end) = archive.span, self.scope[:2]
        try:
            first = archive.moment(start) if start else first
            last = archive.moment(end) if end else last
        except Unusable as error:
            raise BadPeriod(error.message, error.remedy) from None
        if start and end and first > last:
            raise BadPeriod("The period ends before it begins.", "Swap --from and --to.")
        if isinstance(first, int) and isinstance(last, int):
            self.period = first, last
            if (start and first > archive.span[1]) or (end and last < archive.span[0]):
                self.missed = archive.span
        if start:
            self._after = archive.last_id_by(first - 1)
        if end:
            self._until, self._followed = map(archive.last_id_by, (last, last + FOLLOWED_MS))

    def _follow(self, archive: Archive, cases: Cases) -> None:
        last = archive.last
        assert last
        # In this order, so that a gateway that starts or stops meanwhile abandons nothing.
        running = archive.is_being_written or archive.last != last
        for record in archive.pages(self._after, min(self._followed, last.id), _KINDS):
            try:
                if record.kind == "loss":
                    self.lost += msgspec.json.decode(record.body, type=_Loss).records
                elif record.kind != "trace" or record.id <= self._until:
                    cases.follow(record.id, record.at, *record[3:6])
            except (msgspec.DecodeError, TypeError, ValueError):
                continue  # the chain will say where
        at_the_end = self._followed >= last.id
        self._may_go_on = running and at_the_end
        cases.close(abandoned=at_the_end and not running)

    def _take(self, cases: Iterable[Case]) -> None:
        zones, kinds = set(self.scope.zones), self.scope.kinds
        for case in cases:
            it = case.subject
            if (not zones or zones.intersection(it.zones)) and (not kinds or it.kind in kinds):
                self.findings.add(finding(case, self._may_go_on))


def _has_had_a_journal(data: Path) -> bool:
    lock = data / store.LOCK
    return (data / store.FILE).exists() or (lock.is_file() and lock.stat().st_size > 0)
