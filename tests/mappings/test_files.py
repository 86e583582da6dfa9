"""A file as people save it reads the same as a clean one."""

import csv
import io
import shutil
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mappings import files, point_list
from mappings.points import Point
from tests.support.sites import SITES, check, load

CLEAN = (SITES / "example/points.csv").read_text()
ROWS = list(csv.reader(io.StringIO(CLEAN)))
SPANISH = "Id,Equipo,Dirección,Tipo,Orden,Escala,Unidad,Banda muerta,Invertir,Mando,Descripción"


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(SITES / "example", tmp_path / "site")


def separated(mark):
    csv.writer(text := io.StringIO(), delimiter=mark).writerows(ROWS)
    return text.getvalue().replace("0.1;", "0,1;").replace(";0.02", ";0,02")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        separated("\t").encode("utf-16"),
        separated(";").encode(),
        ("Lista de puntos, Línea 1\n\n" + CLEAN.replace("\nS1", "\n,,,\n\nS1")).encode(),
        (SPANISH + "\n" + CLEAN.split("\n", 1)[1].replace("true", "Sí")).encode(),
        CLEAN.replace(",", " , ").encode(),
    ],
    ids=["bom", "windows", "unicode text", "semicolons", "title", "spanish", "padded"],
)
def test_a_list_as_it_is_saved(site, data):
    (site / "points.csv").write_bytes(data)
    assert load(site).points == load("example").points


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_site_file_as_it_is_saved(site, encoding):
    text = "\r\n".join((site / "site.toml").read_text().split("\n")[10:])
    (site / "site.toml").write_bytes(text.encode(encoding))
    assert load(site).about == load("example").about


def use_workbook(site):
    text = (site / "site.toml").read_text()
    (site / "site.toml").write_text(text.replace("points.csv", "points.xlsx"))
    return site / "points.xlsx"


def test_a_workbook_with_several_sheets(site):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for name, rows in (("SEAT", ROWS[1:18]), ("Cárcamos", ROWS[18:])):
        sheet = book.create_sheet(name)
        for row in (["Title"], [], ROWS[0], *rows):
            sheet.append(
                [float(c) if c.replace(".", "").isdigit() else c == "true" or c for c in row]
            )
    book.save(use_workbook(site))
    assert load(site).points == load("example").points
    book["Cárcamos"]["C4"] = 40011
    book.save(site / "points.xlsx")
    assert str(check(site).problems[0]).startswith(
        'points.xlsx, sheet "Cárcamos", row 4, column "address"'
    )


def test_an_ambiguous_number_is_not_guessed(site):
    (site / "points.csv").write_text(separated(";").replace("0,1;", "1,000;"))
    assert "could be 1.000 or 1000" in check(site).problems[0].message


def test_input_past_a_limit_is_refused(site, monkeypatch):
    monkeypatch.setattr(point_list, "MAX_POINTS", 10)
    assert "more than 10 points" in check(site).problems[0].message
    with (site / "points.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_MB * 2**20 + 1)
    assert "larger than" in check(site).problems[0].message
    monkeypatch.setattr(files, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(use_workbook(site), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    assert "unpacks to more" in check(site).problems[0].message


SCRAPS = st.sampled_from(
    ['"', "[", "]", "=", ",", "\n", "\0", "-1", "nan", "[]", "{}", "9" * 30, "é", ".", "1e999", "+"]
)


@pytest.mark.parametrize("name", ["site.toml", "points.csv"])
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 3600), st.integers(0, 12), SCRAPS), min_size=1, max_size=3
    )
)
def test_no_damage_gives_a_traceback(tmp_path_factory, name, edits):
    site = shutil.copytree(
        SITES / "example", tmp_path_factory.getbasetemp() / "damaged", dirs_exist_ok=True
    )
    text = (site / name).read_text()
    for at, size, scrap in edits:
        text = text[: at % len(text)] + scrap + text[at % len(text) + size :]
    (site / name).write_text(text)
    checked = check(site)
    assert (checked.site is None) == bool(checked.problems)


@pytest.mark.parametrize(
    ("point", "raw", "value"),
    [
        (Point("p", "d", 1, "uint16", scale=0.1), 59, 5.9),
        (Point("p", "d", 1, "int16", scale=0.01, offset=-273.15), 29465, 21.5),
        (Point("p", "d", 1, "uint64"), 2**64 - 1, 2**64 - 1),
        (Point("p", "d", 1, "bool", invert=True), False, True),
        (Point("p", "d", 1, "position"), 1, "open"),
    ],
)
def test_values_are_scaled_as_they_are_written(point, raw, value):
    assert (point.from_raw(raw), point.to_raw(value)) == (value, raw)


def test_one_stray_byte_does_not_garble_a_utf8_list(site):
    (site / "points.csv").write_bytes(CLEAN.encode().replace(b"Lado", b"L\xe1do"))
    assert "character on line 26" in check(site).problems[0].message
