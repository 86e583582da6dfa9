"""Finds the table in a vendor's file, and proposes what each of its columns is."""

import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from mappings.files import read_sheets
from mappings.problems import Unusable, choose

# Each with the headers that mean it, the likeliest first.
MEANINGS = {
    "address": "address direccion register registro ioa nodeid node adresse addr modbusaddress "
    "registeraddress startaddress",
    "bit": "bit",
    "type": "type tipo datatype tipodedato format formato datentyp",
    "id": "id identificador tag tagname etiqueta name nombre signal senal",
    "description": "description descripcion beschreibung text texto meaning comment comentario",
    "factor": "factor scalefactor scale escala multiplier multiplicador gain divisor scaling",
    "offset": "offset desplazamiento",
    "unit": "unit units unidad unidades einheit uom",
    "length": "len length longitud size words registers",
    "writable": "writable writeable access acceso rw",
    "device": "device equipo dispositivo",
    "order": "order byteorder orden",
    "invert": "invert invertir negado",
    "command": "command mando comando",
}


class VendorTable(NamedTuple):
    sheet: str | None
    header: list[str]
    rows: list[tuple[int, list[str]]]  # those that are not blank, each with its number
    other_sheets: list[str]


def plain(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def propose(header: list[str]) -> dict[str, list[int]]:
    """By a whole header, or else by its last word, as in "dbus-unit"."""
    whole = [re.sub(r"[^a-z0-9]", "", re.sub(r"\(.*", "", plain(text).lower())) for text in header]
    last = [re.split(r"[^a-z]+", plain(text).lower().strip())[-1] for text in header]
    found: dict[str, list[int]] = {}
    for names in (whole, last):
        for meaning, words in MEANINGS.items():
            free = (names.index(w) for w in words.split() if w in names)
            index = next((i for i in free if [i] not in found.values()), None)
            # "service name" and "unit id" do not name a point.
            if index is not None and meaning not in found and (names is whole or meaning != "id"):
                found[meaning] = [index]
    return found


def find_table(path: Path, sheet: str | None, header_row: int | None) -> VendorTable:
    sheets = {name: list(rows) for name, rows in read_sheets(path)}
    if sheet and sheet not in sheets:
        raise Unusable(f'{path} has no sheet "{sheet}".', choose(sheet, map(str, sheets)))
    candidates = [
        (len(propose(row)), -order, -number, name)
        for order, name in enumerate([sheet] if sheet else sheets)
        for number, row in (
            sheets[name][header_row - 1 : header_row] if header_row else sheets[name][:50]
        )
    ]
    score, _, number, name = max(candidates, key=lambda it: it[:3], default=(0, 0, 0, None))
    if not candidates or (score < 2 and not header_row):
        raise Unusable(
            f"No header row was found in {path}.", "Name it with --sheet and --header-row."
        )
    header = sheets[name][-number - 1][1]
    rows = [(n, row) for n, row in sheets[name][-number:] if any(row)]
    if others := [n for n, row in sheets[name] if _is_another_header(row, header)]:
        if not header_row:
            places = ", ".join(map(str, sorted([-number, *others])[:20]))
            raise Unusable(
                f"It has tables with different headers, in rows {places}.",
                "Import one at a time, with --header-row.",
            )
        end = min((n for n in others if n > header_row), default=math.inf)
        rows = [(n, row) for n, row in rows if n < end]
    return VendorTable(name, header, rows, [str(other) for other in sheets if other != name])


def _is_another_header(row: list[str], header: list[str]) -> bool:
    if not (set(row) & set(header)) - {""} or any(text.isdigit() for text in row):
        return False
    return {"address", "type"} <= (found := propose(row)).keys() and found != propose(header)


def corrected(header: list[str], corrections: list[str]) -> dict[str, list[int]]:
    """Each is MEANING=HEADER. Several headers may be joined by "+", and none drops it."""
    mapping, names = propose(header), [text.casefold() for text in header]
    for correction in corrections:
        meaning, _, text = correction.partition("=")
        if meaning not in MEANINGS:
            raise Unusable(f'"{meaning}" is not a column of ours.', choose(meaning, MEANINGS))
        parts = [text] if text.casefold() in names else text.split("+")
        for part in parts:
            if part and part.casefold() not in names:
                raise Unusable(
                    f'The list has no column "{part}".', choose(part, filter(None, header))
                )
        mapping[meaning] = [names.index(part.casefold()) for part in parts if part]
    return {meaning: columns for meaning, columns in mapping.items() if columns}
