"""A9, on a real etcd."""

import json
import shutil
from itertools import takewhile

import pytest

from tests.support.line import codes, journal
from tests.support.pair import running_pair
from tests.support.servers import pasarela
from tests.support.sites import edit_site
from tests.support.waiting import wait_for

CUT = {"DV1", "ITP"}


@pytest.fixture
def pair(light_example, tmp_path, mosquitto):
    with running_pair(light_example, tmp_path, mosquitto) as pair:
        yield pair


def test_the_standby_takes_over_with_all_that_stands_and_operates_nothing(pair):
    line, bus = pair.line, pair.line.bus
    assert " is standing by" in pair.second.output
    line.do("zone.cufs_on", "A")
    line.do("zone.cut", "B")
    bus.wait("sections/S3", state="dead")
    line.do("permit.issue", "S3", "dispatcher")
    line.do("restriction.set", "r1", args={"pk": [0, 100], "kmh": 25}, jti="once")
    line.do("alarm.acknowledge", "B.cut")
    before, boot = line.open_switches(), bus["status"]["boot"]

    pair.first.kill()
    boot = pair.taken_over(boot)
    bus.wait("zones/A", boot=boot, cufs=True, cut=False, cz=True)
    bus.wait("zones/B", boot=boot, cut=True, causes=["supervisor"])
    bus.wait("permits/S3", boot=boot, holders=["dispatcher"])
    bus.wait("alarms/B.cut", boot=boot, active=True, acknowledged=True)
    assert [it["id"] for it in bus.wait("restrictions", boot=boot)["items"]] == ["r1"]
    # However soon it had died, the standby would have heard of a cut before any subscriber did.
    until_shown = takewhile(lambda it: not (it[0] == "zones/B" and it[1]["cut"]), bus.history)
    told = [json.loads(it["testimony"])["latches"] for topic, it, _ in until_shown if topic == "standby"]  # fmt: skip
    assert next(it for it in told if "cut/B" in it).keys() > {"cut/B", "dbo/PON"}  # and all at once
    assert codes(line.step("line.hold", "example", jti="once")) == ("refused", {"repeated"})
    assert "permit" in codes(line.command("switch.close", "DV3"))[1]
    assert line.open_switches() == before and not journal(pair.second.data, "order")
    bus.wait("alarms/example.taken_over", active=True)

    # The first comes back as the standby, and learns what happens from then on.
    line.do("restriction.lift", "r1")
    assert " is standing by" in pair.first.start().output
    line.do("permit.release", "S3", "dispatcher")
    assert pair.second.stop() == 0
    boot = pair.taken_over(boot)
    bus.wait("permits/S3", boot=boot, holders=[])
    bus.wait("restrictions", boot=boot, items=[])
    bus.wait("alarms/example.standby_lost", active=True, details={"reason": "it is silent"})


def test_without_etcd_it_cuts_and_permits_nothing_and_the_latch_outlives_the_gateway(pair):
    line, bus = pair.line, pair.line.bus
    boot = bus["status"]["boot"]
    pair.etcd.freeze()
    bus.wait("alarms/example.election_lost", active=True)
    assert codes(line.command("zone.cufs_on", "A")) == ("refused", {"not_elected"})
    line.inject("press", "EST_R1")
    wait_for(lambda: line.open_switches() == CUT)
    line.inject("release", "EST_R1")
    line.do("station.hold", "PON", jti="once")
    wait_for(lambda: "once" in bus["standby"]["testimony"])
    assert bus.wait("status", ready=True)["boot"] == boot  # the standby hears it, and waits

    pair.first.kill()  # the second now hears nobody, and stands in
    zone = wait_for(lambda: (it := bus["zones/A"])["boot"] != boot and it)
    assert zone["causes"] == ["EST_R1"]
    line.inject("close", "DV1")
    wait_for(lambda: journal(pair.second.data, "outcome") and line.open_switches() == CUT)
    assert not bus.wait("status", boot=zone["boot"])["ready"]

    pair.etcd.thaw()
    boot = pair.taken_over(boot)
    bus.wait("zones/A", boot=boot, causes=["EST_R1"])
    bus.wait("stations/PON", boot=boot, hold=True)
    assert codes(line.step("line.hold", "example", jti="once")) == ("refused", {"repeated"})
    line.do("reset", "A")


def test_a_gateway_that_wakes_from_a_freeze_runs_nothing_that_waited_for_it(pair):
    line, bus = pair.line, pair.line.bus
    line.do("switch.open", "DV3")
    token, boot = line.step("switch.close", "DV3")["token"], bus["status"]["boot"]
    pair.first.freeze()
    line.send(line.sign("switch.close", "DV3", confirm=token)[1])
    line.send(line.sign("station.hold", "PON", jti="overheard")[1])
    boot = pair.taken_over(boot)
    assert codes(line.step("station.hold", "PON", jti="overheard")) == ("refused", {"repeated"})
    heard = len(bus.history)
    pair.first.thaw()
    wait_for(lambda: " is standing by" in pair.first.output.partition(" is running in ")[2])
    bus.wait("status", boot=boot, ready=True)
    bus.beats(2)
    assert "DV3" in line.open_switches()
    assert [body["action"] for _, body in line.journal("command")] == [
        "switch.open",
        "switch.close",
    ]
    states = [it for topic, it, _ in bus.history[heard:] if topic != "standby"]
    assert {it["boot"] for it in states if it.get("online", True)} == {boot}


def test_a_gateway_cut_off_from_etcd_makes_way_and_a_forged_witness_does_nothing(pair):
    line, bus = pair.line, pair.line.bus
    boot, heard = bus["status"]["boot"], bus["standby"]
    forged = json.loads(heard["testimony"]) | {
        "latches": {"cut/B": ["x"]},
        "epoch": 99,
        "gateway": "z",
    }
    bus.client.publish("example/standby", json.dumps(heard | {"testimony": json.dumps(forged)}), 1)
    pair.second.freeze()  # so that the cut comes before it takes over
    pair.cable.cut()
    bus.wait("alarms/example.election_lost", active=True)
    line.do("zone.cut", "A")
    pair.second.thaw()
    boot = pair.taken_over(boot)
    wait_for(lambda: line.journal("stop") == [("example", {"replaced": True})])
    bus.wait("zones/A", boot=boot, cut=True)
    bus.wait("zones/B", boot=boot, cut=False)
    line.do("reset", "A")
    pair.cable.mend()  # its latch is older than the reset, and binds no more
    wait_for(lambda: " is standing by" in pair.first.output.partition(" is running in ")[2])
    edit_site(line.site.folder, lambda site: site["users"].pop("viewer"))
    assert pasarela("reload", line.site.folder, "--data", pair.first.data).returncode == 0
    bus.wait(
        "alarms/example.standby_lost",
        boot=boot,
        active=True,
        details={"reason": "its site differs"},
    )
    assert not bus["zones/A"]["cut"]


def test_a_latch_that_only_a_dead_gateway_had_is_handed_on_when_it_returns(pair, mosquitto):
    line, bus = pair.line, pair.line.bus
    boot = bus["status"]["boot"]
    pair.second.kill()
    pair.cable.cut()
    mosquitto.kill()
    line.inject("press", "EST_R1")
    wait_for(lambda: "logic/cut/A" in {f"logic/{key}" for key, _ in line.journal("kept")})
    line.inject("release", "EST_R1")
    pair.first.kill()
    mosquitto.start()
    pair.second.start()
    boot = pair.taken_over(boot)
    pair.cable.mend()
    pair.first.start()
    bus.wait("zones/A", boot=boot, cut=True, causes=["EST_R1"])


@pytest.mark.slow
def test_an_etcd_that_is_made_anew_is_filled_again(pair):
    line, bus = pair.line, pair.line.bus
    line.do("station.hold", "PON")
    pair.second.kill()
    shutil.rmtree(pair.second.data)
    pair.etcd.kill()
    shutil.rmtree(pair.etcd.data)
    bus.wait("alarms/example.election_lost", active=True)
    pair.etcd.start()
    boot = bus.wait("alarms/example.election_lost", active=False)["boot"]
    pair.second.start()
    pair.first.kill()
    bus.wait("stations/PON", boot=pair.taken_over(boot), hold=True)


def test_a_command_that_comes_during_a_takeover_runs_once_and_stands(pair):
    line, bus, sent = pair.line, pair.line.bus, {}
    boot = bus["status"]["boot"]
    pair.cable.cut()
    bus.wait("alarms/example.election_lost", active=True)

    def keep_commanding():
        name = f"r{len(sent)}"
        id_, token = line.sign("restriction.set", name, args={"pk": [0, 100], "kmh": 25})
        sent[id_] = name
        line.send(token)
        return line.journal("stop")

    wait_for(keep_commanding)
    boot = pair.taken_over(boot)
    line.do("station.hold", "PON")  # after all of those
    runs = [
        body["command"][0]
        for gateway in (pair.first, pair.second)
        for _, body in journal(gateway.data, "judged")
    ]
    assert len(runs) == len(set(runs)) > 1
    wanted = {sent[id_] for id_ in runs if id_ in sent}
    wait_for(lambda: {it["id"] for it in bus.wait("restrictions", boot=boot)["items"]} == wanted)
