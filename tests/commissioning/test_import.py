import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.commissioning.vendor_columns import VendorTable, find_table, propose
from gateway.commissioning.vendor_rows import COLUMNS, Answers, Converter
from gateway.sheets import save_csv
from mappings.problems import Unusable
from protocols.modbus.device import Settings
from tests.support.servers import pasarela
from tests.support.sites import check, load, write_site

MODBUS = {"protocol": "modbus", "host": "127.0.0.1"}
VENDOR = """Medidor X, mapa de registros
Registro;Nombre;Descripción;Tipo;Len;Factor;Unidad;Acceso
101;U L1-N;Tensión;floatsw;2;;V;R
103;U L1-N;=cmd();s16;1;10;0=No,1=Sí;R/W
104;Serie;;String[4];4;;;R
106;Dentro;;u16;1;;;R
110;Energía;;uint32be;4;;;R
120-129;RESERVED;;;;;;
130;Error;;unit32;2;0,01;;R
140;Ancho;;int;1;;;R
;Sección 2;;;;;;
"""


def test_a_vendors_list_is_converted_or_explained_row_by_row_and_nothing_is_guessed(tmp_path):
    (vendor := tmp_path / "vendor.csv").write_bytes(VENDOR.encode("cp1252"))
    command = ["import", vendor, "--device", "d", "--out", tmp_path / "new.csv", "--json"]
    for flag, answer in (("--counting", "1"), ("--table", "hr"), ("--factor", "divides")):
        result = pasarela(*command, input="")
        assert result.returncode == 2 and flag in result.stderr
        command += [flag, answer]
    result = pasarela(*command, "--type", "unit32=uint32", "--commands")
    said = json.loads(result.stdout)
    assert (result.returncode, said["rows"], said["converted"]) == (1, 9, 4)
    reasons = {it["row"]: it["reason"] for it in said["skipped"]}
    for row, words in {
        6: "overlaps row 5",
        7: "4 registers",
        8: "reserved",
        10: "16 or 32",
        11: "no address",
    }.items():
        assert words in reasons.pop(row)
    points = load(write_site(tmp_path, {"d": MODBUS}, [], site={"points": ["new.csv"]})).points
    assert [(p.id, p.address, p.type, p.order, p.scale, p.command) for p in points.values()] == [
        ("U_L1-N", "hr:100", "float32", "CDAB", 1, ""), ("U_L1-N_hr_102", "hr:102", "int16", "ABCD", 0.1, "hr:102"),
        ("Serie", "hr:103-106", "string", "ABCD", 1, ""), ("Error", "hr:129", "uint32", "ABCD", 100, ""),
    ]  # fmt: skip
    assert points["U_L1-N_hr_102"].description == "'=cmd() (0=No,1=Sí)"
    assert pasarela(*command).returncode == 2  # it overwrites nothing


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Register,Type,Bit", "40001,bool,3", "hr:0.3"),
        ("Register,Type,Registers", "40101,STRING[20],10", "hr:100-109"),
        ("Register,Type,Registers", "40101,STRING[20],7", "does not take 7 registers"),
        ("Register,Type,Offset", "40011,int16,10", "looks like its address"),
        ("Register,Type,Order", "40001,floatsw,ABCD", "says CDAB, not ABCD"),
        ("Register,Type", "40001.1,bool", "dropped a 0"),
        ("Register,Type", "40001.11,bool", "hr:0.11"),
        ("Register,Type,Gain", "40001,single,1e-320", "too small"),
    ],
)
def test_a_row_that_could_be_misread_is_read_right_or_explained(header, row, expected):
    table = VendorTable("Sheet1", header.split(","), [(2, row.split(","))], [])
    answers = Answers("d", Settings(**MODBUS), "modicon", factor="divides")
    points, skipped = Converter(table, propose(table.header), answers).convert()
    assert points[0]["address"] == expected if points else expected in skipped[0].reason


def test_tables_with_different_headers_are_taken_one_at_a_time(tmp_path):
    text = "Tag;Register;Type\npump;00001;bool\n\nTag;Unit;Register;Type\nvolts;V;30001;U16\n"
    (vendor := tmp_path / "vendor.csv").write_text(text)
    with pytest.raises(Unusable, match="rows 1, 4"):
        find_table(vendor, None, None)
    assert [[n for n, _ in find_table(vendor, None, at).rows] for at in (1, 4)] == [[2], [5]]


CELL = st.sampled_from(
    [
        "",
        "0",
        "1",
        "40001",
        "5.3",
        "65536",
        "hr:7",
        "-1",
        "1e-320",
        "1e308",
        "1,000",
        "x",
        "é=",
        "bool",
        "float",
        "string[0]",
        "position",
        "u64le",
    ]
)
HEADER = [
    "address",
    "type",
    "id",
    "factor",
    "offset",
    "len",
    "writable",
    "order",
    "invert",
    "command",
]


@pytest.mark.parametrize("counting", ["0", "modicon"])
@given(rows=st.lists(st.lists(CELL, max_size=10), max_size=6))
def test_whatever_it_converts_passes_check(tmp_path_factory, counting, rows):
    table = VendorTable(None, HEADER, list(enumerate(rows)), [])
    answers = Answers("d", Settings(**MODBUS), counting, "hr", "divides", commands=True)
    points, skipped = Converter(table, propose(HEADER), answers).convert()
    assert len(points) + len(skipped) == len(rows)
    site = write_site(tmp_path_factory.getbasetemp() / "imported", {"d": MODBUS}, [])
    save_csv(site / "points.csv", [COLUMNS, *([point.get(c) for c in COLUMNS] for point in points)])
    assert check(site).problems == []
