"""A8: what a subscriber may believe."""

import threading

import pytest
from msgspec.json import encode

from gateway.helpers import module_command
from pasarela_bus import Status, Subscriber, Train, Zone
from pasarela_bus.ledger import Ledger
from simulator.copies import free_port
from tests.support.bus import Bus
from tests.support.line import running_line
from tests.support.servers import Process
from tests.support.waiting import wait_for


def beat(ledger, now, sent=None, boot="a", retained=False, **fields):
    sent = now if sent is None else sent
    fields = {
        "online": True,
        "ready": True,
        "seq": round(sent * 4),
        "uptime_ms": round(sent * 1000),
    } | fields
    return ledger.take("status", Status(boot=boot, mode="control", **fields), retained, now)


def zone(ledger, seq, boot="a", cut=False):
    return ledger.take(
        "zones/A", Zone(boot=boot, seq=seq, cz=True, cufs=False, cut=cut, causes=()), False, 10
    )


def test_a8_only_a_live_ready_and_recent_heartbeat_is_trusted():
    ledger = Ledger()
    beat(ledger, 9.5, retained=True)
    assert not ledger.trusted(9.5)
    beat(ledger, 9.75, ready=False)
    assert not ledger.trusted(9.75)
    beat(ledger, 10)
    assert ledger.trusted(10.8) and not ledger.trusted(10.9)
    beat(ledger, 10.1, online=False, seq=0)
    assert not ledger.trusted(10.1)


def test_a8_loss_repetition_and_reordering_are_told_and_the_newest_holds():
    ledger = Ledger()
    beat(ledger, 10)
    faults = [
        zone(ledger, 1),
        zone(ledger, 2),
        zone(ledger, 4, cut=True),
        zone(ledger, 4),
        zone(ledger, 3),
    ]
    assert faults == [None, None, "gap", "repeat", "repeat"]
    assert ledger.current("zones/A", 10).cut


def test_a8_after_a_restart_the_old_runs_states_count_for_nothing():
    ledger = Ledger()
    beat(ledger, 10)
    zone(ledger, 5)
    assert beat(ledger, 10.5, sent=0.25, boot="b") == "restart"
    assert ledger.trusted(10.5) and ledger.current("zones/A", 10.5) is None
    assert zone(ledger, 1, boot="b") is None and ledger.current("zones/A", 10.5)


def test_a8_heartbeats_that_come_steadily_but_late_are_not_trusted():
    ledger = Ledger()
    beat(ledger, 10)
    faults = [beat(ledger, 10 + 0.5 * step, sent=10 + 0.25 * step) for step in range(1, 6)]
    assert faults == [None, None, None, "delay", "delay"]
    assert not ledger.trusted(12.5)


def test_a8_a_heartbeat_counts_only_with_every_state_that_it_vouches_for():
    ledger = Ledger()
    zone(ledger, 1)
    beat(ledger, 10, tally=1)
    beat(ledger, 10.25, tally=2)  # it has overtaken a state, which is no fault
    zone(ledger, 2)
    beat(ledger, 10.5, tally=2)
    assert ledger.trusted(11.3)
    for now in 10.75, 11, 11.25:  # the cut has been lost
        beat(ledger, now, tally=3)
    assert not ledger.trusted(11.4) and not ledger.must_ask_again()
    beat(ledger, 11.5, tally=3)
    assert ledger.must_ask_again() and not ledger.must_ask_again()
    zone(ledger, 3, cut=True)
    beat(ledger, 11.75, tally=3)
    assert ledger.current("zones/A", 11.75).cut
    beat(ledger, 11.8, sent=0.25, boot="b", tally=3)  # the old run's states do not add up
    assert not ledger.trusted(11.8)


def test_a8_a_removed_topic_leaves_the_tally_and_counts_for_nothing_if_that_was_missed():
    ledger = Ledger()
    zone(ledger, 5)
    ledger.drop("zones/A", removed=True)
    beat(ledger, 10, tally=0)
    assert ledger.trusted(10)
    zone(ledger, 1)
    for step in range(1, 5):
        beat(ledger, 10 + step / 4, tally=0)
    assert ledger.must_ask_again()
    beat(ledger, 11.25, tally=0)
    assert ledger.trusted(11.25) and ledger.current("zones/A", 11.25) is None


def test_a8_a_state_that_the_broker_loses_ends_the_trust_until_it_is_fetched(
    tmp_path, light_example, mosquitto
):
    faults, lossy = [], threading.Event()

    class Unlucky(Subscriber):
        def deliver(self, topic, payload, retained=False):
            if not (lossy.is_set() and topic == "example/stations/PON"):
                super().deliver(topic, payload, retained)

    with (
        running_line(light_example, tmp_path, mosquitto) as line,
        Unlucky("example", mosquitto.url, on_fault=lambda *fault: faults.append(fault)) as bus,
    ):
        wait_for(lambda: not bus.station("PON").hold)
        lossy.set()
        line.do("station.hold", "PON")
        wait_for(lambda: ("status", "gap") in faults and not bus.trusted)
        assert bus.station("PON").hold and bus.train(1).hold
        lossy.clear()
        wait_for(lambda: bus.trusted and "example" not in bus.station("PON").causes)
        wait_for(lambda: bus.station("PON").doors_open)


@pytest.mark.parametrize("victim", ["gateway", "broker"])
def test_a8_it_falls_back_to_the_restrictive_state_and_recovers(
    tmp_path, light_example, mosquitto, victim
):
    faults = []
    with (
        running_line(light_example, tmp_path, mosquitto) as line,
        Subscriber("example", mosquitto.url, on_fault=lambda *fault: faults.append(fault)) as bus,
    ):
        process = line.gateway if victim == "gateway" else mosquitto
        wait_for(lambda: bus.section("S1").regeneration == "allowed")
        assert bus.section("no such section").entry == "forbidden"
        faults.clear()
        process.freeze()
        wait_for(lambda: ("status", "silence") in faults and not bus.trusted)
        assert (bus.section("S1").state, bus.section("S1").regeneration) == ("unknown", "inhibited")
        assert bus.station("EST").hold and not bus.station("EST").emergency_brake
        assert bus.gap("S1", "S2").traction == "inhibited" and not bus.zone("A").cz
        process.thaw()
        wait_for(lambda: bus.section("S1").regeneration == "allowed")


def test_a8_trust_begins_only_after_the_retained_states(tmp_path):
    """The embedded broker would pass live heartbeats ahead of them, and a held train run free."""
    port, heard = free_port(), []
    held = Train(boot="a", hold=True, withdraw=False, kmh=0, causes=())
    with (
        Process(module_command("gateway.bus.broker", f"127.0.0.1:{port}"), tmp_path / "log"),
        Bus(port, "other") as gateway,
    ):
        topics = [f"{kind}/{n}" for kind in ("zones", "sections", "trains") for n in range(100)]
        for topic in topics:
            payload = encode(held) if topic.startswith("trains") else "{}"
            sent = gateway.client.publish(f"t/{topic}", payload, 1, retain=True)
        wait_for(sent.is_published)

        def beats():
            status = Status(boot="a", online=True, ready=True, mode="control", uptime_ms=0)
            gateway.client.publish("t/status", encode(status))
            return "status" in heard

        with Subscriber("t", f"mqtt://127.0.0.1:{port}", on_message=lambda it, _: heard.append(it)):
            wait_for(beats)
    assert heard.index("status") == 100
