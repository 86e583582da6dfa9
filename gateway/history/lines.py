"""Journal records as InfluxDB line protocol."""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from gateway.journal.store import Record
from mappings.samples import POSITIONS

MAX_TEXT = 10_000

# By the kind of record: the measurement, and the tag that holds the subject.
_MEASUREMENTS = {
    "zone": ("zones", "zone"),
    "section": ("sections", "section"),
    "gap": ("gaps", "gap"),
    "station": ("stations", "station"),
    "device": ("devices", "device"),
    "alarm": ("alarms", "alarm"),
    "sump": ("sumps", "sump"),
    "train": ("trains", "train"),
    "tyre": ("tyres", "train"),
    "sequence": ("sequences", "sequence"),
    "permits": ("permits", "section"),
    "test": ("tests", "zone"),
    "restrictions": ("restrictions", "line"),
    "reply": ("commands", "user"),
    "order": ("orders", "subject"),
    "outcome": ("outcomes", "subject"),
    "health": ("health", "line"),
}
_TAG_SPECIAL = re.compile(r"([ ,=])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


class Row(NamedTuple):
    measurement: str
    tags: tuple[tuple[str, str], ...]
    fields: Mapping[str, object]
    ns: int

    def line(self, site: str) -> str:
        values = ",".join(f"{name}={_field(value)}" for name, value in self.fields.items())
        return f"{_series(self.measurement, self.tags, site)} {values} {self.ns}"


def stamp(ms: int, record: Record) -> int:
    """The record's id fills the digits under the millisecond.

    So two changes in one millisecond are both kept, and a row that is sent again lands on itself.
    """
    return ms * 1_000_000 + record.id % 1_000_000


def own_row(record: Record, body: Mapping[str, Any]) -> Iterator[Row]:
    """None for a record that is not history."""
    if record.kind == "sample":
        # A first look is no event: at the device's own time it would fall before the outage.
        ms = body["received" if body.get("first") else "ts"]
        yield Row("points", (("point", record.subject),), _sample(body), stamp(ms, record))
    elif record.kind in _MEASUREMENTS:
        (measurement, tag), subject = _MEASUREMENTS[record.kind], record.subject
        fields = {
            name: _flat(name, value)
            for name, value in body.items()
            if value is not None and name != "guidance"
        }
        if record.kind == "reply":  # an id is no tag: each would make a series of its own
            subject, fields["id"] = str(fields.pop("user")), subject
        elif record.kind == "health":  # a panel can show a field, and not a row's time
            fields["at"] = record.at
        yield Row(measurement, ((tag, subject),), fields, stamp(record.at, record))


@functools.lru_cache(maxsize=2**17)
def _series(measurement: str, tags: tuple[tuple[str, str], ...], site: str) -> str:
    return ",".join([measurement, *(f"{k}={_tag(v)}" for k, v in (*tags, ("site", site)))])


def _sample(body: Mapping[str, Any]) -> dict[str, object]:
    fields: dict[str, object] = {"quality": body["quality"]}
    if isinstance(value := body["value"], str):
        fields["text"] = value
        if body.get("position"):
            fields["value"] = float(POSITIONS.index(value))
    elif value is not None:
        fields["value"] = float(value)
    if body["flags"]:
        fields["flags"] = ",".join(body["flags"])
    return fields


def _flat(name: str, value: object) -> object:
    """A field's type must never vary, so an order's value is always text."""
    if isinstance(value, list) and name != "items" and all(isinstance(v, str) for v in value):
        return ",".join(value)
    if isinstance(value, dict | list) or (name == "value" and not isinstance(value, str)):
        return msgspec.json.encode(value).decode()
    return value


def _field(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return repr(float(value))
    text = _CONTROL.sub(" ", str(value)[:MAX_TEXT])
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _tag(text: str) -> str:
    return _TAG_SPECIAL.sub(r"\\\1", _CONTROL.sub(" ", text).replace("\\", "/"))
