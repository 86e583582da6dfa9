"""Follows the journal by cursor: `python -m gateway.history.feed DATA SETTINGS_JSON SITE`."""

import asyncio
import signal
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from gateway.helpers import pulse, tell
from gateway.history.cursor import Cursor
from gateway.history.derived import History
from gateway.history.influx import Database, Unavailable
from gateway.history.lines import Row
from gateway.journal import store
from gateway.journal.reader import Reader
from gateway.journal.store import CURSOR
from mappings.samples import now_ms
from mappings.site import Influx

BATCH = 5000  # records, or lines: one record may stand for every state
IDLE_S = 0.25
RETRY_S = 1.0
PATIENCE_S = 3.0  # an outage shorter than this raises no alarm
REJECTED = "influxdb-rejected.jsonl"
MAX_REJECTED_BYTES = 10 * 2**20


class Feed:
    def __init__(self, data: Path, settings: Influx, site_folder: Path = Path()) -> None:
        self._data, self._settings, self._folder = data, settings, site_folder
        self._journal = Reader(data)
        self._site, self._db = self._journal.site, self._journal.db
        self._database: Database | None = None
        self._cursor = self._resumed(
            Cursor(store.meta(self._db, "id"), settings.url, settings.bucket or self._site)
        )
        self._history = History(self._journal, self._cursor.record)
        # The history cannot go back, so a batch is kept until it is written.
        self._records: list[store.Record] = []
        self._lines: list[str] = []

    def step(self) -> bool:
        """Write one batch, and say whether more is waiting. Raises `Unavailable` or OSError."""
        self._database = self._database or Database(
            self._settings, self._cursor.bucket, self._folder
        )
        if not (records := self._records or self._take()):
            return False
        lines = [*self._lines, *self._own_state(records)]
        try:
            if lines:
                self._database.write(lines, lambda bad, why: self._set_aside(records, bad, why))
        except Unavailable:
            self._database.close()
            self._database = None  # it may come back as another version
            raise
        self._cursor.record, self._records, self._lines = records[-1].id, [], []
        (draft := self._data / f"{CURSOR}.new").write_bytes(msgspec.json.encode(self._cursor))
        draft.replace(self._data / CURSOR)
        return len(records) == BATCH or len(lines) >= BATCH

    def _resumed(self, fresh: Cursor) -> Cursor:
        try:
            saved = msgspec.json.decode((self._data / CURSOR).read_bytes(), type=Cursor)
        except (OSError, msgspec.DecodeError):
            return fresh  # writing a record again is harmless
        same = msgspec.structs.replace(saved, record=0, rejections=0) == fresh
        # A cursor past the end belongs to a journal that has since been restored from a backup.
        return saved if same and self._journal.after(saved.record - 1) else fresh

    def _take(self) -> list[store.Record]:
        for record in self._journal.select(self._cursor.record, limit=BATCH):
            self._records.append(record)
            self._lines += [row.line(self._site) for row in self._history.rows(record)]
            if len(self._lines) >= BATCH:
                break
        return self._records

    def _own_state(self, records: Sequence[store.Record]) -> list[str]:
        """At the present time, so that it shows while the feed catches up."""
        if not any(record.kind == "health" for record in records):
            return []
        (newest,), now = self._db.execute("SELECT max(id) FROM records").fetchone(), now_ms()
        fields = {"backlog": newest - records[-1].id, "delay_ms": now - records[-1].at}
        return [Row("feed", (), fields, now * 1_000_000).line(self._site)]

    def _set_aside(self, records: Sequence[store.Record], lines: Sequence[str], why: str) -> None:
        self._cursor.rejections += 1
        note = {"at": now_ms(), "records": (records[0].id, records[-1].id), "error": why}
        if len(lines) == 1:
            note["line"] = lines[0]
        with (self._data / REJECTED).open("ab") as file:
            if not file.tell():
                print(f"InfluxDB rejected history: see {file.name}", file=sys.stderr)
            if file.tell() < MAX_REJECTED_BYTES:
                file.write(msgspec.json.encode(note) + b"\n")


def main(data: Path, settings: Influx, site_folder: Path) -> None:
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    # From a thread, since a slow server may rightly hold a step for long. Its waits have limits.
    threading.Thread(target=asyncio.run, args=(pulse(),), daemon=True).start()
    feed = Feed(data, settings, site_folder)
    told: bool | None = None
    well_at = time.monotonic()
    while True:
        last_turn = stop.is_set()
        try:
            more = feed.step()
        except (Unavailable, OSError) as error:
            if told is not False and time.monotonic() - well_at > PATIENCE_S:
                tell(told := False, str(error))
            pause = RETRY_S
        else:
            if told is not True:
                tell(told := True)
            well_at, pause = time.monotonic(), 0 if more else IDLE_S
        if last_turn:
            return
        time.sleep(0 if stop.is_set() else pause)


if __name__ == "__main__":
    main(Path(sys.argv[1]), msgspec.json.decode(sys.argv[2], type=Influx), Path(sys.argv[3]))
