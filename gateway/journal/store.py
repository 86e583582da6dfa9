"""The journal's file: its format, opening it, and reading it."""

import contextlib
import fcntl
import sqlite3
import uuid
from pathlib import Path
from typing import IO, Any, NamedTuple

import msgspec

from mappings.problems import Unusable

FILE = "journal.sqlite"
FORMAT = 1
APPLICATION_ID = 0x50415341  # "PASA"

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE records (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    at INTEGER NOT NULL,
    uptime_us INTEGER NOT NULL,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX commands ON records (id) WHERE kind = 'command';
CREATE TABLE state (key TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID;
"""


_encode = msgspec.json.Encoder().encode
# One statement for the batch: row by row, the thread would queue for the GIL after each.
_INSERT = """
INSERT INTO records (at, uptime_us, kind, subject, body)
SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'), json_extract(value, '$[2]'),
       json_extract(value, '$[3]'), json_extract(value, '$[4]')
FROM json_each(?) ORDER BY key
"""

Row = tuple[int, int, str, str, object]  # at, uptime_us, kind, subject, body


class Record(NamedTuple):
    id: int
    at: int  # milliseconds since 1970 UTC, by the gateway's clock
    uptime_us: int  # since the last `start` record, by its monotonic clock
    kind: str
    subject: str
    body: str  # JSON


def lock(data: Path) -> IO[bytes]:
    """Make the data folder ours for as long as the returned file is open."""
    try:
        data.mkdir(parents=True, exist_ok=True)
        file = (data / "lock").open("ab")
    except OSError as error:
        raise Unusable(
            f"The data folder {data} cannot be written: {error.strerror}.",
            "Give another with --data.",
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise Unusable(
            f"Another gateway is using {data}.", "Stop it, or give this one its own --data."
        ) from None
    return file


def open_for_writing(data: Path, site: str) -> sqlite3.Connection:
    path = data / FILE
    try:
        with contextlib.ExitStack() as on_failure:
            db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            on_failure.callback(db.close)
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                db.executescript(_SCHEMA)
                rows = [("site", site), ("id", uuid.uuid4().hex)]
                db.executemany("INSERT INTO meta VALUES (?, ?)", rows)
                db.execute("COMMIT")
            _vet(db, path)
            if (owner := meta(db, "site")) != site:
                raise Unusable(
                    f'{path} is the journal of site "{owner}", not of "{site}".',
                    "Give each site its own --data.",
                )
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            on_failure.pop_all()
    except sqlite3.Error as error:
        raise Unusable(
            f"{path} cannot be opened: {error}.",
            "Restore it from a backup. It holds the latches, so do not just delete it.",
        ) from None
    return db


def open_for_reading(data: Path) -> sqlite3.Connection:
    path = data / FILE
    db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)
    _vet(db, path)
    return db


def _vet(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise Unusable(f"{path} is not a Pasarela journal.", "Give another folder with --data.")
    if (found := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
        raise Unusable(
            f"{path} has format {found}, and this release reads format {FORMAT}.",
            "Run the release that wrote it, or a later one.",
        )


def append(db: sqlite3.Connection, rows: list[Row], kept: dict[str, object]) -> None:
    with db:  # commits, or rolls back
        db.execute("BEGIN IMMEDIATE")
        db.execute(_INSERT, (_encode(rows).decode(),))
        for key, value in kept.items():
            if value is None:
                db.execute("DELETE FROM state WHERE key = ?", (key,))
            else:
                db.execute("REPLACE INTO state VALUES (?, ?)", (key, _encode(value).decode()))


def meta(db: sqlite3.Connection, key: str) -> str:
    return str(db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()[0])


def state(db: sqlite3.Connection) -> dict[str, Any]:
    return {key: msgspec.json.decode(body) for key, body in db.execute("SELECT * FROM state")}


def command_ids(db: sqlite3.Connection, limit: int) -> list[str]:
    """Of the latest commands, oldest first."""
    query = "SELECT subject FROM records WHERE kind = 'command' ORDER BY id DESC LIMIT ?"
    return [subject for (subject,) in db.execute(query, (limit,))][::-1]


def records_after(db: sqlite3.Connection, id_: int, limit: int) -> list[Record]:
    query = "SELECT * FROM records WHERE id > ? ORDER BY id LIMIT ?"
    return [Record(*row) for row in db.execute(query, (id_, limit))]
