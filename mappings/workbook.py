"""Reads a workbook from standard input, and writes its sheets as JSON.

It is a process of its own, with a limit on its memory: a few bytes can describe a sheet of billions
of cells, and the library then aborts.
"""

import gc
import io
import re
import resource
import sys
import zipfile
from collections.abc import Iterator
from typing import TypeAlias
from xml.etree import ElementTree

import msgspec
from python_calamine import CalamineWorkbook

MEMORY = 3 * 2**30
Merge: TypeAlias = tuple[tuple[int, int], tuple[int, int]]  # its first and last row and column

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_UNCALCULATED = re.compile(rb"<c ([^>]*?)(?: t=\"\w+\")?><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>")


def read(data: bytes) -> dict[str, list[list[str]]]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return dict(_xls(data))
    merges: dict[str, list[Merge]] = {}
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        parts = {name: archive.read(name) for name in archive.namelist()}
        if b"-spanned" in parts.get("content.xml", b""):
            merges = dict(_ods_merges(parts["content.xml"]))
        data = _with_errors_as_text(parts) or data
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        rows = [
            [cell.strip() if type(cell) is str else _text(cell) for cell in row]
            for row in sheet.to_python(skip_empty_area=False)
        ]
        for merge in merges.get(name) or sheet.merged_cell_ranges or ():
            _spread(rows, merge)
        sheets[name] = rows
    return sheets


def _xls(data: bytes) -> Iterator[tuple[str, list[list[str]]]]:
    """By a library that tells an error from an empty cell."""
    import xlrd

    def text(cell: xlrd.sheet.Cell) -> str:
        return "#ERROR" if cell.ctype == xlrd.XL_CELL_ERROR else _text(cell.value)

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=sys.stderr)
    for sheet in book.sheets():
        rows = [list(map(text, row)) for row in sheet.get_rows()]
        for top, below, left, beyond in sheet.merged_cells:
            _spread(rows, ((top, left), (below - 1, beyond - 1)))
        yield sheet.name, rows


def _with_errors_as_text(parts: dict[str, bytes]) -> bytes | None:
    """The library reads #REF!, and a formula with no result, as empty: as a scale of 1, say."""
    mended = {}
    if "content.xml" in parts:
        mended["content.xml"] = parts["content.xml"].replace(b' office:string-value=""', b"")
    for name in (name for name in parts if name.startswith("xl/worksheets/")):
        mended[name] = parts[name].replace(b' t="e"', b' t="str"')
        if b"<f" in mended[name]:
            mended[name] = _UNCALCULATED.sub(
                lambda c: (
                    c[0] if b' t="str"' in c[0] else b'<c %s t="str"><v>#FORMULA</v></c>' % c[1]
                ),
                mended[name],
            )
    if all(parts[name] == mended[name] for name in mended):
        return None
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in (parts | mended).items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _ods_merges(content: bytes) -> Iterator[tuple[str, list[Merge]]]:
    for table in ElementTree.fromstring(content).iter(f"{_ODS}table"):
        found, y = [], 0
        for row in table.iter(f"{_ODS}table-row"):
            x = 0
            for cell in row:
                down, across = (
                    int(cell.get(f"{_ODS}number-{it}-spanned", 1)) for it in ("rows", "columns")
                )
                found += [((y, x), (y + down - 1, x + across - 1))] * (down * across > 1)
                x += int(cell.get(f"{_ODS}number-columns-repeated", 1))
            y += int(row.get(f"{_ODS}number-rows-repeated", 1))
        yield table.get(f"{_ODS}name", ""), found


def _spread(rows: list[list[str]], merge: Merge) -> None:
    """A cell that is merged downwards holds for each row. A row of one wide cell is a title."""
    (top, left), (bottom, right) = merge
    if top < len(rows) and left < len(rows[top]):
        if right - left >= 2 and sum(map(bool, rows[top])) == 1:
            rows[top][left] = ""
        for row in rows[top + 1 : bottom + 1]:
            row[left] = rows[top][left]


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip()


if __name__ == "__main__":
    gc.disable()
    _, hard = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY if hard < 0 else min(MEMORY, hard), hard))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        answer: object = read(sys.stdin.buffer.read())
    except Exception as error:
        answer = str(error) or type(error).__name__
    sys.stdout.buffer.write(msgspec.json.encode(answer))
