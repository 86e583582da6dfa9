"""What the console reads from the journal: events, a point's trend, and a past moment."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from gateway.journal.events import EVENT_KINDS, is_an_event
from gateway.journal.periods import Archive
from gateway.journal.reader import PAGE
from gateway.replay.tape import Tape
from mappings.samples import POSITIONS
from mappings.site import Site

EVENTS, MOST_PAGES = 200, 50
BUCKETS = 600
SILENCE_MS = 7000  # a gateway that runs records its health more often
MOST_TAPES = 4
# What the log leaves to `pasarela journal`: each says again what another record says.
_KINDS = EVENT_KINDS - {"command", "delivery", "gap", "services", "proposals", "tyre", "train"}

Body = dict[str, Any]


class History:
    def __init__(self, site: Site, data: Path, worded: Callable[[str, Body], Body]) -> None:
        self._site, self._data, self._worded = site, data, worded
        self._tapes: dict[str, tuple[Archive, Tape]] = {}  # the least lately used first

    def events(self, after: int | None, before: int | None, words: str) -> Body:
        """The newest first. `oldest` and `newest` are the ids between which it has looked."""
        with contextlib.closing(Archive(self._site, self._data)) as archive:
            newest = low = before - 1 if before else archive.last.id if archive.last else 0
            found: list[Body] = []
            for _ in range(MOST_PAGES):
                if low <= (after or 0) or len(found) >= EVENTS:
                    break
                low, high = max(after or 0, low - PAGE), low
                for record in reversed(archive.discrete(low, high, _KINDS)):
                    body = msgspec.json.decode(record.body)
                    body.pop("kept", None)
                    if not is_an_event(record.kind, body):
                        continue
                    if record.kind == "alarm":
                        body |= self._worded(record.subject, body["details"])
                    if self._mentions(record.subject, body, words):
                        found.append(dict(zip(record._fields[:5], record, strict=False), body=body))
        oldest = found[EVENTS - 1]["id"] if len(found) >= EVENTS else low + 1
        return {"events": found[:EVENTS], "oldest": oldest, "newest": newest}

    def _mentions(self, subject: str, body: Body, words: str) -> bool:
        """Each word may have alternatives, parted by "|". A flag that is on counts by its name."""
        point = self._site.points.get(subject)
        said = (key if value is True else str(value) for key, value in body.items())
        text = " ".join([subject, point.description if point else "", *said]).casefold()
        return all(any(it in text for it in word.split("|")) for word in words.casefold().split())

    def trend(self, point: str, start: int, end: int) -> Body:
        """Steps: each a time, and a value or null. A bucket keeps its extremes and its gaps."""
        with contextlib.closing(Archive(self._site, self._data)) as archive:
            tape = Tape(archive)
            tape.seek(start)
            first = tape.shown.get(f"points/{point}") if tape.online else None
            steps = [(start, _level(first) if first else None)]
            ids = archive.last_id_by(start), archive.last_id_by(end)
            heard = start
            for record in archive.records(*ids, ("start", "stop", "health"), [point]):
                level = steps[-1][1]
                if record.kind == "start" or record.at - heard > SILENCE_MS:
                    steps.append((heard, None))  # it had died, or was frozen
                if record.kind == "sample":
                    steps.append((record.at, _level(msgspec.json.decode(record.body))))
                elif record.kind != "health" or steps[-1][1] != level:
                    steps.append((record.at, level if record.kind == "health" else None))
                heard = record.at
            if end - heard > SILENCE_MS and steps[-1][1] is not None:
                steps.append((heard, None))
        buckets: dict[int, list[tuple[int, tuple[int, float | None]]]] = {}
        for numbered in enumerate(steps):
            buckets.setdefault((numbered[1][0] - start) * BUCKETS // (end - start), []).append(
                numbered
            )
        kept = set()
        for bucket in buckets.values():
            known = sorted((value, n) for n, (_, value) in bucket if value is not None)
            gaps = [n for n, (_, value) in bucket if value is None]
            kept |= {bucket[-1][0], *gaps[:1], *(n for _, n in known[:1] + known[-1:])}
        return {"from": start, "to": end, "steps": [steps[n] for n in sorted(kept)]}

    def moment(self, tape_id: str, at: int) -> Body:
        """What changed since this tape was last asked; all of it if `whole`. One thread only."""
        whole = tape_id not in self._tapes
        if whole:
            if len(self._tapes) >= MOST_TAPES:
                self._tapes.pop(next(iter(self._tapes)))[0].close()
            self._tapes[tape_id] = (archive := Archive(self._site, self._data), Tape(archive))
        archive, tape = self._tapes[tape_id] = self._tapes.pop(tape_id)
        start, end = archive.span
        topics = dict(tape.seek(min(max(at, start), end)))
        for topic, body in topics.items():
            if body and topic.startswith("alarms/"):
                topics[topic] = body | self._worded(topic.partition("/")[2], body["details"])
        about = {"at": tape.at, "span": (start, end), "mode": tape.mode, "trusted": tape.online}
        return about | {"whole": whole, "topics": topics}


def _level(sample: Body) -> float | None:
    value = sample["value"]
    if sample["quality"] != "good" or (isinstance(value, str) and value not in POSITIONS):
        return None
    return float(POSITIONS.index(value) if isinstance(value, str) else value)
