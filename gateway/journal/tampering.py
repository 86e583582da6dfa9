"""Follows the chain, and says where a journal is not as it was written."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec

from gateway.journal import store
from gateway.journal.chain import EVENTS, STREAMS, Ends, Mark, link
from gateway.journal.reader import END, Reader
from gateway.journal.store import Record
from mappings.problems import Unusable

MOST = 100
_SEAL = "kind = 'seal'"


class Break(NamedTuple):
    record: int
    what: str  # changed, missing, rewritten, ends, state, unreadable, or head
    note: str = ""


class Inspection(NamedTuple):
    breaks: list[Break]
    records: int  # that were checked
    head: Mark | None  # the last seal among them
    floors: list[Mark]  # by stream: up to where retention has removed it


def inspect(
    journal: Reader, after: int = 0, until: int = END, saved: Sequence[Mark] = ()
) -> Inspection:
    """From the seal before `after`. A saved head widens the span, so that it takes it in."""
    ids = [mark.id for mark in saved]
    after, until = min([after, *(id_ - 1 for id_ in ids)]), max([until, *ids])
    while True:
        walk = _Walk(journal, saved)
        breaks: list[Break] = []
        try:
            for found in walk.run(after, until):
                breaks.append(found)
                if len(breaks) >= MOST:
                    break
        except Unusable as error:
            breaks.append(Break(walk.at + 1, "unreadable", error.message))
        if not breaks or not walk.overtaken():
            return Inspection(breaks, walk.records, walk.head, walk.ends.floors)


class _Walk:
    def __init__(self, journal: Reader, saved: Sequence[Mark]) -> None:
        self._journal, self._saved = journal, set(saved)
        self._latest_saved = max(saved, default=None)
        self.ends = self._tally() or Ends()
        self.at = self.records = 0
        self.head: Mark | None = None

    def overtaken(self) -> bool:
        """Whether retention has removed something meanwhile, which would look like a break."""
        return (self._tally() or Ends()).floors != self.ends.floors

    def run(self, after: int, until: int) -> Iterator[Break]:
        journal, floors, end = self._journal, self.ends.floors, max(self.ends.heads).id
        heads, whole_from = floors.copy(), max(floors).id
        if (sealed := _ends(journal.latest(end, _SEAL)) or Ends()).floors != floors:
            yield Break(max(*floors, *sealed.floors).id, "ends")
        if (seal := journal.latest(after, _SEAL)) and (before := _ends(seal)):
            heads, self.at = [*map(max, before.heads, floors)], seal.id - 1
        unsure: set[int] = set()  # streams that may have had a record that is missing
        for record in journal.pages(self.at, min(until, end)):
            if record.id > (expected := max(self.at, whole_from) + 1):
                yield _missing(expected, record.id - 1)
                unsure = {*range(len(STREAMS))}
            self.at, self.records = record.id, self.records + 1
            if (stream := record.stream) not in range(len(STREAMS)):
                yield Break(record.id, "changed")
                continue
            if link(heads[stream].link, *record[:6]) != record.link and stream not in unsure:
                yield Break(record.id, "changed", f"{record.kind!s:.40} {record.subject!s:.130}")
            elif record.kind == "seal" and not unsure and (said := _ends(record)):
                for named, seen in zip(said.heads, heads, strict=True):
                    if named != seen and named.id >= seen.id:
                        yield Break(named.id, "missing" if named.id > seen.id else "rewritten")
                self.head = Mark(record.id, record.link)
            unsure.discard(stream)
            heads[stream] = Mark(record.id, record.link)
            if self._saved:
                self._saved.discard(heads[stream])
        if self.at < min(until, end) and whole_from < until:
            yield _missing(max(self.at, whole_from) + 1, min(until, end))
        elif until >= end and not unsure and heads != self.ends.heads:
            yield Break(end, "ends")
        # What follows the end must have been written since this walk began.
        last = journal.latest()
        if until >= end and last and last.id > max((self._tally() or Ends()).heads).id:
            yield Break(last.id, "ends")
        with journal.readable():
            if self._tally() and not store.state_is_whole(journal.db):
                yield Break(end, "state")
        # Only a later head that is found can vouch that retention, and no forger, removed one.
        excused = floors[EVENTS].id if self._latest_saved not in self._saved else 0
        yield from (Break(it.id, "head", str(it)) for it in sorted(self._saved) if it.id > excused)

    def _tally(self) -> Ends | None:
        try:
            with self._journal.readable():
                found = store.tally(self._journal.db)
        except (msgspec.DecodeError, Unusable):
            return None
        return found if len(found.heads) == len(found.floors) == len(STREAMS) else None


def _ends(seal: Record | None) -> Ends | None:
    try:
        found = msgspec.json.decode(seal.body, type=Ends) if seal else None
    except (msgspec.DecodeError, TypeError):
        return None
    return found if found and len(found.heads) == len(found.floors) == len(STREAMS) else None


def _missing(first: int, last: int) -> Break:
    return Break(first, "missing", f"{first} … {last}" if last > first else "")
