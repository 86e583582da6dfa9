import json
import signal

import openpyxl
import pytest

from simulator import control
from simulator.copies import write_copy
from tests.support.line import running_line
from tests.support.servers import PASARELA, Process, Simulator, pasarela
from tests.support.sites import SITES, load, write_site
from tests.support.waiting import wait_for

HEADER = "id,device,address,type,order,scale,command,description"
DEVICES = {
    "m": {"protocol": "modbus", "host": "127.0.0.1", "poll_ms": 20},
    "i": {"protocol": "iec104", "host": "127.0.0.1"},
}
# Each point, the fault that is planted in it, and the cause and detail that must be named.
CASES = {
    "a,m,di:0,bool": ("swap a b", "wrong point", "b"),
    "b,m,di:1,bool": (None, "wrong point", "a"),
    "nc,m,di:2,bool": ("really nc invert true", "inverted", ""),
    "c,m,di:3,bool": ("bridge c d", "bridged", "d"),
    "d,m,di:4,bool": (None, "pass", ""),
    "cut,m,di:5,bool": ("stuck cut", "no change", ""),
    "pos,m,di:6+di:7,position": ("really pos address di:7+di:6", "crossed", ""),
    "words,m,hr:0,float32": ("really words order CDAB", "order", "order=CDAB"),
    "bytes,m,hr:10,uint16": ("really bytes order BADC", "order", "order=BADC"),
    "tenths,m,hr:20,int16,,0.1": ("really tenths scale 0.01", "scale", "scale=0.01"),
    "kelvin,m,hr:30,int16": ("really kelvin offset -273", "offset", "offset=-273"),
    "real,m,hr:40,uint32": ("really real type float32", "type", "type=float32"),
    "signed,m,hr:50,int16": ("really signed type uint16", "range", ""),
    "late,m,hr:60,float32": ("really late address hr:61", "shifted", "+1"),
    "gone,i,1,bool": ("really gone address 99", "unreadable", "bad absent"),
    "volts,i,2,float32": ("swap volts amps", "wrong point", "amps"),
    "amps,i,3,float32": (None, "wrong point", "volts"),
    "fan1,i,4,bool,,,104": ("swap-commands fan1 fan2", "wrong output", "fan2"),
    "fan2,i,5,bool,,,105": (None, "no action", ""),
    "pump,m,di:8,bool,,,coil:0": ("deaf pump", "no action", ""),
    "twin1,i,6,int16": ("bridge twin1 twin2", "bridged", "twin2"),
    "twin2,i,7,int16": (None, "pass", ""),
    "sound,m,hr:70,int32,DCBA,0.001,hr:80,=1+1<b>": (None, "pass", ""),
}


def commission(site, tmp_path, *options):
    result = pasarela(
        "commission", site, "--simulate", "--json", "--out", tmp_path / "out", *options
    )
    assert result.stdout, result.stderr
    return result.returncode, json.loads(result.stdout)["results"]


def test_each_planted_fault_is_named_with_its_likely_cause(tmp_path):
    site = write_site(tmp_path, DEVICES, CASES, HEADER, rules={"feedback_ms": 1500})
    faults = [word for fault, *_ in CASES.values() if fault for word in ("--plant", fault)]
    code, results = commission(
        site, tmp_path, *faults, "--patience", 3, "--junit", tmp_path / "junit.xml"
    )
    found = {it["point"]: (it["cause"], it["detail"]) for it in results}  # an output's comes last
    assert found == {row.partition(",")[0]: tuple(case[1:]) for row, case in CASES.items()}
    assert code == 1 and 'failures="20"' in (tmp_path / "junit.xml").read_text()
    assert "<b>" not in (tmp_path / "out/simulated.html").read_text().partition("<table>")[2]
    sheet = openpyxl.load_workbook(tmp_path / "out/simulated.xlsx").active
    assert [cell.data_type for row in sheet for cell in row if cell.value == "=1+1<b>"] == [
        "s",
        "s",
    ]
    assert load(site).digest() in sheet["A4"].value


@pytest.mark.parametrize("name", ["example", pytest.param("ring", marks=pytest.mark.slow)])
def test_a_sound_site_has_no_false_finding_and_its_interlocks_hold(name, tmp_path):
    code, results = commission(SITES / name, tmp_path, "--patience", 30)
    assert (code, {it["verdict"] for it in results if it["side"] == "input"}) == (0, {"pass"})
    outputs = {it["point"]: it["cause"] for it in results if it["side"] == "output"}
    assert outputs["CC2.pos" if name == "example" else "CCM.pos"] == "barred"  # on a live section
    assert "pass" in outputs.values()


class Session(Process):
    def answer(self, prompt, text=None, act=None):
        self.seen = wait_for(lambda: self.output.find(prompt, getattr(self, "seen", 0)) + 1)
        if act:
            act()
        if text is not None:
            self.popen.stdin.write(f"{text}\n".encode())
            self.popen.stdin.flush()


def test_a_person_is_walked_through_the_list_and_can_stop_and_resume(tmp_path):
    points = ["door,m,di:0,bool", "level,m,hr:0,uint16,,0.1", "last,m,di:1,bool"]
    source = write_site(tmp_path / "source", DEVICES, points, HEADER)
    site, out = write_copy(load(source), tmp_path / "site"), tmp_path / "out"
    command = [PASARELA, "commission", site, "--by", "tester", "--out", out, "--patience", 30]

    def field(*words):
        return lambda: control.send(site, "set", *words)

    with Simulator(site):
        with Session(command, tmp_path / "first.log") as session:
            session.answer("present now?", "perhaps")
            session.answer("not understood", "n")
            session.answer("Turn it on", act=field("door", "1"))
            session.answer("Turn it off", act=field("door", "0"))
            session.answer("true value now", "0")
            session.answer("different value", "0.1")
            session.answer("too near 0")
            session.answer("different value", "12,5", field("level", "12.5"))
            session.answer("[3/3] last")
            assert session.stop(signal.SIGINT) == 1
        with Session(command, tmp_path / "second.log") as session:
            session.answer("[1/1] last", "skip")
            assert session.popen.wait(30) == 0 and "Pass: 2, FAIL: 0, Untested: 1" in session.output
    assert (
        "<td>0 → 12.5</td><td>0 → 125</td><td>0.0 → 12.5</td><td>tester</td>"
        in (out / "report.html").read_text()
    )
    (source / "points.csv").write_text((source / "points.csv").read_text().replace("0.1", "0.01"))
    assert (
        "Pass: 1, FAIL: 0, Untested: 2"
        in pasarela("commission", site, "--report", "--out", out).stdout
    )


def test_an_output_waits_for_its_own_confirmation_each_way(tmp_path, light_example, mosquitto):
    with running_line(light_example, tmp_path, mosquitto) as line:
        command = [
            PASARELA,
            "commission",
            line.site.folder,
            "--only",
            "IAT12.pos",
            "--out",
            tmp_path / "out",
        ]
        with Session(
            [*command, "--by", "tester", "--patience", 30], tmp_path / "in.log"
        ) as session:
            session.answer("abierto o cerrado", "c")
            session.answer("Ábralo", act=lambda: line.inject("open", "IAT12"))
            session.answer("Ciérrelo", act=lambda: line.inject("close", "IAT12"))
            assert session.popen.wait(30) == 0
        command += ["--outputs", "dispatcher", "--key", line.key("dispatcher")]
        with Session(command, tmp_path / "no.log") as session:
            session.answer("escriba IAT12.pos", "s")
            assert session.popen.wait(30) == 0 and line.inject("show", "IAT12") == "closed"
        with Session(command, tmp_path / "half.log") as session:
            session.answer("Deja sin tensión S2", "IAT12.pos")
            session.answer("ENERGIZA S2", "salir")
            assert session.popen.wait(30) == 1 and "QUEDÓ CAMBIADO" in session.output
        line.inject("close", "IAT12")
        line.bus.wait("points/IAT12.pos", value="closed")
        with Session(command, tmp_path / "yes.log") as session:
            session.answer("Deja sin tensión S2", "IAT12.pos")
            session.answer("ENERGIZA S2", "IAT12.pos", lambda: line.do("zone.cut", "A"))
            assert session.popen.wait(30) == 0 and "QUEDÓ CAMBIADO" in session.output
        assert line.inject("show", "IAT12") == "open"
