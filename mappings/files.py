"""Opens files as people save them: any usual encoding, separator or workbook format."""

import codecs
import contextlib
import csv
import io
import re
import subprocess
import sys
import tomllib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from mappings.problems import Unusable

MAX_FILE_MB = 64
MAX_UNPACKED_MB = 256
WORKBOOK_S = 60
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")

Rows: TypeAlias = Iterator[tuple[int, list[str]]]  # each with its number, from 1

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_MB * 2**20 + 1)
    except OSError as error:
        raise Unusable(
            f"It cannot be read: {error.strerror}.", "Check its path and rights."
        ) from None
    if len(data) > MAX_FILE_MB * 2**20:
        raise Unusable(f"It is larger than {MAX_FILE_MB} MB.", "Split it into several files.")
    return data


def read_text(path: Path) -> str:
    data = _read_bytes(path)
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    if not encodings and re.search(rb"\xc3[\x80-\xbf]", data):  # an accent in UTF-8
        try:
            data.decode()
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise Unusable(
                f"It is UTF-8, but for a character on line {line}.", "Type that one again."
            ) from None
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    raise Unusable("It is not text in a known encoding.", "Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:60]}" if line else ""
        if line and re.search(
            "password|token|secret|key_file|://|@|-----", text.split("\n")[int(line[1]) - 1], re.I
        ):
            shown = ""
        remedy = "Mend that line."
        if "twice" in str(error) or "overwrite" in str(error):
            remedy = "This id or key is a duplicate: rename or remove one of the two."
        elif line and "\xa0" in text.split("\n")[int(line[1]) - 1]:
            remedy = "That line has a no-break space, as pasted text may: type its spaces again."
        raise Unusable(f"It is not valid TOML. {error}{shown}.", remedy) from None


def read_sheets(path: Path) -> Iterator[tuple[str | None, Rows]]:
    """Each sheet of a workbook by name, or the one nameless table of a text file."""
    if path.suffix.lower() in WORKBOOKS:
        yield from _workbook(_read_bytes(path))
    else:
        yield None, _separated(read_text(path))


def _separated(text: str) -> Rows:
    # The header is the first line with four cells or more, and it holds no free text.
    separator = ","
    for line in text.split("\n", 50)[:50]:
        cells = {mark: sum(bool(c.strip()) for c in line.split(mark)) for mark in ",;\t|"}
        if max(cells.values()) >= 4:
            separator = max(cells, key=cells.__getitem__)
            break
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            yield number, [cell.strip() for cell in row]
    except csv.Error as error:
        raise Unusable(
            f"Row {number + 1} cannot be read: {error}.", "Look there for a stray or missing quote."
        ) from None


def _workbook(data: bytes) -> Iterator[tuple[str, Rows]]:
    with contextlib.suppress(zipfile.BadZipFile, NotImplementedError, ValueError):
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_MB * 2**20:
            raise Unusable(f"It unpacks to more than {MAX_UNPACKED_MB} MB.", "Save it as CSV.")
    command = [sys.executable, "-P", "-m", "mappings.workbook"]
    try:
        said = subprocess.run(
            command, input=data, capture_output=True, timeout=WORKBOOK_S, check=True
        )
        sheets: dict[str, list[list[str]]] | str = msgspec.json.decode(said.stdout)
    except subprocess.SubprocessError:
        sheets = "it is damaged, or a sheet reaches too far"
    if isinstance(sheets, str):
        remedy = "Remove any stray cell far from the list, and save it again as xlsx or CSV."
        raise Unusable(f"It cannot be opened as a workbook: {sheets}.", remedy)
    yield from ((name, enumerate(rows, 1)) for name, rows in sheets.items())
