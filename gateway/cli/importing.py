"""`pasarela import`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import protocols
from gateway.cli.common import AsJson, count
from gateway.sheets import save_csv
from mappings.problems import Unusable, choose
from mappings.schema import vet_id

_QUESTIONS = {
    "counting": (
        "How are addresses counted: from 0, from 1, or as 40001 (modicon)?",
        "0 1 modicon",
    ),
    "table": (
        "Which table are they in: holding or input registers, coils or inputs?",
        "hr ir coil di",
    ),
    "factor": (
        "Is the value the raw number times the factor, or divided by it?",
        "multiplies divides",
    ),
}


def import_(
    file: Path,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new list, as CSV.")],
    device: Annotated[str, typer.Option(help="Its id in the site, unless a column gives one.")],
    protocol: str = "modbus",
    map_: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="OURS=THEIRS", help="Correct a column; empty drops it."),
    ] = None,
    type_: Annotated[
        list[str] | None, typer.Option("--type", metavar="THEIRS=OURS", help="Name a type.")
    ] = None,
    counting: Literal["0", "1", "modicon"] | None = None,
    table: Literal["hr", "ir", "coil", "di"] | None = None,
    factor: Literal["multiplies", "divides"] | None = None,
    order: Annotated[
        Literal["ABCD", "CDAB", "BADC", "DCBA"], typer.Option(help="Where a type names none.")
    ] = "ABCD",
    commands: Annotated[
        bool, typer.Option("--commands", help="Give writable points a command address.")
    ] = False,
    sheet: str | None = None,
    header_row: Annotated[int | None, typer.Option(min=1)] = None,
    as_json: AsJson = False,
) -> None:
    """Turn a vendor's point list into ours. It guesses no address and no factor."""
    from gateway.commissioning.vendor_columns import corrected, find_table
    from gateway.commissioning.vendor_rows import COLUMNS, Answers, Converter, Skipped

    kinds, stream = protocols.device_kinds(), sys.stderr if as_json else sys.stdout
    if protocol not in kinds:
        raise typer.BadParameter(choose(protocol, kinds), param_hint="--protocol")
    skipped_path = out.with_name(f"{out.stem}-skipped.csv")
    if out.exists() or out.suffix.lower() != ".csv":
        raise typer.BadParameter("Name a .csv file that does not exist yet.", param_hint="--out")
    try:
        found = find_table(file, sheet, header_row)
    except Unusable as error:
        raise Unusable(f"{file}: {error.message}", error.remedy) from None
    mapping = corrected(found.header, map_ or [])
    names = {ours: "+".join(found.header[i] for i in columns) for ours, columns in mapping.items()}
    used = {index for columns in mapping.values() for index in columns}
    unread = [text for i, text in enumerate(found.header) if text and i not in used]
    print(
        f"{count(len(found.rows), 'row')}{f' in sheet {found.sheet}' * bool(found.sheet)}.",
        file=stream,
    )
    print(*(f"  {ours:12} ← {theirs}" for ours, theirs in names.items()), sep="\n", file=stream)
    for what, left in (("Columns", unread), ("Sheets", found.other_sheets)):
        print(f"{what} not read: {', '.join(left)}.\n" * bool(left), end="", file=stream)
    if "address" not in mapping:
        raise typer.BadParameter("Name the addresses' column: address=HEADER.", param_hint="--map")

    def cells(meaning: str) -> list[str]:
        return [
            row[i]
            for _, row in found.rows
            for i in mapping.get(meaning, ())
            if row[i : i + 1] not in ([], [""])
        ]

    given: dict[str, Any] = {"counting": counting, "table": table, "factor": factor}
    bare = protocol == "modbus" and any(
        ":" not in text for text in cells("address") + cells("command")
    )
    for key, (question, answers) in _QUESTIONS.items():
        needed = {"counting": bare, "table": bare and given["counting"] != "modicon"}.get(
            key, any(text not in ("1", "1.0", "1,0") for text in cells("factor"))
        )
        while needed and given[key] not in answers.split():
            if not sys.stdin.isatty():
                raise typer.BadParameter(
                    f"{question} Give one of: {answers}.", param_hint=f"--{key}"
                )
            print(f"{question} [{answers.replace(' ', '/')}] ", end="", file=stream, flush=True)
            given[key] = input().strip()

    kind = kinds[protocol]
    blank: Any = {
        name: None for name in kind.__struct_fields__ if name in ("host", "url", "security")
    }
    types = {a.strip().lower(): b.strip() for a, _, b in (it.rpartition("=") for it in type_ or ())}
    known = Answers(
        vet_id(device),
        kind(protocol=protocol, **blank),
        **given,
        order=order,
        types=types,
        commands=commands,
    )
    points, skipped = Converter(found, mapping, known).convert()
    try:
        save_csv(out, [COLUMNS, *([point.get(column) for column in COLUMNS] for point in points)])
        if skipped:
            save_csv(skipped_path, [Skipped._fields, *skipped])
    except OSError as error:
        raise Unusable(f"{error.filename}: {error.strerror}.", "Give another with --out.") from None
    for it in skipped:
        print(f"Row {it.row}{f', column {it.column}' * bool(it.column)}: {it.reason}", file=stream)
    left_out = f"; {len(skipped):,} not, each explained in {skipped_path}" * bool(skipped)
    print(f"{count(len(points), 'row')} converted into {out}{left_out}.", file=stream)
    if as_json:
        about = {"mapping": names, "rows": len(found.rows), "converted": len(points)}
        print(json.dumps(about | {"skipped": [it._asdict() for it in skipped]}))
    raise typer.Exit(bool(skipped) or not points)
