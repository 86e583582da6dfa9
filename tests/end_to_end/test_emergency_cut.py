"""Real sockets, real Mosquitto, real InfluxDB."""

import signal

import pytest

from mappings.samples import now_ms
from tests.support.line import running_line
from tests.support.servers import pasarela
from tests.support.waiting import wait_for

CASES = {
    "linea1": {
        "stop": "PIN_V1_R2",
        "zone": "Z3",
        "open": {"DV_SLA", "DV_CAN", "DV_PIN", "DVE_EL2", "ITP_23", "ITP_34"},
        "dead": {"P23", "S3", "S4", "EL2", "P34"},
    },
    "ring": {
        "stop": "MID_R",
        "zone": "mid",
        "open": {"DVM", "IAT", "ITPM", "ITPE"},
        "dead": {"M", "P"},
    },
    "example": {"stop": "EST_R1", "zone": "A", "open": {"DV1", "ITP"}, "dead": {"S1", "S2", "P23"}},
}


@pytest.mark.parametrize("name", CASES)
def test_t5_a_ruptor_leaves_its_zone_dead_and_the_history_stored(
    tmp_path, mosquitto, influxd, name
):
    case = CASES[name]
    stop, zone = case["stop"], case["zone"]
    with running_line(name, tmp_path, mosquitto, influxd) as line:
        site, bus = line.site, line.bus
        wait_for(
            lambda: all(
                bus.latest.get(f"points/{p}", {}).get("quality") == "good" for p in site.points
            )
        )
        assert (line.open_switches(), bus.active_alarms()) == (set(), set())
        assert len(line.gateway.output.splitlines()) == 1  # quiet when all is well

        assert pasarela("inject", site.folder, "press", stop).returncode == 0
        for section in case["dead"]:
            bus.wait(
                f"sections/{section}", state="dead", fed=False, causes=[stop],
                traction="inhibited", regeneration="inhibited", entry="forbidden",
            )  # fmt: skip
        bus.wait(f"zones/{zone}", cut=True, cz=False, causes=[stop])
        bus.wait(f"stations/{site.stops[stop].station}", emergency_brake=True, entry="forbidden")
        bus.wait(f"points/{site.zones[zone].cz}", value=False)
        assert line.open_switches() == case["open"]
        assert bus.active_alarms() == {f"{zone}.cut"}
        for section in site.sections.keys() - case["dead"]:
            bus.wait(f"sections/{section}", state="live", regeneration="allowed", causes=[])
        ordered = {subject for subject, order in line.journal("order") if order["rule"] != "S10"}
        assert ordered == case["open"] | {zone}

        def history(point):
            rows = influxd.rows(name, f"SELECT * FROM points WHERE point = '{point}'")
            assert all(row["site"] == name for row in rows)
            return [(row["value"], row["text"]) for row in rows if row["quality"] == "good"]

        for switch in case["open"]:
            point = site.switches[switch].position
            wait_for(lambda point=point: history(point)[-1:] == [(1, "open")])
            assert history(point)[0] == (2, "closed")
        assert history(site.stops[stop].point) == [(0, None), (1, None)]
        dead = "SELECT state, section FROM sections WHERE state = 'dead'"
        wait_for(lambda: {row["section"] for row in influxd.rows(name, dead)} == case["dead"])


def test_t5_a_pulse_from_a_device_with_a_wrong_clock_cuts_and_outlives_a_kill(tmp_path, mosquitto):
    with running_line("ring", tmp_path, mosquitto) as line:
        line.inject("clock", "rtu", "-86400")
        line.inject("pulse", "WST_R")
        line.bus.wait("sections/W", state="dead")
        assert line.bus.wait("points/WST.r", value=False)["ts"] < now_ms() - 86_000_000
        boot = line.bus["status"]["boot"]
        wait_for(lambda: len(line.journal("outcome")) == 2)

        line.gateway.kill()
        line.bus.wait("status", online=False, ready=False, boot=boot)  # the will
        line.gateway.start()
        boot = line.bus.wait("status", ready=True)["boot"]
        line.bus.wait("zones/west", cut=True, causes=["WST_R"], boot=boot)
        line.bus.wait("sections/W", state="dead", boot=boot)
        assert len(line.journal("order")) == 2  # G2: the restart ordered nothing


def test_g5_a_breaker_that_does_not_open_is_an_alarm_and_never_dead(
    tmp_path, light_example, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        line.inject("stick", "DUR1")  # its backup too
        line.inject("refuse", "DV1")
        line.inject("force", "S1.volts", "0")
        line.inject("press", "EST_R1")
        alarm = line.bus.wait(
            "alarms/DV1.command_failed", active=True, acknowledged=False, priority=1
        )
        assert alarm["text"] == "DV1 no confirmó la orden"
        assert "negative confirmation" in alarm["details"]["reason"]
        assert "dead" not in {message["state"] for message in line.bus.all("sections/S1")}
        line.inject("mend", "DV1")
        line.bus.wait("sections/S1", state="dead")
        line.bus.wait("alarms/DV1.command_failed", active=False)


@pytest.mark.parametrize(
    ("mode", "recorded"), [("monitor", set()), ("shadow", {"DV1", "ITP", "A"})]
)
def test_g6_monitor_and_shadow_send_nothing(tmp_path, mosquitto, mode, recorded):
    with running_line("example", tmp_path, mosquitto, site={"mode": mode}) as line:
        line.inject("press", "EST_R1")
        line.bus.wait("sections/S1", regeneration="inhibited", state="live")
        line.bus.beats(4)
        assert line.bus["status"]["mode"] == mode
        assert line.gateway.stop(signal.SIGINT) == 0
        assert line.open_switches() == set()
        assert line.inject("show", "A.cz") is True
        assert {(subject, body["send"]) for subject, body in line.journal("order")} == {
            (s, False) for s in recorded
        }
