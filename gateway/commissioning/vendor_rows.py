"""Turns each row of a vendor's table into a point of ours, or says why it cannot."""

import math
import re
from collections.abc import Hashable, Mapping
from decimal import Decimal
from typing import Literal, NamedTuple

from gateway.commissioning.vendor_columns import VendorTable, plain
from mappings import cells
from mappings.devices import Device
from mappings.point_list import MAX_POINTS
from mappings.points import NUMBERS, TYPES
from mappings.problems import Unusable, nearest

COLUMNS = [name for name in cells.COLUMNS if name not in ("deadband", "class", "options")]
_SUFFIXES = {"be": "ABCD", "le": "DCBA", "sw": "CDAB"}
_AMBIGUOUS = ("int", "uint", "long", "ulong")  # 16 bits in a PLC's manual, and 32 in C
_WRITABLE = ("yes", "y", "true", "1", "x", "si", "rw", "r/w", "w", "read/write")


class Answers(NamedTuple):
    device: str
    settings: Device
    counting: Literal["0", "1", "modicon"] | None = None  # None: every address names its table
    table: str | None = None
    factor: Literal["multiplies", "divides"] | None = None
    order: str = "ABCD"
    types: Mapping[str, str] = {}  # by the vendor's name, in lower case
    commands: bool = False


class Skipped(NamedTuple):
    row: int
    column: str
    reason: str
    cells: str


class Converter:
    def __init__(
        self, table: VendorTable, mapping: Mapping[str, list[int]], answers: Answers
    ) -> None:
        self._table, self._mapping, self._answers = table, mapping, answers
        self._column = ""  # the one in hand, to blame
        addresses = [
            row[i] for _, row in table.rows for i in mapping.get("address", ()) if i < len(row)
        ]
        # A workbook's number cell drops a last zero: bit 10 reads as 1, and bit 0 as none.
        bits = [it[1] for text in addresses if (it := re.fullmatch(r"[0-9]+\.([0-9]+)", text))]
        self._zeros_lost = bool(table.sheet and bits and not any(it[-1] == "0" for it in bits))
        self._ids: set[str] = set()
        self._taken: dict[tuple[str, Hashable], list[tuple[int, int]]] = {}

    def convert(self) -> tuple[list[dict[str, object]], list[Skipped]]:
        if len(self._table.rows) > MAX_POINTS:
            raise Unusable(f"It has more than {MAX_POINTS:,} rows.", "Split it.")
        points, skipped = [], []
        for number, row in self._table.rows:
            try:
                points.append(self._point(number, row))
            except Unusable as error:
                headers = (self._table.header[i] for i in self._mapping.get(self._column, ()))
                text = " | ".join(filter(None, row))[:300]
                skipped.append(Skipped(number, "+".join(headers), str(error), text))
        return points, skipped

    def _point(self, number: int, row: list[str]) -> dict[str, object]:
        def cell(meaning: str) -> str:
            self._column = meaning
            parts = (row[i] for i in self._mapping.get(meaning, ()) if i < len(row))
            return " ".join(" ".join(parts).split())

        answers = self._answers
        if any(text.casefold() in ("reserved", "reservado", "spare", "reserva") for text in row):
            self._column = ""
            raise Unusable("The vendor marks it as reserved.", "There is nothing to map.")
        if not cell("address"):
            raise Unusable("It has no address.", "If it is a heading or a note, nothing is lost.")
        type_, order, size = self._type(cell("type") or answers.types.get("", ""))
        said = cell("order") and cells.byte_order(cell("order"))
        if said and order and said != order:
            raise Unusable(f"Its type says {order}, not {said}.", "Find out which is right.")
        order = said or order or answers.order
        if answers.settings.protocol == "modbus" and (length := cell("length")):
            registers = cells.whole_number(length) or 0
            if type_ == "string" and size in (0, registers, 2 * registers, 2 * registers - 1):
                size = registers  # its type may count letters
            elif type_ == "string" or (type_ in NUMBERS and registers != int(type_[-2:]) // 16):
                remedy = "Find out which is right; --map length= ignores this column."
                raise Unusable(f"This {type_} does not take {length} registers.", remedy)
        bit = cell("bit") if type_ == "bool" else ""
        text = self._address(cell("address") + f".{bit}" * bool(bit), type_, size)
        doubtful = type_ == "bool" and not bit and re.fullmatch(r"[hi]r:[0-9]+(\.1)?", text)
        if doubtful and self._zeros_lost and ":" not in cell("address"):
            remedy = "Save the sheet as CSV, which keeps what its cells show."
            raise Unusable("The workbook may have dropped a 0 from the end of its bit.", remedy)
        location = answers.settings.locate(text, type_, False)
        point: dict[str, object] = {"address": location.address, "type": type_}
        point |= {"order": order} if order != "ABCD" and type_ in NUMBERS else {}
        if type_ in NUMBERS:
            if (factor := cells.scale(cell("factor") or "1")) != 1:
                inverse = float(1 / Decimal(repr(factor)))
                if not math.isfinite(inverse):
                    raise Unusable(f"{factor} is too small for a factor.", "Check it.")
                point["scale"] = factor if answers.factor == "multiplies" else inverse
            if offset := cells.number(cell("offset") or "0"):
                if (at := re.match(r"[hi]r:([0-9]+)", text)) and offset - int(at[1]) in (0, 1):
                    remedy = "If it is, --map offset= ignores this column."
                    raise Unusable("Its offset looks like its address.", remedy)
                point["offset"] = offset
        elif type_ == "bool" and cell("invert") and cells.truth(cell("invert")):
            point["invert"] = "true"
        if answers.commands and (cell("command") or plain(cell("writable")).lower() in _WRITABLE):
            text = (
                self._address(cell("command"), type_, size)
                if cell("command")
                else str(location.address)
            )
            point["command"] = answers.settings.locate(text, type_, True).address

        device = _slug(cell("device")) or answers.device
        self._column = "address"
        for key, mask in location.cells.items():
            for other_mask, other_row in self._taken.get((device, key), ()):
                if mask & other_mask:
                    raise Unusable(
                        f"{location.address} overlaps row {other_row}.",
                        "Ask the vendor which holds.",
                    )
        for key, mask in location.cells.items():
            self._taken.setdefault((device, key), []).append((mask, number))
        id_ = base = _slug(cell("id")) or _slug(cell("description")) or device
        for suffix in (_slug(str(location.address)), *range(2, len(self._ids) + 3)):
            if id_ not in self._ids:
                break
            id_ = f"{base}_{suffix}"[-128:]
        self._ids.add(id_)
        unit, description = cell("unit"), cell("description")
        if "=" in unit or len(unit) > 20:  # a list of states is no unit
            unit, description = "", f"{description} ({unit})".strip()
        return point | {"id": id_, "device": device, "unit": unit, "description": description}

    def _type(self, text: str) -> tuple[str, str, int]:
        """Its type, the byte order that its name gives, and a string's registers."""
        word = self._answers.types.get(text.lower(), text).lower()
        word = "float32" if word == "single" else word
        remedy = f'Say what it is, such as --type "{text}={nearest(word, TYPES) or "int16"}".'
        if not word:
            raise Unusable("It has no type.", remedy)
        if word in _AMBIGUOUS:
            raise Unusable(f'"{text}" could have 16 or 32 bits.', remedy)
        if form := re.fullmatch(r"(?:string|str|ascii)(?: ?[\[(]?([0-9]{1,3})[\])]?)?", word):
            return "string", "", int(form[1] or 0)
        for name, order in ((word, ""), (word[:-2], _SUFFIXES.get(word[-2:]))):
            try:
                if order is not None:
                    return cells.point_type(name), order, 0
            except Unusable:
                continue
        raise Unusable(f'"{text}" is not a type.', remedy)

    def _address(self, text: str, type_: str, size: int) -> str:
        answers = self._answers
        if answers.settings.protocol != "modbus" or ":" in text:
            return text
        register, bit = text.rsplit(".", 1) if type_ == "bool" and "." in text else (text, "")
        if (start := cells.whole_number(register)) is None:
            raise Unusable(f'"{text}" is not one address.', "Write its first register alone.")
        table = answers.table
        if answers.counting == "modicon":
            digit, start = divmod(
                start, 100_000 if len(register.partition(".")[0]) >= 6 else 10_000
            )
            if not (table := {0: "coil", 1: "di", 3: "ir", 4: "hr"}.get(digit)):
                raise Unusable(f'"{text}" is not a Modicon address.', "Check --counting.")
        if (start := start - (answers.counting != "0")) < 0:
            raise Unusable(f'"{text}" cannot be counted from 1.', "Check --counting.")
        if type_ == "string" and not size:
            raise Unusable("This string has no length.", "Map the column that gives its registers.")
        bit = "" if table in ("coil", "di") and not bit.strip("0") else bit
        return (
            f"{table}:{start}"
            + f".{bit}" * bool(bit)
            + f"-{start + size - 1}" * (type_ == "string")
        )


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", plain(text)).strip("_.-")[:100]
