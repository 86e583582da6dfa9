"""Reads records by id, from the journal and its archives as one, beside a running gateway too."""

import contextlib
import functools
import gzip
import itertools
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from gateway.journal import store
from gateway.journal.store import Record
from mappings.problems import Unusable

ARCHIVE = "archive"
BLOCK = 10_000  # ids that are archived together, at most
PAGE = 20_000  # ids a query: a long read would keep the gateway's log file from being folded in
END = 2**62

_LOAD = f"""
INSERT OR IGNORE INTO records
SELECT {", ".join(f"json_extract(value, '$[{n}]')" for n in range(8))} FROM json_each(?)
"""


class Unreadable(Unusable):
    """A part of the journal is damaged, or missing."""


class Reader:
    def __init__(self, data: Path) -> None:
        self.data = data
        if not (data / store.FILE).is_file():
            raise Unusable(
                f"There is no journal in {data}.", "Name the gateway's folder with --data."
            )
        with self.readable():
            self.db = store.open_for_reading(data)
            self.site = store.meta(self.db, "site")
        self._block = functools.lru_cache(2)(self._load)

    def close(self) -> None:
        self.db.close()

    def select(
        self,
        after: int,
        until: int = END,
        where: str = "1",
        arguments: Sequence[object] = (),
        limit: int = END,
        backwards: bool = False,
    ) -> list[Record]:
        order, found = "DESC" if backwards else "", list[Record]()
        query = f"SELECT * FROM records WHERE id > ? AND id <= ? AND ({where}) ORDER BY id {order}"
        with self.readable(), self.db:
            self.db.execute("BEGIN")  # so that no block moves between the two questions
            blocks = (
                f"SELECT DISTINCT last FROM blocks WHERE last > ? AND last < ? ORDER BY 1 {order}"
            )
            with contextlib.closing(self.db.execute(blocks, (after, until + BLOCK))) as lasts:
                parts = [(self._block(last) for (last,) in lasts), iter([self.db])]
                for db in itertools.chain(*parts[:: -1 if backwards else 1]):
                    values = (after, until, *arguments, limit - len(found))
                    found += map(Record._make, db.execute(f"{query} LIMIT ?", values))
                    if len(found) >= limit:
                        break
        return found

    def pages(
        self, after: int, until: int, where: str = "1", arguments: Sequence[object] = ()
    ) -> Iterator[Record]:
        """As `select`, for any number of records."""
        while after < until and (following := self.after(after)):
            after, high = max(after, following.id - 1), min(until, following.id - 1 + PAGE)
            yield from self.select(after, high, where, arguments)
            after = max(after, high)

    def after(self, id_: int) -> Record | None:
        return next(iter(self.select(id_, limit=1)), None)

    def latest(self, until: int = END, where: str = "1") -> Record | None:
        return next(iter(self.select(0, until, where, limit=1, backwards=True)), None)

    @contextlib.contextmanager
    def readable(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, KeyError, UnicodeDecodeError) as error:
            message = f"The journal in {self.data} cannot be read: {error}."
            kind = Unreadable if store.is_damage(error) else Unusable
            raise kind(message, "Check its rights, or read a backup.") from None

    def _load(self, last: int) -> sqlite3.Connection:
        (db := sqlite3.connect(":memory:")).execute(store.RECORDS)
        query = "SELECT file, offset, size FROM blocks WHERE last = ?"
        for name, offset, size in self.db.execute(query, (last,)).fetchall():
            try:
                with (path := self.data / ARCHIVE / Path(str(name)).name).open("rb") as file:
                    file.seek(offset)
                    lines = (
                        gzip.decompress(file.read(min(size, path.stat().st_size)))
                        .decode()
                        .rstrip("\n")
                    )
                ids = [int(line[1 : line.index(",")]) for line in lines.split("\n")]
                if stray := [b for a, b in itertools.pairwise(ids) if b <= a]:
                    raise ValueError(f"record {stray[0]} is out of order")
                db.execute(_LOAD, ("[" + lines.replace("\n", ",") + "]",))
            except (OSError, EOFError, TypeError, ValueError, zlib.error, sqlite3.Error) as error:
                why = getattr(error, "strerror", None) or error
                raise Unreadable(
                    f"{path} cannot be read, where it holds the records up to {last}: {why}.",
                    "Put it back from a backup.",
                ) from None
        return db
