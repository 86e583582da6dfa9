"""A site is changed under a running gateway."""

import asyncio
import json
import signal

import psutil
import pytest

from gateway.journal.periods import Archive
from gateway.reload import examine
from gateway.replay.rerun import rerun
from mappings.problems import Unusable
from tests.support.bus import Bus
from tests.support.iec104_device import FLOAT, SINGLE, Iec104Device
from tests.support.line import running_line
from tests.support.servers import Gateway, pasarela
from tests.support.sites import edit_site, load, write_site
from tests.support.waiting import until, wait_for


def connections(gateway):
    found = psutil.Process(gateway.popen.pid).net_connections("tcp")
    return {it.raddr.port: it.laddr.port for it in found if it.raddr}


def test_links_latches_and_permits_stay_and_what_would_drop_one_is_refused(light_example, tmp_path, mosquitto):  # fmt: skip
    with running_line(light_example, tmp_path, mosquitto) as line:
        bus, folder, site = line.bus, line.site.folder, line.site
        line.do("zone.cut", "B")
        bus.wait("sections/S3", state="dead")
        bus.wait("sections/P23", state="dead")
        line.do("permit.issue", "S3", "dispatcher")
        line.inject("set", "CEN.fire", "true")
        bus.wait("alarms/CEN.fire", active=True)
        good, boot, links = (folder / "site.toml").read_text(), bus["status"]["boot"], connections(line.gateway)  # fmt: skip
        orders, heard = line.journal("order"), len(bus.history)

        def reload(change):
            (folder / "site.toml").write_text(good)
            edit_site(folder, change)
            result = pasarela("reload", folder, "--data", line.gateway.data)
            return result.returncode, result.stdout + result.stderr

        for change, why in (
            (lambda it: it["switches"]["DV1"].update(position="nothing"), 'no point "nothing"'),
            (lambda it: it["site"].update(mode="shadow"), "can protect the permit on S3"),
            (lambda it: it["mqtt"].update(url="mqtt://127.0.0.1:9"), "[mqtt] cannot change"),
        ):
            code, said = reload(change)
            assert code == 1 and why in said and "unchanged" in said, said

        def change(it):
            del it["rooms"], it["sumps"], it["users"]["maintainer"]
            it["site"]["language"] = "en"
            it["stations"]["NEW"] = {"pk": 1000}

        bus["sumps/C1"]
        code, said = reload(change)
        assert code == 0 and "It was verified" in said, said
        bus.wait("stations/NEW", boot=boot)
        wait_for(lambda: bus["alarms/CEN.fire"]["text"].startswith("Fire at Centro"))
        wait_for(lambda: "sumps/C1" not in bus.latest)
        with Bus(mosquitto.port, "example") as late:
            late.wait("permits/S3", holders=["dispatcher"])
            assert (
                late["zones/B"]["cut"] and late["stations/CEN"]["skip"] and late["status"]["ready"]
            )
            assert "sumps/C1" not in late.latest
        assert not [topic for topic, *_ in bus.history[heard:] if topic.startswith(("sections/", "zones/"))]  # fmt: skip
        assert (
            connections(line.gateway)[site.devices["seat"].port] == links[site.devices["seat"].port]
        )
        assert line.journal("order") == orders

        line.send(line.sign("zone.cut", "A", "maintainer")[1])
        wait_for(lambda: ("", "unknown_user") in [(user, it["why"]) for user, it in line.journal("rejected")])  # fmt: skip
        line.inject("press", "EST_R1")
        bus.wait("sections/S1", state="dead")
        assert line.gateway.stop() == 0
    assert [it["applied"] for _, it in line.journal("reload")] == [False, False, False, True]
    archive = Archive(load(folder), line.gateway.data)
    reloaded = archive.latest(where="kind = 'checkpoint'")
    verdict = rerun(load(folder), archive, reloaded.at + 1, archive.span[1])
    assert verdict.ok and verdict.decisions and not verdict.site_changed


async def test_only_the_changed_link_is_opened_again_and_removed_topics_are_cleared(
    tmp_path, mosquitto
):
    async with (
        Iec104Device({1: (FLOAT, 1.0), 2: (SINGLE, 1), 3: (FLOAT, 3.0)}) as one,
        Iec104Device({1: (FLOAT, 7.0)}) as two,
        Iec104Device({1: (FLOAT, 9.0)}) as three,
    ):

        def write(devices, points, **tables):
            settings = {id_: device.settings() for id_, device in devices.items()}
            return write_site(tmp_path / "site", settings, points, "id,device,address,type,scale,class", mqtt={"url": mosquitto.url}, **tables)  # fmt: skip

        points = ["a,one,1,float32,,", "b,one,2,bool,,", "c,two,1,float32,,"]
        alarms = {"on": {"points": ["b"], "equals": True}}
        site = write({"one": one, "two": two, "three": three}, [*points, "d,three,1,float32,,"], alarms=alarms)  # fmt: skip
        gateway = Gateway(site, tmp_path / "data", start_new_session=True)
        with Bus(mosquitto.port, "t") as bus:
            try:
                await asyncio.to_thread(gateway.start)
                await until(lambda: "alarms/b.on" in bus.latest and "points/d" in bus.latest)
                points[:1] = ["a,one,1,float32,10,safety", "e,one,3,float32,,"]
                write(
                    {"one": one, "two": two}, points, alarms={"high": {"points": ["c"], "above": 5}}
                )
                result = await asyncio.to_thread(pasarela, "reload", site, "--data", gateway.data, "--json")  # fmt: skip
                assert json.loads(result.stdout)["text"].endswith("Links opened: one.")
                await until(lambda: "points/e" in bus.latest and bus["points/a"]["value"] == 10)
                await until(lambda: bus.latest.get("alarms/c.high", {}).get("active"))
                gone = {"points/d", "devices/three", "alarms/three.link_lost", "alarms/b.on"}
                await until(lambda: not gone & bus.latest.keys())
                assert (one.connections, two.connections) == (2, 1)
                assert [it["quality"] for it in bus.all("points/b")] == ["good"]
                two.change(1, 4.0)
                await until(lambda: not bus["alarms/c.high"]["active"])

                gateway.popen.send_signal(signal.SIGHUP)
                await until(lambda: "Links opened: none." in gateway.output)

                await asyncio.to_thread(gateway.stop)  # and so are those that go with a restart
                write({"two": two}, points[-1:])
                await asyncio.to_thread(gateway.start)
                await until(lambda: not {"points/a", "points/b", "devices/one"} & bus.latest.keys())
                assert bus["points/c"]["value"] == 4
            finally:
                gateway.__exit__()
    result = pasarela("reload", site, "--data", gateway.data)
    assert result.returncode == 1 and "No gateway answers" in result.stderr
    assert not json.loads(pasarela("reload", site, "--data", gateway.data, "--json").stdout)["ok"]


async def test_a_changed_site_shares_what_is_the_same_with_the_running_one(tmp_path):
    def write(*points):
        devices = {"d": {"protocol": "iec104", "host": "127.0.0.1"}}
        return write_site(tmp_path, devices, points, "id,device,address,type,unit")

    old = load(write("a,d,1,int16,", "b,d,2,float32,V"))
    write("a,d,1,int16,", "b,d,2,float32,kV")
    new, _ = await examine.check(tmp_path, old)
    assert new.devices is old.devices and new.points["a"] is old.points["a"]
    assert new.points["b"].unit == "kV"
    write("b,d,2,float32,V", "a,d,1,int16,")
    assert [*(await examine.check(tmp_path, old))[0].points] == ["b", "a"]


async def test_a_site_that_fails_verify_is_refused(tmp_path):
    devices = {"d": {"protocol": "iec104", "host": "127.0.0.1"}}
    layout = {
        "substations": {"SR": {"in_service": "ok"}}, "zones": {"Z": {}},
        "sections": {"S": {"zone": "Z", "pk": [0, 100], "voltage": "v"}},
        "switches": {"DV": {"kind": "DV", "between": ["SR", "S"], "position": "p"}},
    }  # fmt: skip
    points = ["ok,d,1,bool,", "p,d,2,position,", "v,d,3,float32,V"]  # the breaker has no command
    old, new = (
        load(write_site(tmp_path / name, devices, points, "id,device,address,type,unit", **tables))
        for name, tables in (("old", {}), ("new", layout))
    )
    site, digest = await examine.check(new.folder, old)
    assert await examine.needs_proof(site, old) and not await examine.needs_proof(site, new)
    with pytest.raises(Unusable, match="DV must open when zone Z is cut"):
        await examine.verify(site, digest)
