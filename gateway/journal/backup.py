"""Copies a journal and its archives, beside a running gateway too, and puts such a copy back."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from gateway.journal import store
from gateway.journal.chain import Mark
from gateway.journal.reader import ARCHIVE, Reader
from gateway.journal.store import CURSOR
from gateway.journal.tampering import inspect
from gateway.journal.writer import UNCONFIRMED
from mappings.problems import Unusable
from mappings.samples import now_ms

ATTEMPTS = 3


class Copy(NamedTuple):
    records: int
    head: Mark | None
    broken_at: int | None  # the first record that is not as it was written
    kept: dict[str, Any]
    set_aside: Path | None = None


def back_up(site: str, data: Path, out: Path) -> Copy:
    """`out` appears only once it is whole. It is a data folder itself."""
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise Unusable(f"{out} exists already.", "Give a new folder with --out.")
    with _writing(out):
        out.absolute().parent.mkdir(parents=True, exist_ok=True)
        with _draft(out.absolute().parent) as draft:
            copy = _copy(site, data, draft)
            draft.rename(out)
        store.sync(out.absolute().parent)
    return copy


def restore(site: str, backup: Path, data: Path, latches: bool) -> Copy:
    """What was in `data` is set aside. The copy is older than the line, so it starts in doubt."""
    if not (backup / store.FILE).is_file():
        raise Unusable(
            f"{backup} is not a backup: it has no {store.FILE}.",
            "Give the folder that `pasarela backup --out` wrote.",
        )
    with store.lock(data, "Stop it, and restore again."), _writing(data), _draft(data) as draft:
        copy = _copy(site, backup, draft)
        dropped = {key: None for key in copy.kept if not latches and key.startswith("logic/")}
        with contextlib.closing(store.open_for_writing(draft, site)) as db:
            row = (now_ms(), 0, "restored", site, {"latches": latches})
            store.append(db, [row], dropped | dict(UNCONFIRMED), sealed=True)
        aside = store.set_aside(data) if any((data / it).exists() for it in store.PARTS) else None
        (data / CURSOR).unlink(missing_ok=True)
        for name in (ARCHIVE, CURSOR, store.FILE):
            with contextlib.suppress(FileNotFoundError):
                (draft / name).rename(data / name)
        store.sync(data)
    return copy._replace(set_aside=aside)


def state_of(data: Path) -> dict[str, Any] | None:
    """None if it cannot be read, which is often why a backup is restored."""
    with (
        contextlib.suppress(Unusable, sqlite3.Error, msgspec.DecodeError, UnicodeDecodeError),
        contextlib.closing(store.open_for_reading(data)) as db,
    ):
        return store.state(db)
    return None


def _copy(site: str, data: Path, folder: Path) -> Copy:
    with contextlib.suppress(FileNotFoundError):  # first, so that it is behind the journal
        shutil.copyfile(data / CURSOR, folder / CURSOR)
    with contextlib.closing(Reader(data)) as source:
        if source.site != site:
            raise Unusable(
                f'{data} is of site "{source.site}", not of "{site}".', "Name that site."
            )
        for _ in range(ATTEMPTS):  # retention may remove an archive between the two steps
            with contextlib.closing(sqlite3.connect(folder / store.FILE)) as db:
                source.db.backup(db)
                db.execute("PRAGMA journal_mode = DELETE")  # so that it reads on any medium
                names = [Path(it).name for (it,) in db.execute("SELECT DISTINCT file FROM blocks")]
            if not [name for name in names if not _copy_archive(data, folder, name)]:
                break
    for path in (*folder.rglob("*"), folder):
        store.sync(path)
    with contextlib.closing(Reader(folder)) as copied:
        found = inspect(copied)
        broken_at = found.breaks[0].record if found.breaks else None
        return Copy(found.records, found.head, broken_at, store.state(copied.db))


def _copy_archive(data: Path, folder: Path, name: str) -> bool:
    (folder / ARCHIVE).mkdir(exist_ok=True)
    try:
        shutil.copyfile(data / ARCHIVE / name, folder / ARCHIVE / name)
    except FileNotFoundError:
        return False
    return True


@contextlib.contextmanager
def _draft(parent: Path) -> Iterator[Path]:
    draft = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=parent))
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise Unusable(
            f"The copy to {folder} has failed: {getattr(error, 'strerror', None) or error}.",
            "Check the room and the rights on both sides. Nothing was overwritten.",
        ) from None
