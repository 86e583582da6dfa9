import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mappings import point_list
from tests.support.sites import check, load, write_site

DEVICES = {"d": {"protocol": "modbus", "host": "127.0.0.1"}}
ROWS = [
    ["Id", "Equipo", "Dirección", "Tipo", "Invertir", "Escala"],
    ["Paros del andén"],
    ["a", "d", "di:0", "bool", "Sí"],
    ["b", None, "di:1", "bool", None],
    ["t", None, "hr:0", "int16", None, 0.1],
]
WANTED = {"a": ("d", True, 1), "b": ("d", True, 1), "t": ("d", False, 0.1)}


def xlsx(**cells):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    for merged in ("A2:F2", "B3:B5", "E3:E4"):
        book.active.merge_cells(merged)
    for name, value in cells.items():
        book.active[name] = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def xls(name="merged.xls"):
    """The same rows and merges. In error.xls, F5 holds #REF!."""
    return Path(__file__).with_name(name).read_bytes()


def ods(error=False):
    spans = {(1, 0): 'columns-spanned="6"', (2, 1): 'rows-spanned="3"', (2, 4): 'rows-spanned="2"'}

    def cell(y, x, value):
        span = f" table:number-{spans[y, x]}" if (y, x) in spans else ""
        if error and (y, x) == (4, 5):  # as LibreOffice writes it
            span, value = ' office:string-value=""', "#REF!"
        text = f'<table:table-cell{span} office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return "<table:covered-table-cell/>" if value is None else text

    rows = "".join(
        f"<table:table-row>{''.join(cell(y, *it) for it in enumerate(row))}</table:table-row>"
        for y, row in enumerate(ROWS)
    )
    names = " ".join(
        f'xmlns:{it}="urn:oasis:names:tc:opendocument:xmlns:{it}:1.0"'
        for it in ("office", "table", "text")
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {names}><office:body><office:spreadsheet><table:table table:name="L">{rows}</table:table></office:spreadsheet></office:body></office:document-content>',
        )
    return buffer.getvalue()


def site_of(folder, data, name="list.xlsx"):
    write_site(folder, DEVICES, [], site={"points": [name]})
    (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize(
    ("name", "make"), [("list.xlsx", xlsx), ("list.ods", ods), ("list.xls", xls)]
)
def test_a_merged_cell_holds_for_all_its_rows_and_a_heading_is_no_point(tmp_path, name, make):
    points = load(site_of(tmp_path, make(), name)).points
    assert {id_: (p.device, p.invert, p.scale) for id_, p in points.items()} == WANTED


@pytest.mark.parametrize("value", ["#REF!", "=1/10"])
def test_an_error_or_a_formula_with_no_result_is_not_read_as_empty(tmp_path, value):
    (problem,) = check(site_of(tmp_path, xlsx(F5=value))).problems
    assert (problem.place.sheet, problem.place.row, problem.place.column) == ("Sheet", 5, "Escala")


def test_nor_is_an_error_in_the_other_formats(tmp_path):
    for name, data in (("list.xls", xls("error.xls")), ("list.ods", ods(error=True))):
        (problem,) = check(site_of(tmp_path, data, name)).problems
        assert (problem.place.row, problem.place.column) == (5, "Escala")


def test_a_small_workbook_with_a_vast_sheet_and_too_long_a_list_are_refused(tmp_path, monkeypatch):
    (problem,) = check(site_of(tmp_path, xlsx(XFD1048576=1))).problems
    assert "stray cell" in problem.remedy
    monkeypatch.setattr(point_list, "MAX_POINTS", 2)
    (problem,) = check(site_of(tmp_path, xlsx())).problems
    assert "more than 2 points" in problem.message


@settings(max_examples=15)
@given(at=st.integers(0, 5000), scrap=st.binary(max_size=6), part=st.integers(0, 9))
def test_no_damage_to_a_workbook_gives_a_traceback(tmp_path_factory, at, scrap, part):
    source = zipfile.ZipFile(io.BytesIO(data := xlsx()))
    if names := [name for name in source.namelist() if name.startswith("xl/")][part : part + 1]:
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name in source.namelist():
                content = source.read(name)
                cut = at % len(content)
                archive.writestr(
                    name, content[:cut] + scrap + content[cut + 3 :] if name in names else content
                )
        data = buffer.getvalue()
    else:
        data = data[:at] + scrap + data[at + 3 :]
    checked = check(site_of(tmp_path_factory.getbasetemp() / "workbook", data))
    assert (checked.site is None) == bool(checked.problems)
