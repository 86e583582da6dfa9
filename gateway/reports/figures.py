"""What happened in a period: its cuts, outages, commands, alarms, pump runs and tyre readings."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import msgspec

from gateway.journal.periods import Archive
from gateway.journal.store import Record
from gateway.replay.tape import Tape
from mappings.site import Site

SLOT_MS = 600_000
FLOOD_BEGINS, FLOOD_ENDS = 10, 5  # ISA-18.2: more than 10 alarms in 10 minutes, until under 5
_KINDS = ("start", "stop", "zone", "section", "device", "alarm", "reply", "tyre")


@dataclass
class Spell:
    """A time for which something held. `end` is None if it still did at the period's end."""

    subject: str
    start: int
    note: str = ""
    end: int | None = None


@dataclass
class Raising:
    id: str
    at: int
    priority: int
    text: str
    first: bool
    chattering: bool
    acknowledged: int | None = None
    user: str = ""
    cleared: int | None = None


class Figures:
    def __init__(self, site: Site, archive: Archive, start: int, end: int) -> None:
        self.start, self.end = start, end
        self.spells: defaultdict[str, list[Spell]] = defaultdict(list)  # by what held
        self.alarms: list[Raising] = []
        self.commands: dict[str, tuple[int, dict[str, Any]]] = {}  # the last reply, by id
        self.tyres: list[tuple[int, str, dict[str, Any]]] = []
        self._site = site
        self._open: dict[tuple[str, str], Spell] = {}
        self._raisings: defaultdict[str, list[Raising]] = defaultdict(list)  # that may yet change
        self.pumps = {pump: id_ for id_, sump in site.sumps.items() for pump in sump.pumps}

        tape = Tape(archive)
        tape.seek(start - 1)
        for topic, body in tape.shown.items():
            level, _, subject = topic.partition("/")
            self._follow({"points": "sample"}.get(level, level[:-1]), subject, body, start)
        if not tape.online:
            self._stopped(start)
        first, last = archive.last_id_by(start - 1), archive.last_id_by(end - 1)
        for record in archive.records(first, last, _KINDS, self.pumps):
            if record.kind == "start" and (before := archive.after(record.id - 2)):
                self._stopped(max(start, min(before.at, record.at)))  # it may have died
            self._take(record)
        tape.seek(end - 1)
        self.standing, self.online, self.mode = tape.shown, tape.online, tape.mode
        if not self.online and (final := archive.after(last - 1)):
            self._stopped(max(start, min(final.at, end)))

    def lasted_ms(self, spell: Spell) -> int:
        return (self.end if spell.end is None else spell.end) - spell.start

    def per_slot(self) -> list[int]:
        counts = Counter((alarm.at - self.start) // SLOT_MS for alarm in self.alarms)
        return [counts[slot] for slot in range(-((self.start - self.end) // SLOT_MS))]

    def floods(self) -> list[tuple[int, int, int]]:
        """Each with its start, its end, and its alarms."""
        found: list[tuple[int, int, int]] = []
        for slot, count in enumerate(self.per_slot()):
            begins = self.start + slot * SLOT_MS
            ends = min(begins + SLOT_MS, self.end)
            if found and found[-1][1] == begins and count >= FLOOD_ENDS:
                found[-1] = (found[-1][0], ends, found[-1][2] + count)
            elif count > FLOOD_BEGINS:
                found.append((begins, ends, count))
        return found

    def _take(self, record: Record) -> None:
        body = msgspec.json.decode(record.body)
        if record.kind == "start":
            self._mark("gateway", self._site.id, False, record.at)
        elif record.kind == "stop":
            self._stopped(record.at)
        elif record.kind == "alarm":
            self._alarm(record, body)
        elif record.kind == "tyre":
            self.tyres.append((record.at, record.subject, body))
        elif record.kind != "reply":
            self._follow(record.kind, record.subject, body, record.at)
        elif (body["action"], body["status"]) == ("train.report", "done") or body["preview"]:
            self.commands.pop(record.subject, None)
        elif body["status"] != "confirm":  # one that a crash has ended stays `accepted`
            self.commands[record.subject] = (record.at, body)

    def _follow(self, kind: str, subject: str, body: dict[str, Any], at: int) -> None:
        if kind == "zone":
            self._mark("cut", subject, body["cut"], at, ", ".join(body["causes"]))
        elif kind == "section":
            self._mark("dead", subject, body["state"] == "dead", at, ", ".join(body["causes"]))
        elif kind == "device":
            self._mark("link", subject, not body["connected"], at, body.get("reason", ""))
        elif kind == "sample" and subject in self.pumps:
            good = body["quality"] == "good"
            self._mark(
                "running",
                subject,
                good and body["value"],
                at,
                "first" * body.get("first", at == self.start),
            )
            self._mark("unseen", subject, not good, at)

    def _stopped(self, at: int) -> None:
        self._mark("gateway", self._site.id, True, at)
        for section in self._site.sections:
            self._mark("dead", section, False, at)  # nobody knows any longer
        for pump in self.pumps:
            self._mark("running", pump, False, at)
            self._mark("unseen", pump, True, at)

    def _mark(self, what: str, subject: str, holds: bool, at: int, note: str = "") -> None:
        if holds and (what, subject) not in self._open:
            self._open[what, subject] = spell = Spell(subject, at, note)
            self.spells[what].append(spell)
        elif holds and what == "cut":
            self._open[what, subject].note = note
        elif not holds and (what, subject) in self._open:
            self._open.pop((what, subject)).end = at

    def _alarm(self, record: Record, body: dict[str, Any]) -> None:
        event, earlier = body.get("event"), self._raisings[record.subject]
        called = body.get("state") == "unacknowledged"  # a shelved one reaches no operator
        if event in ("raise", "recur", "expire", "unshelve", "enable") and called:
            fields = (body[name] for name in ("priority", "text", "first", "chattering"))
            earlier.append(Raising(record.subject, record.at, *fields))
            self.alarms.append(earlier[-1])
        for raising in earlier:
            if event == "acknowledge" and raising.acknowledged is None:
                raising.acknowledged, raising.user = record.at, body["user"]
            elif event == "clear" and raising.cleared is None:
                raising.cleared = record.at
        earlier[:] = [it for it in earlier if None in (it.acknowledged, it.cleared)][-1000:]
