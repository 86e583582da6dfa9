"""Journal records as InfluxDB line protocol."""

import re
from collections.abc import Mapping
from typing import Any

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
}
_TAG_SPECIAL = re.compile(r"([ ,=])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def line(record: Record, site: str) -> str | None:
    """None for a record that is not history."""
    body: dict[str, Any] = msgspec.json.decode(record.body)
    if record.kind == "sample":
        measurement, tag, fields = "points", "point", _sample(body)
        # A first look is no event: at the device's own time it would fall before the outage.
        ms = body["received" if body.get("first") else "ts"]
    elif record.kind in _MEASUREMENTS:
        (measurement, tag), ms = _MEASUREMENTS[record.kind], record.at
        if record.kind == "reply":  # an id is no tag: each would make a series of its own
            record, body["id"] = record._replace(subject=body.pop("user")), record.subject
        fields = {
            name: _flat(name, value)
            for name, value in body.items()
            if value is not None and name != "guidance"
        }
    else:
        return None
    # The record's id fills the digits under the millisecond. So two changes in one millisecond
    # are both kept, and a record that is written again lands on itself.
    ns = ms * 1_000_000 + record.id % 1_000_000
    values = ",".join(f"{name}={_field(value)}" for name, value in fields.items())
    return f"{measurement},{tag}={_tag(record.subject)},site={_tag(site)} {values} {ns}"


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
