"""Moves old records to compressed archives, and removes those past their time or budget (A4)."""

import gzip
import os
import shutil
import sqlite3
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from gateway.journal import store
from gateway.journal.chain import STREAMS, TELEMETRY, Mark
from gateway.journal.reader import ARCHIVE, BLOCK
from mappings.site import Retention

DAY_MS = 86_400_000
SPARE_BYTES = 64 * 10**6  # of the disk; under it, telemetry makes way whatever its budget
PARTS = 20  # a file is at most about this part of its stream's budget, since it goes whole

_LINES = f"""
SELECT group_concat(json_array(id, at, uptime_us, kind, subject, body, stream, link), char(10)),
       count(*), sum({store.OVERHEAD} + length(subject) + length(body)), max(id), link
FROM (SELECT * FROM records WHERE id <= ? AND stream = ? ORDER BY id)
"""


class Removal(NamedTuple):
    stream: str
    records: int
    until: int  # the time of the last of them, at most
    forced: bool  # by the budget or the disk, before its time


class Keeper:
    def __init__(self, db: sqlite3.Connection, data: Path, settings: Retention) -> None:
        self._db, self._folder, self._settings = db, data / ARCHIVE, settings
        self._days = (settings.telemetry_days, settings.event_days, settings.alarm_days)
        budgets = (settings.telemetry_mb, settings.event_mb, settings.alarm_mb)
        self._budgets = [mb * 10**6 for mb in budgets]

    def step(self, now: int, uptime_us: int, believe: bool = False) -> Removal | bool:
        """One short piece of work; False if there is none. With `believe`, `now` is certain."""
        found = store.tally(self._db)
        today = now if believe else min(now, found.believed_at)
        over = [
            a + b - c for a, b, c in zip(found.live, found.archived, self._budgets, strict=True)
        ]
        for stream, days in enumerate(self._days):
            if (oldest := self._oldest(stream)) and oldest[1] < today - days * DAY_MS:
                return self._remove(stream, oldest[0], now, uptime_us, forced=False)
        cramped = shutil.disk_usage(self._folder.parent).free < SPARE_BYTES
        if cramped and (oldest := self._oldest(TELEMETRY)):
            return self._remove(TELEMETRY, oldest[0], now, uptime_us, forced=True)
        if self._archive(now, pressed=cramped or max(over) > 0):
            return True
        # Events and alarms may use what the others leave, and all that telemetry has.
        for stream in range(len(STREAMS)):
            must = sum(over) > 0 if stream == TELEMETRY else min(sum(over), over[stream]) > 0
            if (must or (stream == TELEMETRY and over[stream] > 0)) and (
                oldest := self._oldest(stream)
            ):
                return self._remove(stream, oldest[0], now, uptime_us, forced=True)
        return False

    def _oldest(self, stream: int) -> tuple[str, int] | None:
        """A stream's first file, and the time of its newest record."""
        query = "SELECT file, last_at FROM blocks WHERE stream = ? ORDER BY last"
        name, newest = "", 0
        for file, at in self._db.execute(query, (stream,)):
            if name not in ("", file):
                break
            name, newest = file, max(newest, at)
        return (name, newest) if name else None

    def _archive(self, now: int, pressed: bool) -> bool:
        db, age_ms = self._db, DAY_MS * min(self._settings.archive_after_days, *self._days)
        if not (row := db.execute("SELECT id, at FROM records ORDER BY id LIMIT 1").fetchone()):
            return False
        (first, first_at), (newest,) = row, db.execute("SELECT max(id) FROM records").fetchone()
        # A block is whole, unless a quiet site has been keeping it for too long.
        overdue = first_at < now - age_ms - min(age_ms, DAY_MS)
        if newest - first < BLOCK and not overdue:
            return False
        query = "SELECT max(id), at FROM records WHERE id < ? AND at < ?"
        old = 2**62 if pressed else now - age_ms
        last, last_at = db.execute(query, (min(newest, first + BLOCK), old)).fetchone()
        if last is None or (last < first + BLOCK - 1 and not (overdue or pressed)):
            return False
        self._folder.mkdir(exist_ok=True)
        with store.transaction(db) as found:
            for stream in range(len(STREAMS)):
                lines, count, size, head, link = db.execute(_LINES, (last, stream)).fetchone()
                if count:
                    packed = gzip.compress(f"{lines}\n".encode(), 3, mtime=0)
                    place = self._write(stream, first, last_at, packed)
                    block = (last, stream, first, last_at, count, head, link, *place, len(packed))
                    db.execute("INSERT INTO blocks VALUES (?,?,?,?,?,?,?,?,?,?)", block)
                    found.live[stream] -= size
                    found.archived[stream] += len(packed)
            db.execute("DELETE FROM records WHERE id <= ?", (last,))
        db.executescript("PRAGMA incremental_vacuum")
        return True

    def _write(self, stream: int, first: int, at: int, packed: bytes) -> tuple[str, int]:
        """On the disk before the journal names it. What a crash left unnamed is written over."""
        day = f"{STREAMS[stream]}-{datetime.fromtimestamp(at / 1000, UTC):%Y-%m-%d}"
        query = "SELECT file, offset + size FROM blocks WHERE stream = ? ORDER BY last DESC LIMIT 1"
        name, end = self._db.execute(query, (stream,)).fetchone() or ("", 0)
        if not name.startswith(day) or end > self._budgets[stream] / PARTS:
            name, end = f"{day}-{first}.jsonl.gz", 0
        with (self._folder / name).open("ab") as file:
            file.truncate(end)
            file.write(packed)
            file.flush()
            os.fsync(file.fileno())
        if not end:
            store.sync(self._folder)
        return name, end

    def _remove(self, stream: int, name: str, now: int, uptime_us: int, forced: bool) -> Removal:
        db, where = self._db, "FROM blocks WHERE stream = ? AND file = ?"
        with store.transaction(db) as found:
            query = f"SELECT sum(records), sum(size), max(head), link, last_at {where}"
            count, size, head, link, at = db.execute(query, (stream, name)).fetchone()
            db.execute(f"DELETE {where}", (stream, name))
            found.floors[stream] = Mark(head, link)
            found.archived[stream] -= size
            removal = Removal(STREAMS[stream], count, at, forced)
            store.seal(db, found, now, uptime_us, removed=removal._asdict())
        (self._folder / name).unlink(missing_ok=True)
        return removal
