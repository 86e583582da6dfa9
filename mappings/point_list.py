"""Reads point lists, and checks each row against its device and against the other rows."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from mappings import cells
from mappings.devices import Device, Location
from mappings.files import Rows, read_sheets
from mappings.points import NUMBERS, Point
from mappings.problems import Place, Unusable, choose, nearest
from mappings.schema import Scope, vet_id

MAX_POINTS = 250_000

_READERS: dict[str, Callable[[str], object]] = {
    "id": vet_id,
    "type": cells.point_type,
    "order": cells.byte_order,
    "scale": cells.scale,
    "offset": cells.number,
    "deadband": cells.deadband,
    "invert": cells.truth,
    "class": cells.point_class,
}
_ONLY_FOR = (
    ("invert", False, ("bool",)),
    ("scale", 1, NUMBERS),
    ("offset", 0, NUMBERS),
    ("deadband", 0, NUMBERS),
)


class PointLists:
    """Fills `scope.points`. A device is None if its protocol is not known."""

    def __init__(self, devices: Mapping[str, Device | None], scope: Scope) -> None:
        self._devices, self._scope, self._found = devices, scope, scope.findings
        self._places: dict[str, Place] = {}
        self._taken: dict[Hashable, list[tuple[int, str, Place]]] = {}
        self._headers: dict[str, str] = {}  # of the sheet in hand, as its author wrote them
        self._rows = 0

    def read(self, name: str) -> None:
        try:
            sheets = read_sheets(self._scope.folder / name)
            is_list = {sheet: self._sheet(Place(name, sheet), rows) for sheet, rows in sheets}
            remedy = f"A list starts with a header row that names {', '.join(cells.REQUIRED)}."
            if not any(is_list.values()):
                raise Unusable("There is no header row.", remedy)
            for sheet in (sheet for sheet in is_list if not is_list[sheet]):
                self._found.warning(Place(name, sheet), "This sheet is not read.", remedy)
        except Unusable as error:
            self._found.problems.append(error.at(Place(name)))
            self._scope.points_complete = False

    def _sheet(self, sheet: Place, rows: Rows) -> bool:
        for number, header in rows:  # title rows may come first
            if len({cells.column(text) for text in header} - {None}) >= 3:
                columns = self._columns(header, Place(sheet.file, sheet.sheet, number))
                break
        else:
            return False
        if not columns:
            self._scope.points_complete = False
            return True
        filled = ((number, row) for number, row in rows if any(row) and row != header)
        listed = list(itertools.islice(filled, MAX_POINTS + 1 - self._rows))
        self._rows += len(listed)
        if self._rows > MAX_POINTS:
            raise Unusable(
                f"The site has more than {MAX_POINTS:,} points.", "Split it between gateways."
            )
        for number, row in listed:
            place = Place(sheet.file, sheet.sheet, number)
            if any(row[len(header) :]):
                remedy = "Put quotes around text and numbers that hold the separator."
                self._found.problem(place, "This row has more cells than the header.", remedy)
            self._row(
                {name: text for name, text in zip(columns, row, strict=False) if name and text},
                place,
            )
        return True

    def _columns(self, header: list[str], place: Place) -> list[str | None]:
        columns = [cells.column(text) for text in header]
        self._headers = {}
        for index, (name, text) in enumerate(zip(columns, header, strict=True)):
            if name in self._headers:
                self._found.problem(place.at(text), "This column stands twice.", "Remove one.")
            elif name:
                self._headers[name] = text
            elif near := nearest(text, [c for c in cells.COLUMNS if c not in columns], 0.75):
                # Ignoring a misspelt "invert" would turn every stop upside down.
                self._found.problem(place.at(text), "Unknown column.", f'Did you mean "{near}"?')
                columns[index], self._headers[near] = near, text
            elif text:
                remedy = choose(text, cells.COLUMNS)
                self._found.warning(place.at(text), "Unknown column: it is not read.", remedy)
        missing = [name for name in cells.REQUIRED if name not in columns]
        for name in missing:
            self._found.problem(place, f'There is no column "{name}".', "Add it to the header.")
        return [] if missing else columns

    def _row(self, row: dict[str, str], place: Place) -> None:
        before = len(self._found.problems)
        values: dict[str, Any] = {}
        for column in cells.REQUIRED:
            if column not in row:
                self._fault(place, column, Unusable("This cell is empty.", "Fill it in."))
        device = self._devices.get(row.get("device", ""))
        for column, text in row.items():
            try:
                if column == "device" and text not in self._devices:
                    near = nearest(text, self._devices)
                    hint = f'Did you mean "{near}"? If not, add' if near else "Add"
                    raise Unusable(f'There is no device "{text}".', f"{hint} it to [devices].")
                if column == "options":
                    values[column] = cells.options(text, device.point_options) if device else {}
                else:
                    values[column] = _READERS.get(column, str)(text)
            except Unusable as error:
                self._fault(place, column, error)
        if kind := values.get("type"):
            for column, default, types in _ONLY_FOR:
                if values.get(column, default) != default and kind not in types:
                    error_ = Unusable(f"It has no meaning for a {kind}.", "Leave the cell empty.")
                    self._fault(place, column, error_)
            for column in ("address", "command"):
                if device and column in row:
                    try:
                        location = device.locate(row[column], kind, column == "command")
                        values[column] = location.address
                        self._claim(row, column, location, place)
                    except Unusable as error:
                        self._fault(place, column, error)
        if (id_ := values.get("id")) is None:
            return
        if (first := self._places.setdefault(id_, place)) is not place:
            duplicate = Unusable(f'Duplicate id "{id_}": it is also at {first}.', "Rename one.")
            self._fault(place, "id", duplicate)
            return
        values["class_"] = values.pop("class", "normal")
        sound = device is not None and len(self._found.problems) == before
        self._scope.points[id_] = Point(**values) if sound else None

    def _claim(self, row: dict[str, str], column: str, location: Location, place: Place) -> None:
        id_ = row.get("id", "")
        for cell, mask in location.cells.items():
            owners = self._taken.setdefault((row["device"], column, cell), [])
            for other_mask, other, other_place in owners:
                if mask & other_mask:
                    raise Unusable(
                        f'{location.address} of "{id_}" clashes with the {column} of "{other}" '
                        f"({other_place}).",
                        "Give each point its own; a wide type takes the addresses that follow.",
                    )
            owners.append((mask, id_, place))

    def _fault(self, place: Place, column: str, error: Unusable) -> None:
        self._found.problems.append(error.at(place.at(self._headers[column])))
