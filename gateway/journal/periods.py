"""Finds and reads a period of a journal, beside a running gateway too."""

import bisect
import contextlib
import os
import re
from collections.abc import Collection, Iterator
from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from gateway.journal import store
from gateway.journal.reader import BLOCK, Reader
from gateway.journal.store import Record
from mappings.problems import Unusable
from mappings.site import Site

FOOTING = "kind IN ('start', 'checkpoint')"


class Archive(Reader):
    """A period is found by halving, so a step of the gateway's clock blurs its edge."""

    def __init__(self, site: Site, data: Path) -> None:
        super().__init__(data)
        self.zone = ZoneInfo(site.about.timezone)
        if self.site != site.id:
            raise Unusable(
                f'{data} is of site "{self.site}", not of "{site.id}".', "Name that site."
            )
        if not self.last:
            raise Unusable(f"The journal in {data} is empty.", "Run the gateway first.")

    @property
    def last(self) -> Record | None:
        return self.latest()

    @property
    def span(self) -> tuple[int, int]:
        first, last = self.after(0), self.last
        assert first and last
        return first.at, last.at

    @property
    def is_being_written(self) -> bool:
        """By the kernel's list of locks: trying the lock could keep a gateway from starting."""
        with contextlib.suppress(OSError):
            lock = (self.data / store.LOCK).stat()
            name = f" {os.major(lock.st_dev):02x}:{os.minor(lock.st_dev):02x}:{lock.st_ino} "
            return name in Path("/proc/locks").read_text()
        return False

    def last_id_by(self, ms: int) -> int:
        """Of the last record at or before a time; 0 if there is none."""

        def at(id_: int) -> int:
            return found.at if (found := self.after(id_)) else ms + 1

        def roughly_at(id_: int) -> int:
            """With no archive to unpack."""
            query = "SELECT last_at FROM blocks WHERE last > ? ORDER BY last LIMIT 1"
            with self.readable():
                block = self.db.execute(query, (id_,)).fetchone()
            return int(block[0]) if block else at(id_)

        ids = range(self.last.id if self.last else 0)
        low = bisect.bisect(ids, ms, key=roughly_at)
        high = min(len(ids), (first.id if (first := self.after(low)) else low) + BLOCK)
        return bisect.bisect(ids, ms, low, high, key=at)

    def footing(self, id_: int) -> Record | None:
        """The last start or checkpoint up to a record. All that stands follows from it."""
        return self.latest(id_, FOOTING)

    def records(
        self, after: int, until: int, kinds: Collection[str] = (), samples: Collection[str] = ()
    ) -> Iterator[Record]:
        """By id. With `kinds`, only those, and the samples of the points in `samples`."""
        where = (
            f"kind IN ({','.join('?' * len(kinds))})"
            f" OR kind = 'sample' AND subject IN ({','.join('?' * len(samples))})"
        )
        return self.pages(after, until, where if kinds else "1", (*kinds, *samples))

    def discrete(self, after: int, until: int, kinds: Collection[str]) -> list[Record]:
        """One page of `records`, with no sample of a number."""
        where = (
            f"kind IN ({','.join('?' * len(kinds))})"
            " AND (kind != 'sample' OR json_type(body, '$.value') IN ('true', 'false', 'text'))"
        )
        return self.select(after, until, where, tuple(kinds))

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
