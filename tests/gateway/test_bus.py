import asyncio
import contextlib

import pytest

from gateway.bus import lane
from gateway.helpers import module_command
from pasarela_bus import Device
from simulator.copies import free_port
from tests.support.bus import Bus
from tests.support.servers import Process
from tests.support.waiting import until, wait_for


@contextlib.asynccontextmanager
async def connected(mosquitto):
    connection = lane.Lane("test", "boot", lane.Address("127.0.0.1", mosquitto.port))
    running = asyncio.create_task(connection.run())
    await until(lambda: connection.connected)
    yield connection
    running.cancel()
    await asyncio.gather(running, return_exceptions=True)


@pytest.mark.parametrize("qos", [0, 1])
async def test_past_its_window_a_lane_keeps_only_the_latest_and_seq_shows_it(mosquitto, qos):
    with Bus(mosquitto.port, "t") as bus:
        async with connected(mosquitto) as connection:
            connection.may_speak = lambda: False
            for number in range(1, 3 * lane.WINDOW + 1):
                connection.publish("t/a", Device(ts=number, connected=True), qos)
            connection.may_speak = lambda: True
            await until(lambda: bus.latest.get("a", {}).get("ts") == 3 * lane.WINDOW)
            assert [m["seq"] for m in bus.all("a")] == [*range(1, lane.WINDOW + 1), 3 * lane.WINDOW]
            await until(lambda: connection.idle)


async def test_a_long_turn_of_the_loop_loses_no_telemetry(mosquitto, monkeypatch):
    monkeypatch.setattr(lane, "WINDOW", 2 * lane.PACE)
    with Bus(mosquitto.port, "t") as bus:
        async with connected(mosquitto) as connection:
            for number in range(1, 301):
                connection.publish("t/a", Device(ts=number, connected=True), 0)
            await until(lambda: bus.latest.get("a", {}).get("ts") == 300)
            assert [m["seq"] for m in bus.all("a")] == [*range(1, 301)]


def test_the_embedded_broker_sends_a_client_only_what_it_subscribed_to(tmp_path):
    port = free_port()
    with (
        Process(module_command("gateway.bus.broker", f"127.0.0.1:{port}"), tmp_path / "log"),
        Bus(port, "one") as first,
    ):
        first.client.publish("one/secret", "{}", 1, retain=True)
        wait_for(lambda: first.history)
        with Bus(port, "two") as second:
            second.client.publish("two/mine", "{}", 1)
            wait_for(lambda: "mine" in second.latest)
            assert list(second.latest) == ["mine"]
