"""CSV that a spreadsheet opens with its accents, and with no text taken for a formula."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO


def write_csv(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    csv.writer(file).writerows(map(_as_text, row) for row in rows)


def save_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        write_csv(file, rows)


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
