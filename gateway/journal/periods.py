"""Finds and reads a period of a journal, beside a running gateway too."""

import bisect
import contextlib
import os
import re
import sqlite3
from collections.abc import Collection, Iterator
from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from gateway.journal import store
from gateway.journal.store import Record
from mappings.problems import Unusable
from mappings.site import Site

PAGE = 20_000  # ids a query: a long read would keep the gateway's log file from being folded in


class Archive:
    """A period is found by halving, so a step of the gateway's clock blurs its edge."""

    def __init__(self, site: Site, data: Path) -> None:
        self._data, self.zone = data, ZoneInfo(site.about.timezone)
        if not (data / store.FILE).is_file():
            raise Unusable(
                f"There is no journal in {data}.", "Name the gateway's folder with --data."
            )
        with self._readable():
            self._db = store.open_for_reading(data)
            owner = store.meta(self._db, "site")
        if owner != site.id:
            raise Unusable(f'{data} is of site "{owner}", not of "{site.id}".', "Name that site.")
        if not self.last:
            raise Unusable(f"The journal in {data} is empty.", "Run the gateway first.")

    def close(self) -> None:
        self._db.close()

    @property
    def last(self) -> Record | None:
        return self._one("ORDER BY id DESC")

    @property
    def span(self) -> tuple[int, int]:
        first, last = self.after(0), self.last
        assert first and last
        return first.at, last.at

    @property
    def is_being_written(self) -> bool:
        """By the kernel's list of locks: trying the lock could keep a gateway from starting."""
        with contextlib.suppress(OSError):
            lock = (self._data / "lock").stat()
            name = f" {os.major(lock.st_dev):02x}:{os.minor(lock.st_dev):02x}:{lock.st_ino} "
            return name in Path("/proc/locks").read_text()
        return False

    def after(self, id_: int) -> Record | None:
        return self._one("WHERE id > ? ORDER BY id", id_)

    def last_id_by(self, ms: int) -> int:
        """Of the last record at or before a time; 0 if there is none."""

        def at(id_: int) -> int:
            return found.at if (found := self.after(id_)) else ms + 1

        return bisect.bisect(range(self.last.id if self.last else 0), ms, key=at)

    def footing(self, id_: int) -> Record | None:
        """The last start or checkpoint up to a record. All that stands follows from it."""
        return self._one("WHERE id <= ? AND kind IN ('start', 'checkpoint') ORDER BY id DESC", id_)

    def records(
        self, after: int, until: int, kinds: Collection[str] = (), samples: Collection[str] = ()
    ) -> Iterator[Record]:
        """By id. With `kinds`, only those, and the samples of the points in `samples`."""
        query = "SELECT * FROM records WHERE id > ? AND id <= ?"
        if kinds:
            query += (
                f" AND (kind IN ({','.join('?' * len(kinds))})"
                f" OR kind = 'sample' AND subject IN ({','.join('?' * len(samples))}))"
            )
        for low in range(after, until, PAGE):
            with self._readable():
                arguments = (low, min(until, low + PAGE), *kinds, *samples)
                rows = self._db.execute(f"{query} ORDER BY id", arguments).fetchall()
            yield from map(Record._make, rows)

    def discrete(self, after: int, until: int, kinds: Collection[str]) -> list[Record]:
        """One page of `records`, with no sample of a number."""
        query = (
            "SELECT * FROM records WHERE id > ? AND id <= ?"
            f" AND kind IN ({','.join('?' * len(kinds))})"
            " AND (kind != 'sample' OR json_type(body, '$.value') IN ('true', 'false', 'text'))"
        )
        with self._readable():
            return [*map(Record._make, self._db.execute(query, (after, until, *kinds)))]

    def moment(self, text: str) -> int:
        """A time in the site's zone, unless it gives an offset. With no date, on the last day."""
        try:
            if re.fullmatch(r"[0-9]{1,2}:[0-9:.]+", text := text.strip()):
                clock = time.fromisoformat(text if text[2] == ":" else f"0{text}")
                when = datetime.combine(self.local(self.span[1]).date(), clock)
            else:
                when = datetime.fromisoformat(text)
            if 1970 < when.year < 9000:
                return round(1000 * when.replace(tzinfo=when.tzinfo or self.zone).timestamp())
        except ValueError:
            pass
        raise Unusable(f'"{text}" is not a time.', 'Write "2026-03-09 14:30", or "14:30:05".')

    def local(self, ms: int) -> datetime:
        return datetime.fromtimestamp(ms / 1000, self.zone)

    def shown(self, ms: int) -> str:
        return self.local(ms).isoformat(" ", "milliseconds")[:23]

    def _one(self, clauses: str, *arguments: object) -> Record | None:
        with self._readable():
            row = self._db.execute(f"SELECT * FROM records {clauses} LIMIT 1", arguments).fetchone()
        return Record(*row) if row else None

    @contextlib.contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            message = f"The journal in {self._data} cannot be read: {error}."
            raise Unusable(message, "Check its rights, or read a backup.") from None
