"""The journals against each other and against InfluxDB, by the formats in the manual."""

import contextlib
import json
import sqlite3
import urllib.request
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlencode

Event: TypeAlias = tuple[str, str, int]  # measurement, subject, millisecond

STORED = {
    "sample": ("points", "point"), "zone": ("zones", "zone"), "section": ("sections", "section"),
    "gap": ("gaps", "gap"), "station": ("stations", "station"), "device": ("devices", "device"),
    "alarm": ("alarms", "alarm"), "sump": ("sumps", "sump"), "train": ("trains", "train"),
    "tyre": ("tyres", "train"), "permits": ("permits", "section"), "reply": ("commands", "user"),
    "restrictions": ("restrictions", "line"), "order": ("orders", "subject"),
    "outcome": ("outcomes", "subject"), "health": ("health", "line"),
}  # fmt: skip


def query(data: Path, sql: str, *arguments: object) -> list[Any]:
    uri = f"{(data / 'journal.sqlite').as_uri()}?mode=ro"
    with contextlib.closing(sqlite3.connect(uri, uri=True, timeout=30)) as db:
        return db.execute(sql, arguments).fetchall()


def last_record(data: Path) -> int:
    return query(data, "SELECT max(id) FROM records")[0][0] or 0


def fed(data: Path) -> int:
    with contextlib.suppress(OSError):
        return json.loads((data / "influxdb-cursor.json").read_text())["record"]
    return 0


def recorded(data: Path, until: int) -> Iterator[tuple[bool, Event]]:
    """Each with whether it is one of the records up to `until`."""
    for id_, at, kind, subject, text in query(
        data, "SELECT id, at, kind, subject, body FROM records"
    ):
        if kind in STORED:
            body = json.loads(text) if kind in ("sample", "reply") else {}
            if kind == "sample":
                at = body["received" if body.get("first") else "ts"]
            yield id_ <= until, (STORED[kind][0], body.get("user", subject), at)


def stored(url: str, database: str) -> Iterator[Event]:
    for measurement, tag in STORED.values():
        asked = {"db": database, "q": f'SELECT * FROM "{measurement}"', "epoch": "ns"}
        with urllib.request.urlopen(f"{url}/query?{urlencode(asked)}", timeout=120) as answer:
            for series in json.load(answer)["results"][0].get("series", ()):
                column = series["columns"].index(tag)
                yield from ((measurement, it[column], it[0] // 10**6) for it in series["values"])


def compare(
    url: str, database: str, ends: dict[Path, int]
) -> tuple[int, Counter[Event], Counter[Event]]:
    """How many events the journals hold up to `ends`, those lost, and those doubled or made up."""
    rows = Counter(stored(url, database))  # first: the journals then hold all that it has
    events = [it for data, until in ends.items() for it in recorded(data, until)]
    due = Counter(event for is_due, event in events if is_due)
    return due.total(), due - rows, rows - Counter(event for _, event in events)


def run_twice(folders: Iterable[Path]) -> list[str]:
    """The commands that the logic was given to run more than once, in any journal."""
    sql = """SELECT json_extract(body, '$.command') FROM records WHERE kind = 'judged'
        AND json_extract(body, '$.now') IS NOT NULL AND json_array_length(body, '$.refusals') = 0"""
    runs = Counter(command for data in folders for (command,) in query(data, sql))
    return [command for command, times in runs.items() if times > 1]
