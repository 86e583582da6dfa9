"""`pasarela init` and `pasarela diff`."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from gateway.cli.common import AsJson, count, load, program
from mappings.problems import Unusable
from mappings.schema import vet_id


def init(
    folder: Path,
    id_: Annotated[str | None, typer.Option("--id", help="[default: the folder's name]")] = None,
) -> None:
    """Write a small, commented site in monitor mode."""
    try:
        id_ = vet_id(id_ or folder.resolve().name)
    except Unusable as error:
        raise typer.BadParameter(str(error), param_hint="--id") from None
    starter = files("gateway.commissioning") / "starter"
    for name in ("site.toml", "points.csv"):
        if (folder / name).exists():
            raise Unusable(f"{folder / name} exists already.", "Give an empty or a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("site.toml", "points.csv"):
            text = (starter / name).read_text("utf-8").replace("@ID@", id_)
            (folder / name).write_text(text, "utf-8-sig" if name.endswith("csv") else "utf-8")
    except OSError as error:
        raise Unusable(f"{folder} cannot be written: {error.strerror}.", "Give another.") from None
    print(f"Wrote {folder / 'site.toml'} and its points.csv. Next:\n  {program()} check {folder}")


def diff(old: str, new: str, as_json: AsJson = False) -> None:
    """List what changed between two versions of a site, and what needs testing again."""
    from gateway.commissioning.differences import differences

    found = differences(load(old, as_json=as_json), load(new, as_json=as_json))
    parts = {
        "Points": found.points,
        "Layout": found.layout,
        "Cause and effect": found.cause_and_effect,
    }
    if as_json:
        print(msgspec.json.encode(found).decode())
    elif not any(parts.values()):
        print("Nothing has changed.")
    else:
        for title, changes in parts.items():
            print(f"{title}: {count(len(changes), 'change')}")
            for it in changes:
                keys = (f"{key} {_shown(a)} → {_shown(b)}" for key, (a, b) in it.keys.items())
                where = f"{it.table}." * (title == "Layout")
                print(f"  {where}{it.id}: {'; '.join(keys) or it.what}")
        print(f"To test again: {count(len(found.retest), 'point')}")
        print(*(f"  {point} ({why})\n" for point, why in found.retest.items()), sep="", end="")
    raise typer.Exit(any(parts.values()))


def _shown(value: object) -> str:
    return "none" if value in (None, "") else json.dumps(value, ensure_ascii=False)
