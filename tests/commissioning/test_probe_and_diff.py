import asyncio
import json

from gateway.commissioning.differences import differences
from simulator.copies import free_port, write_copy
from tests.support.modbus_device import ModbusDevice
from tests.support.servers import Simulator, pasarela
from tests.support.sites import example_with, load


async def test_a_range_with_holes_is_shown_in_every_type_and_order_and_only_read():
    async with ModbusDevice({10: 0x0000, 11: 0x4148, 13: 0xFFFE}) as device:
        url = f"modbus://127.0.0.1:{device.port}"
        result = await asyncio.to_thread(
            pasarela, "probe", url, "hr:8-15", "--set", "unit=7", "--json"
        )
    found = {it["address"]: it["views"] for it in json.loads(result.stdout)}
    assert list(found) == ["hr:10", "hr:11", "hr:13"]
    assert (
        found["hr:10"]["float32 CDAB"],
        found["hr:10"]["uint32 ABCD"],
        found["hr:13"]["int16 ABCD"],
    ) == (12.5, 0x4148, -2)
    assert {(unit, pdu[0]) for unit, pdu in device.requests} == {(7, 3)}
    result = pasarela("probe", f"iec104://127.0.0.1:{free_port()}")
    assert result.returncode == 1 and "connection refused" in result.stderr


def test_a_site_is_compared_with_its_devices(tmp_path):
    site = write_copy(load("example"), tmp_path)
    faults = (
        "really S1.bar address 999", "really SR1.ok type position", "really C1.high address hr:12.0",
        "really CEN.fire address nsu=urn:example:building;s=Other", "really LT_CEN.temp type string",
    )  # fmt: skip
    with Simulator(site, *(word for fault in faults for word in ("--plant", fault))):
        pasarela("inject", site, "set", "C1.high", "true")
        result = pasarela("probe", site, "--json", "--draft", tmp_path / "draft.csv")
    assert result.returncode == 1, result.stderr
    assert {(it["finding"], it["point"] or it["address"]) for it in json.loads(result.stdout)} == {
        ("absent", "S1.bar"), ("unmapped", "999"), ("unmapped", "hr:12"), ("absent", "CEN.fire"),
        ("unmapped", "nsu=urn:example:building;s=Other"), ("type", "LT_CEN.temp"),
    }  # fmt: skip
    assert (
        "building.Other,building,nsu=urn:example:building;s=Other,bool"
        in (tmp_path / "draft.csv").read_text()
    )


def test_a_diff_names_what_changed_and_what_must_be_tested_again(tmp_path):
    new = example_with(
        tmp_path, ["spare"], stops={"CEN_B1": {"station": "PON"}}, devices={"io": {"poll_ms": 70}},
        stations={"EST": {"name": "Este"}},
    )  # fmt: skip
    text = (new / "points.csv").read_text()
    (new / "points.csv").write_text(
        text.replace("ir:0,float32,CDAB", "ir:0,float32,").replace(",Lado", ",Costado")
    )
    found = differences(load("example"), load(new))
    assert [(it.id, it.what, it.keys) for it in found.points] == [
        ("C1.level", "changed", {"order": ("CDAB", "ABCD")}),
        ("DNB1.side", "changed", {"description": ("Lado", "Costado")}), ("spare", "added", {}),
    ]  # fmt: skip
    assert [it.id for it in found.layout] == ["io", "EST", "CEN_B1"]
    (effects,) = found.cause_and_effect
    assert effects.keys == {"DUR1": ("R", None), "DV1": ("X", None), "DV3": (None, "X")}
    assert found.retest.keys() == {
        "C1.level",
        "spare",
        "CEN.button1",
        "DUR1.pos",
        "DV1.pos",
        "DV3.pos",
    }
    assert differences(load(new), load(new)).retest == {}
