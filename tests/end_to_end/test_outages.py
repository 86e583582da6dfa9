"""Nothing that is killed and started again needs a restart of the gateway."""

import shutil

from tests.support.bus import Bus
from tests.support.line import codes, running_line
from tests.support.servers import pasarela
from tests.support.sites import edit_site
from tests.support.waiting import wait_for


def test_a3_the_devices_are_killed_and_started_again(tmp_path, mosquitto):
    with running_line("example", tmp_path, mosquitto) as line:
        bus, devices = line.bus, line.site.devices
        volts = bus["points/S1.volts"]["value"]
        line.simulator.kill()
        for device in devices:
            bus.wait(f"devices/{device}", connected=False)
        for point in line.site.points:
            bus.wait(f"points/{point}", quality="stale")
        assert abs(bus["points/S1.volts"]["value"] - volts) < 100  # the last good one
        bus.wait(
            "sections/S1",
            state="unknown",
            traction="allowed",
            regeneration="inhibited",
            causes=["seat"],
        )
        assert bus.active_alarms() == {f"{device}.link_lost" for device in devices}

        line.simulator.start()
        for point in line.site.points:
            bus.wait(f"points/{point}", quality="good")
        bus.wait("sections/S1", state="live", regeneration="allowed")
        assert (bus.active_alarms(), line.journal("order")) == (set(), [])  # G2


def test_a_stop_pressed_while_the_breakers_link_is_down_cuts_when_it_returns(
    tmp_path, light_example, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        line.inject("down", "seat")
        line.bus.wait("devices/seat", connected=False)
        line.inject("press", "EST_R1")
        line.bus.wait("alarms/DV1.command_failed", active=True)
        line.inject("release", "EST_R1")
        line.inject("mend", "seat")
        line.bus.wait("sections/S1", state="dead")


def test_t2_a_section_is_not_dead_on_old_news_while_its_link_still_stands(
    tmp_path, light_example, mosquitto
):
    folder = shutil.copytree(light_example, tmp_path / "patient")
    edit_site(folder, lambda it: it["devices"]["seat"].update(lost_after_ms=600_000, lag_ms=2100))
    with running_line(folder, tmp_path, mosquitto) as line:
        line.do("section.isolate", "S3")
        line.bus.wait("sections/S3", state="dead")
        line.inject("freeze", "seat")
        line.inject("close", "DV3")
        assert "seat" in line.bus.wait("sections/S3", state="unknown")["causes"]
        assert line.bus["devices/seat"]["connected"]
        assert "not_dead" in codes(line.step("permit.issue", "S3"))[1]
        line.inject("mend", "seat")
        line.bus.wait("sections/S3", state="live")
        wait_for(lambda: [it["lagging"] for id_, it in line.journal("lag") if id_ == "seat"][-2:] == [True, False])  # fmt: skip
    replayed = pasarela("replay", line.site.folder, "--data", line.gateway.data, "--check")
    assert replayed.returncode == 0, replayed.stdout


def test_a_cut_needs_no_broker_and_a_new_broker_is_told_everything(
    tmp_path, light_example, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        wait_for(lambda: all(f"points/{point}" in line.bus.latest for point in line.site.points))
        before = dict(line.bus.latest)
        mosquitto.kill()
        wait_for(lambda: "bus MQTT" in line.gateway.output)
        line.inject("press", "EST_R1")
        wait_for(lambda: line.inject("show", "S2.volts") == 0)
        wait_for(lambda: any(b["state"] == "dead" for s, b in line.journal("section") if s == "S1"))
        mosquitto.start()
        with Bus(mosquitto.port, "example") as bus:
            wait_for(lambda: before.keys() <= bus.latest.keys())
            assert {message["state"] for message in bus.all("sections/S1")} == {"dead"}
            for topic, old in before.items():
                assert bus[topic]["boot"] == old["boot"] and bus[topic]["seq"] > old["seq"]
            bus.wait("status", online=True, ready=True)


def test_no_history_is_lost_or_doubled_by_an_outage_or_a_restart(
    tmp_path, light_example, mosquitto, influxd
):
    with running_line(light_example, tmp_path, mosquitto, influxd) as line:

        def count_to(values):
            for value in values:
                line.inject("set", "DNB1.counter", str(value))
                line.bus.wait("points/DNB1.counter", value=value)

        def stored():
            rows = influxd.rows("example", "SELECT value FROM points WHERE point = 'DNB1.counter'")
            return [row["value"] for row in rows]

        count_to([1, 2])
        wait_for(lambda: stored() == [0, 1, 2])
        influxd.kill()
        count_to([3, 4])
        line.bus.wait("alarms/example.history_delayed", active=True)
        influxd.start()
        wait_for(lambda: stored() == [0, 1, 2, 3, 4])
        line.bus.wait("alarms/example.history_delayed", active=False)

        influxd.kill()
        count_to([5, 6])
        wait_for(
            lambda: ("DNB1.counter", 6) in [(s, b["value"]) for s, b in line.journal("sample")]
        )
        line.gateway.kill()
        line.inject("set", "DNB1.counter", "7")
        influxd.start()
        line.gateway.start()
        wait_for(lambda: stored() == list(range(8)))


def test_a_cut_needs_neither_a_frozen_broker_nor_a_frozen_database(
    tmp_path, light_example, mosquitto, influxd
):
    with running_line(light_example, tmp_path, mosquitto, influxd) as line:
        mosquitto.freeze()
        influxd.freeze()
        line.inject("press", "CEN_B1")
        wait_for(lambda: line.inject("show", "S2.volts") == 0)
        mosquitto.thaw()
        line.bus.wait("sections/S2", state="dead")
