"""What the bus said at any recorded moment. It moves forwards and backwards."""

from collections import deque
from typing import Any, TypeAlias

import msgspec

from gateway.journal.entries import LEVELS, topic_of
from gateway.journal.periods import Archive
from gateway.journal.store import Record

Body: TypeAlias = dict[str, Any]
Change: TypeAlias = tuple[str, Body | None]  # None: the topic did not exist yet

FAR_MS = 900_000  # past this it is quicker to begin at a checkpoint
UNDOABLE = 300_000


class Tape:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.shown: dict[str, Body] = {}  # by topic
        self.at, self.mode = 0, "monitor"
        self._cursor = 0  # the last record that has been played
        self._undo: deque[tuple[int, str, Body | None]] = deque(maxlen=UNDOABLE)
        self._floor = 0  # how far back the undoing goes

    @property
    def online(self) -> bool:
        """Whether a gateway was running. One that died is last heard of at its last record."""
        last, following = self._archive.after(self._cursor - 1), self._archive.after(self._cursor)
        if not self._cursor or not last or last.kind == "stop":
            return False
        if following:
            return following.kind != "start"
        return self.at <= last.at or self._archive.is_being_written

    def seek(self, ms: int) -> list[Change]:
        """A short move forwards gives every change in order, and any other only the difference."""
        until, was = self._archive.last_id_by(ms), self.at
        self.at = ms
        if was <= ms <= was + FAR_MS and self._cursor <= until:
            return self._play(until)
        before = self.shown.copy()
        floor = self._undo[0][0] if len(self._undo) == UNDOABLE else self._floor
        if floor <= until <= self._cursor:
            while self._undo and self._undo[-1][0] > until:
                _, topic, body = self._undo.pop()
                self._set(topic, body)
            self._cursor, self._floor = until, floor
        else:
            footing = self._archive.footing(until)
            self.shown, self._cursor = {}, footing.id - 1 if footing else 0
            self._floor = self._cursor + 1
            self._undo.clear()
            self._play(until)
        topics = sorted(before.keys() | self.shown.keys())
        return [(t, self.shown.get(t)) for t in topics if before.get(t) != self.shown.get(t)]

    def _play(self, until: int) -> list[Change]:
        changes: list[Change] = []
        for record in self._archive.records(self._cursor, until, (*LEVELS, "start", "checkpoint")):
            for topic, body in self._changes(record):
                self._undo.append((record.id, topic, self.shown.get(topic)))
                self._set(topic, body)
                changes.append((topic, body))
        self._cursor = until
        return changes

    def _changes(self, record: Record) -> list[Change]:
        body: Body = msgspec.json.decode(record.body)
        if record.kind in ("start", "checkpoint"):
            self.mode = body["mode"]
            if record.kind == "start":
                return [(topic, None) for topic in self.shown]
            return [] if self.shown else list(body["bus"].items())
        topic = topic_of(record.kind, record.subject)
        if record.kind == "sample" and body["quality"] != "good":
            body["value"] = self.shown.get(topic, {}).get("value")
        return [(topic, {"ts": record.at} | body)]

    def _set(self, topic: str, body: Body | None) -> None:
        if body is None:
            self.shown.pop(topic, None)
        else:
            self.shown[topic] = body
