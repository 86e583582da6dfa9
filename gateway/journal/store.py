"""The journal's file: its format, opening it, and appending to it."""

import contextlib
import fcntl
import functools
import hashlib
import os
import sqlite3
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import msgspec

from gateway.journal.chain import EVENTS, Ends, Mark, link, stream_of
from mappings.problems import Unusable

FILE, LOCK = "journal.sqlite", "lock"
PARTS = ("archive", f"{FILE}-wal", f"{FILE}-shm", FILE)
CURSOR = "influxdb-cursor.json"
FORMAT = 2
APPLICATION_ID = 0x50415341  # "PASA"
REMEMBERED = 100_000  # ids of commands; far more than users can send while one is fresh
CHECKED_BYTES = 64 * 2**20  # a larger file would take too long to check whole at a start
OVERHEAD = 70  # bytes that a record takes beside its subject and body
CHUNK = 128  # records a statement: row by row, the thread would queue for the GIL after each

RECORDS = """CREATE TABLE records (
    id INTEGER PRIMARY KEY, at INTEGER NOT NULL, uptime_us INTEGER NOT NULL,
    kind TEXT NOT NULL, subject TEXT NOT NULL, body TEXT NOT NULL,
    stream INTEGER NOT NULL, link TEXT NOT NULL
)"""
_SINCE_FORMAT_2 = (
    RECORDS,
    "CREATE TABLE used (id INTEGER PRIMARY KEY, jti TEXT NOT NULL)",
    """CREATE TABLE blocks (
        last INTEGER, stream INTEGER, first INTEGER, last_at INTEGER, records INTEGER,
        head INTEGER, link TEXT, file TEXT, offset INTEGER, size INTEGER,
        PRIMARY KEY (last, stream)
    ) WITHOUT ROWID""",
    "CREATE INDEX blocks_by_stream ON blocks (stream, last)",
    f"PRAGMA user_version = {FORMAT}",
)

_encode = msgspec.json.Encoder().encode

Row = tuple[int, int, str, str, object]  # at, uptime_us, kind, subject, body


class Record(NamedTuple):
    id: int
    at: int  # milliseconds since 1970 UTC, by the gateway's clock
    uptime_us: int  # since the last `start` record, by its monotonic clock
    kind: str
    subject: str
    body: str  # JSON
    stream: int
    link: str


class Tally(Ends):
    """The chain's ends, and the bytes that each stream takes."""

    live: list[int] = msgspec.field(default_factory=lambda: [0] * 3)
    archived: list[int] = msgspec.field(default_factory=lambda: [0] * 3)
    state: int = 0  # a check sum: SQLite would not notice a changed letter in a permit
    # The date that retention goes by. It follows the clock at no more than twice the pace of the
    # time that really passes, so that a wrong date cannot erase years.
    believed_at: int = 0
    believed_uptime_us: int = 0


class Damaged(Unusable):
    """What the file holds cannot be trusted. A full disk, or a lack of rights, is no damage."""


class NoRoom(Unusable):
    """It could not be written."""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # ERROR is a table or a column that is not there.
    broken = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return broken or isinstance(
        error, msgspec.DecodeError | sqlite3.IntegrityError | KeyError | UnicodeDecodeError
    )


def lock(data: Path, remedy: str = "Stop it, or give this one its own --data.") -> IO[bytes]:
    """Make the data folder ours for as long as the returned file is open."""
    try:
        data.mkdir(parents=True, exist_ok=True)
        file = (data / LOCK).open("ab", buffering=0)
    except OSError as error:
        raise Unusable(
            f"The data folder {data} cannot be written: {error.strerror}.",
            "Give another with --data.",
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise Unusable(f"Another gateway is using {data}.", remedy) from None
    return file


def open_for_writing(
    data: Path, site: str, kept: Mapping[str, object] | None = None, alone: bool = False
) -> sqlite3.Connection:
    """A new journal begins with `kept` as its state. `alone`, it needs no room to be opened."""
    path = data / FILE
    with _opening(path), contextlib.ExitStack() as on_failure:
        db = sqlite3.connect(
            path, isolation_level=None, check_same_thread=False, cached_statements=2 * CHUNK
        )
        on_failure.callback(db.close)
        if alone:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            _create(db, site, kept or {})
        if _format(db, path) == 1:
            _chain_format_1(db)
        if (owner := meta(db, "site")) != site:
            raise Unusable(
                f'{path} is the journal of site "{owner}", not of "{site}".',
                "Give each site its own --data.",
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute(f"PRAGMA journal_size_limit = {2**24}")
        # All that a start reads, and the pages that it will write to.
        state(db), used_ids(db)
        if not state_is_whole(db):
            raise Damaged(f"The latches in {path} are not as they were written.", "")
        if path.stat().st_size < CHECKED_BYTES and (found := _first_fault(db)):
            raise Damaged(f"{path} is damaged: {found}.", "")
        db.execute("SELECT * FROM records ORDER BY id DESC LIMIT 1000").fetchall()
        on_failure.pop_all()
    return db


def _first_fault(db: sqlite3.Connection) -> str:
    return str(db.execute("PRAGMA quick_check(1)").fetchone()[0]).removeprefix("ok")


def open_for_reading(data: Path) -> sqlite3.Connection:
    path = data / FILE
    db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)
    if _format(db, path) == 1:
        raise Unusable(f"{path} has format 1.", "Run the gateway on it once: that upgrades it.")
    return db


@contextlib.contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, msgspec.DecodeError, KeyError, UnicodeDecodeError) as error:
        full = getattr(error, "sqlite_errorcode", 0) & 0xFF in (
            sqlite3.SQLITE_FULL,
            sqlite3.SQLITE_IOERR,
            sqlite3.SQLITE_CANTOPEN,
        )
        kind = Damaged if is_damage(error) else NoRoom if full else Unusable
        raise kind(
            f"{path} cannot be opened: {error}.", "Check the disk, and its rights."
        ) from None


@contextlib.contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[Tally]:
    """The tally is stored with whatever else is written, or neither is."""
    with db:  # commits, or rolls back
        db.execute("BEGIN IMMEDIATE")
        yield (found := tally(db))
        db.execute("REPLACE INTO meta VALUES ('tally', ?)", (_encode(found).decode(),))


def _create(db: sqlite3.Connection, site: str, kept: Mapping[str, object]) -> None:
    db.execute("PRAGMA auto_vacuum = INCREMENTAL")
    with db:
        db.execute("BEGIN")
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        db.execute("CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
        db.execute("CREATE TABLE state (key TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID")
        for statement in _SINCE_FORMAT_2:
            db.execute(statement)
        _keep(db, found := Tally(), kept)
        rows = [("site", site), ("id", uuid.uuid4().hex), ("tally", _encode(found).decode())]
        db.executemany("INSERT INTO meta VALUES (?, ?)", rows)


def _chain_format_1(db: sqlite3.Connection) -> None:
    db.execute("REPLACE INTO meta VALUES ('tally', ?)", (_encode(Tally()).decode(),))
    with transaction(db) as found:
        found.state = _sum(db.execute("SELECT * FROM state"))
        db.execute("ALTER TABLE records RENAME TO unchained")
        for statement in _SINCE_FORMAT_2:
            db.execute(statement)
        old = db.execute("SELECT at, uptime_us, kind, subject, body FROM unchained ORDER BY id")
        while rows := old.fetchmany(10_000):
            insert(db, found, [(*row[:4], msgspec.json.decode(row[4])) for row in rows])
        db.execute("DROP TABLE unchained")


def _format(db: sqlite3.Connection, path: Path) -> int:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise Unusable(f"{path} is not a Pasarela journal.", "Give another folder with --data.")
    if not 1 <= (found := int(db.execute("PRAGMA user_version").fetchone()[0])) <= FORMAT:
        raise Unusable(
            f"{path} has format {found}, and this release reads format {FORMAT}.",
            "Run the release that wrote it, or a later one.",
        )
    return found


def append(
    db: sqlite3.Connection, rows: Sequence[Row], kept: Mapping[str, object], sealed: bool = False
) -> Mark | None:
    """With `sealed`, a seal follows the rows, and is returned."""
    with transaction(db) as found:
        insert(db, found, rows)
        _keep(db, found, kept)
        return seal(db, found, *rows[-1][:2]) if sealed and rows else None


def seal(db: sqlite3.Connection, found: Tally, at: int, uptime_us: int, **more: object) -> Mark:
    passed_us = uptime_us - found.believed_uptime_us * (uptime_us >= found.believed_uptime_us)
    believed = found.believed_at or at
    found.believed_at = max(believed, min(at, believed + 2 * passed_us // 1000))
    found.believed_uptime_us = uptime_us
    body = {"heads": found.heads.copy(), "floors": found.floors} | more
    insert(db, found, [(at, uptime_us, "seal", "journal", body)])
    return found.heads[EVENTS]


def insert(db: sqlite3.Connection, found: Tally, rows: Sequence[Row]) -> None:
    id_, sizes = max(found.heads).id, found.live
    ids, links = map(list, zip(*found.heads, strict=True))
    used: list[tuple[str]] = []
    end = 0
    while left := len(rows) - end:
        # In powers of two: SQLite keeps each size's statement, and all 128 would take 9 MiB.
        start, end = end, end + min(CHUNK, 1 << left.bit_length() - 1)
        cells: list[object] = []
        for at, uptime_us, kind, subject, body in rows[start:end]:
            id_ += 1
            stream, text = stream_of(kind, body), _encode(body).decode()
            ids[stream] = id_
            links[stream] = mine = link(links[stream], id_, at, uptime_us, kind, subject, text)
            sizes[stream] += OVERHEAD + len(subject) + len(text)
            cells += (id_, at, uptime_us, kind, subject, text, stream, mine)
            if kind in ("command", "used"):
                used.append((subject,))
        db.execute(_insertion(len(cells) // 8), cells)
    found.heads = [*map(Mark, ids, links)]
    if used:
        db.executemany("INSERT INTO used (jti) VALUES (?)", used)
        db.execute("DELETE FROM used WHERE id <= (SELECT max(id) FROM used) - ?", (REMEMBERED,))


@functools.cache
def _insertion(rows: int) -> str:
    return "INSERT INTO records VALUES " + ",".join(["(?,?,?,?,?,?,?,?)"] * rows)


def _keep(db: sqlite3.Connection, found: Tally, kept: Mapping[str, object]) -> None:
    for key, value in kept.items():
        found.state ^= _sum(db.execute("SELECT * FROM state WHERE key = ?", (key,)))
        if value is None:
            db.execute("DELETE FROM state WHERE key = ?", (key,))
        else:
            db.execute("REPLACE INTO state VALUES (?, ?)", row := (key, _encode(value).decode()))
            found.state ^= _sum([row])


def _sum(rows: Iterable[tuple[str, str]]) -> int:
    found = 0
    for key, body in rows:
        found ^= int.from_bytes(hashlib.sha256(f"{key}\n{body}".encode()).digest()[:6])
    return found


def state_is_whole(db: sqlite3.Connection) -> bool:
    with db:
        db.execute("BEGIN")
        return _sum(db.execute("SELECT * FROM state")) == tally(db).state


def sync(path: Path) -> None:
    """A file, or the names in a folder."""
    file = os.open(path, os.O_RDONLY)
    try:
        os.fsync(file)
    finally:
        os.close(file)


def set_aside(data: Path) -> Path:
    """Move the journal and its archives, untouched, to a new folder, and return that."""
    folder = data / f"set-aside-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    folder.mkdir()
    for name in PARTS:
        with contextlib.suppress(FileNotFoundError):
            (data / name).rename(folder / name)
    return folder


def meta(db: sqlite3.Connection, key: str) -> str:
    return str(dict(db.execute("SELECT * FROM meta"))[key])


def tally(db: sqlite3.Connection) -> Tally:
    return msgspec.json.decode(meta(db, "tally"), type=Tally)


def state(db: sqlite3.Connection) -> dict[str, Any]:
    return {key: msgspec.json.decode(body) for key, body in db.execute("SELECT * FROM state")}


def used_ids(db: sqlite3.Connection) -> list[str]:
    """Of the latest commands, oldest first."""
    return [jti for (jti,) in db.execute("SELECT jti FROM used ORDER BY id")]
