import json
import os
import shutil
import socket

import pytest

from tests.support.servers import pasarela
from tests.support.sites import SITES, check, load, write_site

MODBUS = {"protocol": "modbus", "host": "127.0.0.1"}
DEVICES = {
    "m": MODBUS,
    "old": MODBUS | {"addressing": "modicon"},
    "i": {"protocol": "iec104", "host": "127.0.0.1"},
    "u": {"protocol": "opcua", "url": "opc.tcp://127.0.0.1", "security": "none"},
}


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(SITES / "example", tmp_path / "site")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_json_gives_every_column_with_its_default():
    result = pasarela("check", SITES / "example", "--json")
    document = json.loads(result.stdout)
    assert (result.returncode, result.stderr, document["problems"]) == (0, "", [])
    points = {point["id"]: point for point in document["points"]}
    assert points["DNB1.bar"] == {
        "id": "DNB1.bar", "device": "io", "address": "hr:24", "type": "uint16", "order": "ABCD",
        "scale": 0.1, "offset": 0, "unit": "bar", "deadband": 0, "invert": False, "command": "",
        "class": "safety", "description": "Presión", "options": {},
    }  # fmt: skip
    assert (points["DV1.pos"]["address"], points["DV1.pos"]["command"]) == (202, 5202)
    assert [points[p]["class"] for p in ("EST.ruptor1", "S1.volts", "C1.level")] == [
        "safety",
        "safety",
        "normal",
    ]


# Each fault: the file, the edit, and what its one problem must say.
FAULTS = [
    ("site.toml", "poll_ms", "pol_ms", 'key devices.io.pol_ms: Unknown key "pol_ms". Did you mean "poll_ms"?'),
    ("site.toml", "[console]", "[consola]", 'Did you mean "console"?'),
    ("site.toml", "port = 2404", 'port = "2404"', "Write a whole number from 1 to 65535"),
    ("site.toml", 'mode = "control"', 'mode = "contrl"', 'Did you mean "control"?'),
    ("site.toml", "America/Mexico_City", "America/Mexico", '"America/Mexico_City"'),
    ("site.toml", 'security = "none"', "", 'key devices.building.security: "security" is missing'),
    ("site.toml", 'bucket = "example"', 'password = "x"', 'name an environment variable in "password_env"'),
    ("site.toml", "mqtt://127.0.0.1", "mqtt://me:x@127.0.0.1", "must not hold a user or a password"),
    ("site.toml", "keys/dispatch.pub", "keys/none.pub", 'There is no file "keys/none.pub"'),
    ("site.toml", "[sumps.C1]", "[sumps.S1]", 'Duplicate id "S1": it is also at sections.S1'),
    ("site.toml", '["BUS1", "S1"]', '["BUS_1", "S1"]', 'Did you mean "BUS1"?'),
    ("site.toml", '"EST.ruptor1"', '"EST.ruptor"', 'key stops.EST_R1.point: There is no point "EST.ruptor"'),
    ("site.toml", '"CEN.button1"', '"S3.volts"', "has type float32, and bool is needed"),
    ("site.toml", "pk = 4800", "pk = 5800", 'Station "PON", at PK 5800, is outside every section'),
    ("site.toml", "pk = 2200", "pk = 3100", "no zone for its stops to cut"),
    ("site.toml", "pk = [600, 1900]", "pk = [1900, 600]", "the lower first"),
    ("site.toml", '["S2", "earth"]', '["S2", "S3"]', "A CC, and no other kind"),
    ("site.toml", '"IAT12.pos"', '"DUR1.pos"', 'is also the position of "DUR1"'),
    ("points.csv", "C1.level,", "C1.high,", 'row 23, column "id": Duplicate id "C1.high": it is also at points.csv, row 21'),
    ("points.csv", "seat,103", "seat,101", 'row 3, column "address": 101 of "SR3.ok" clashes'),
    ("points.csv", "5205", "5204", 'clashes with the command of "ITP.pos"'),
    ("points.csv", "hr:21,uint16", "hr:21,uint32", 'hr:22 of "DNB1.side" clashes'),
    ("points.csv", "S2.volts,seat", "S2.volts,saet", 'Did you mean "seat"?'),
    ("points.csv", "invert", "invret", 'column "invret": Unknown column. Did you mean "invert"?'),
    ("points.csv", ",0.1,bar", ",0,bar", "A scale of 0"),
]  # fmt: skip


@pytest.mark.parametrize(("file", "old", "new", "words"), FAULTS)
def test_each_fault_is_one_problem_with_its_place_and_remedy(site, file, old, new, words):
    edit(site / file, old, new)
    (problem,) = check(site).problems
    assert words in str(problem)
    assert problem.place.file == file
    assert (problem.place.row or problem.place.key) and problem.remedy


def test_every_problem_is_reported_in_one_run(site):
    for file, old, new, _ in FAULTS:
        edit(site / file, old, new)
    result = pasarela("check", site)
    assert result.returncode == 1
    assert [words for *_, words in FAULTS if words not in result.stdout] == []
    assert len(json.loads(pasarela("check", site, "--json").stdout)["problems"]) == len(FAULTS)


def test_a_no_break_space_in_the_toml_is_named(site):
    edit(site / "site.toml", "poll_ms = 50", "poll_ms =\xa050")
    (problem,) = check(site).problems
    assert "no-break space" in problem.remedy


def test_a_legacy_locale_does_not_stop_the_output(site):
    edit(site / "site.toml", "poll_ms = 50", '"período" = 50')
    result = pasarela("check", site, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "período" in result.stdout


def test_a_duplicate_key_in_the_toml_is_named(site):
    edit(site / "site.toml", "CEN_B1 =", "EST_R1 =")
    (problem,) = check(site).problems
    assert (
        "EST_R1" in problem.message and "line " in problem.message and "duplicate" in problem.remedy
    )


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("m,coil:1,float32", "cannot carry a float32"),
        ("m,hr:1.3,uint16", "cannot carry a uint16"),
        ("m,di:1,position", "cannot carry a position"),
        ("m,hr:1,string", "first and last register"),
        ("m,hr:1.16,bool", "from 0 to 15"),
        ("m,hr:65535,float32", "past 65535"),
        ("m,40011,uint16", 'Write it like "hr:10", or set addressing = "modicon"'),
        ("old,40000,uint16", "not a Modicon address"),
        ("m,hr:1,uint16,ir:1", "read-only"),
        ("i,1,string", "cannot carry a string"),
        ("i,hr:1,bool", "Write the IOA"),
        ("u,Temp,float32", "not an OPC UA node"),
    ],
)
def test_an_address_that_cannot_be_used(tmp_path, row, words):
    (problem,) = check(
        write_site(tmp_path, DEVICES, [f"p,{row}"], "id,device,address,type,command")
    ).problems
    assert words in str(problem)


@pytest.mark.parametrize(
    ("row", "address"),
    [
        ("m, HR: 007 ,uint16", "hr:7"),
        ("m,hr:0x10.2,bool", "hr:16.2"),
        ("old,40101,REAL", "hr:100"),
        ("old,40101.0,uint16", "hr:100"),
        ("old,300001,s16", "ir:0"),
        ("old,10008,bool", "di:7"),
        ("old,00006,bool", "coil:5"),
        ("i,101.0,bool", 101),
    ],
)
def test_addresses_are_given_in_one_form(tmp_path, row, address):
    assert load(write_site(tmp_path, DEVICES, [f"p,{row}"])).points["p"].address == address


def test_a_status_word_may_be_read_beside_its_bits_and_a_float_may_not(tmp_path):
    bits = ["a,m,hr:1.0,bool", "b,m,hr:1.1,bool"]
    assert check(write_site(tmp_path, DEVICES, [*bits, "w,m,hr:1,uint16"])).problems == []
    assert len(check(write_site(tmp_path, DEVICES, [*bits, "w,m,hr:0,float32"])).problems) == 1


def test_run_refuses_a_site_with_problems_before_it_opens_a_socket(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        mqtt = {"url": f"mqtt://127.0.0.1:{port}", "user": "u", "password_env": "NOT_SET_ANYWHERE"}
        site = write_site(
            tmp_path, {"m": MODBUS | {"port": port}}, ["p,m,coil:1,float32"], mqtt=mqtt
        )
        result = pasarela("run", site, "--data", tmp_path / "data")
        assert result.returncode == 1
        assert (
            "points.csv, row 2" in result.stderr and "NOT_SET_ANYWHERE is not set" in result.stderr
        )
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert not (tmp_path / "data").exists()


def test_a_wrong_call_exits_2(tmp_path):
    for arguments in (["check", tmp_path], ["check"], ["run", "linea2"], ["frobnicate"]):
        assert pasarela(*arguments).returncode == 2
    assert (
        "linea1"
        in json.loads(pasarela("check", tmp_path, "--json").stdout)["problems"][0]["remedy"]
    )


def test_linea1_is_the_line_that_the_specification_describes():
    site = load("linea1")
    assert check(site.folder).warnings == []
    assert len(site.points) >= 1500
    assert len({point.description for point in site.points.values()}) == len(site.points)
    assert {device.protocol for device in site.devices.values()} == {"iec104", "modbus", "opcua"}
    main = [id_ for id_ in site.main_line() if site.sections[id_].zone]
    assert (len(site.stations), len(site.zones), len(main), len(site.stops)) == (
        20,
        6,
        9,
        20 * 2 * 9,
    )
    assert site.sections[main[-1]].pk[1] - site.sections[main[0]].pk[0] == 18_828
    assert [id_ for id_, s in site.stations.items() if s.turnback] == [
        "PAN",
        "BAL",
        "PIN",
        "BAD",
        "CHP",
        "OBS",
    ]
    assert "ilustrativa" in site.about.name


def test_a_voltage_that_is_not_in_volts_is_a_problem(site):
    edit(site / "points.csv", "302,float32,,,V", "302,float32,,0.001,kV")
    assert "is in kV" in check(site).problems[0].message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('["SR3", "S3"]', '["BUS2", "S3"]', "a low voltage alone would make it dead"),
        ('loop_open = "A.loop"', 'loop_open = "A.cufs"', 'also used as "cufs"'),
    ],
)
def test_a_layout_that_is_probably_mistyped_is_a_warning(site, old, new, words):
    edit(site / "site.toml", '["BUS1"]', '["BUS1", "BUS2"]')
    edit(site / "site.toml", old, new)
    (warning,) = check(site).warnings
    assert words in warning.message
