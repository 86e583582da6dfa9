"""How far the InfluxDB feed has come."""

import contextlib
from pathlib import Path

import msgspec

from gateway.journal.reader import Reader
from gateway.journal.store import CURSOR
from mappings.problems import Unusable


class Cursor(msgspec.Struct):
    """How far one journal has been written to one database. For any other pair, it starts over."""

    journal: str
    url: str
    bucket: str
    record: int = 0
    rejections: int = 0


def backlog(data: Path) -> int | None:
    """The records that it has yet to write; None if the journal cannot be read."""
    written = 0
    with contextlib.suppress(OSError, msgspec.DecodeError):
        written = msgspec.json.decode((data / CURSOR).read_bytes(), type=Cursor).record
    with contextlib.suppress(Unusable), contextlib.closing(Reader(data)) as journal:
        return max(0, last.id - written) if (last := journal.latest()) else 0
    return None
