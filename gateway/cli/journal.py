"""`pasarela journal`."""

import fnmatch
import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gateway.cli.common import AsJson, Data, From, SiteName, To, load, open_period
from gateway.journal.events import EVENT_KINDS, KINDS, is_an_event
from gateway.sheets import write_csv
from mappings.problems import Unusable, choose

_UNSAID = {"now", "ts", "received", "position", "guidance", "kept", "digest", "steps", "since"}


def journal(
    name: SiteName,
    data: Data = None,
    start: From = None,
    end: To = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(help='Such as alarm, order or sample; "all" for every record. Repeatable.'),
    ] = None,
    subject: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help='Such as "DV_*". Repeatable.')
    ] = None,
    format_: Annotated[Literal["text", "csv", "jsonl"], typer.Option("--format")] = "text",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it there.")] = None,
    as_json: AsJson = False,
) -> None:
    """List or export a period's sequence of events.

    By default it leaves out measurements, first readings, previews and train positions.
    """
    site = load(name, as_json=as_json)
    for each in set(kind or ()) - KINDS - {"all"}:
        raise typer.BadParameter(choose(each, sorted(KINDS)), param_hint="--kind")
    archive, first, last = open_period(site, data, start, end)
    kinds = () if "all" in (kind or ()) else kind or EVENT_KINDS
    records = archive.records(archive.last_id_by(first - 1), archive.last_id_by(last), kinds)
    if subject:
        records = (r for r in records if any(fnmatch.fnmatchcase(r.subject, p) for p in subject))
    events = ((record, json.loads(record.body)) for record in records)
    if not kind and not subject:
        events = (event for event in events if is_an_event(event[0].kind, event[1]))
    try:
        encoding = "utf-8-sig" if format_ == "csv" else "utf-8"
        file = out.open("x", newline="", encoding=encoding) if out else sys.stdout
    except OSError as error:
        raise Unusable(f"{out}: {error.strerror}.", "Give a new file with --out.") from None
    try:
        if as_json or format_ == "jsonl":
            file.write("[" * as_json)
            for index, (record, body) in enumerate(events):
                line = record._asdict() | {
                    "time": archive.local(record.at).isoformat(),
                    "body": body,
                }
                file.write("," * (as_json and index > 0) + json.dumps(line) + "\n")
            file.write("]\n" * as_json)
        elif format_ == "csv":
            write_csv(file, [("id", "time", "device_time", "kind", "subject", "value", "details")])
            rows = (
                (
                    r.id,
                    archive.shown(r.at),
                    archive.shown(b["ts"]) if "ts" in b else "",
                    r.kind,
                    r.subject,
                    b.get("value"),
                    _said(b),
                )
                for r, b in events
            )
            write_csv(file, rows)
        else:
            for r, body in events:
                file.write(
                    f"{archive.shown(r.at)}  {r.kind:12} {_plain(r.subject):24} {_said(body)}\n"
                )
        file.flush()
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _said(body: dict[str, Any]) -> str:
    shown = {k: v for k, v in body.items() if k not in _UNSAID and v not in (None, "", [], {})}
    return " ".join(f"{key}={_plain(value)}" for key, value in shown.items())


def _plain(value: object) -> str:
    """With no control character for a terminal to obey."""
    simple = isinstance(value, str) and value.isprintable() and " " not in value
    return str(value) if simple else json.dumps(value, ensure_ascii=False, separators=(",", ":"))
