"""A3, for every protocol, against the simulator."""

import asyncio
import contextlib
import time

import pytest

from protocols.interface import NotDelivered
from simulator.copies import free_port
from simulator.serving import Simulator
from tests.support.links import HEADER, linked, running
from tests.support.modbus_device import ModbusDevice
from tests.support.sites import load, write_site
from tests.support.waiting import until

ADDRESSES = {"modbus": "hr:1", "iec104": "1", "opcua": "nsu=urn:t;s=P"}
pytestmark = pytest.mark.parametrize("protocol", ADDRESSES)


def settings(protocol, port):
    if protocol == "opcua":
        return {"protocol": protocol, "url": f"opc.tcp://127.0.0.1:{port}", "security": "none"}
    slow = {"poll_ms": 60_000} if protocol == "modbus" else {}  # so that it too is an idle link
    return {"protocol": protocol, "host": "127.0.0.1", "port": port} | slow


@contextlib.asynccontextmanager
async def simulated(folder, protocol):
    row = f"p,d,{ADDRESSES[protocol]},int16,,,,{ADDRESSES[protocol]}"
    site = load(write_site(folder, {"d": settings(protocol, free_port())}, [row], HEADER))
    simulator = Simulator(site, {})
    async with simulator.serving():
        yield site, simulator


async def test_a3_it_connects_late_and_again_and_no_order_waits_for_the_link(tmp_path, protocol):
    async with simulated(tmp_path, protocol) as (site, simulator):
        await simulator.wires["d"].cut()
        async with running(site) as field:
            for value in (1, 2):
                await field.wait("p", quality="stale", value=None)
                with pytest.raises(NotDelivered):
                    await field.write("p", 99)
                simulator.plant.operate("p", value)
                await simulator.catch_up()
                await simulator.wires["d"].mend()
                await field.wait("p", quality="good", value=value)
                await simulator.wires["d"].cut()
            await until(lambda: field.states() == [False, True, False, True, False])
            assert "no answer for" not in field.events[-1][2]  # refused: it did not wait 5 s
            assert simulator.plant.orders == []


async def test_a3_an_idle_link_stands_and_a_silent_one_is_lost_after_5_s(tmp_path, protocol):
    async with simulated(tmp_path, protocol) as (site, simulator), running(site) as field:
        idle_until = time.monotonic() + 6
        await until(lambda: time.monotonic() > idle_until or field.states() != [True])
        assert field.states() == [True]
        simulator.wires["d"].freeze()
        # A poll that falls in the silence makes the point stale sooner, with another flag.
        await field.wait("p", quality="stale", flags=("link_lost",))
        assert field.events[-1][1:3] == (False, "no answer for 5 s")
        await simulator.wires["d"].mend()
        await field.wait("p", quality="good")


async def test_a3_a_closed_connection_is_opened_again_and_is_no_loss(tmp_path, protocol):
    async with simulated(tmp_path, protocol) as (site, simulator), running(site) as field:
        carriers = simulator.wires["d"]._carriers
        old = set(carriers)
        for carrier in old:
            carrier.cancel()
        await until(lambda: carriers - old)
        if protocol != "modbus":
            await until(lambda: len(field.samples) >= 2)  # it is read again
        await field.write("p", 7)
        assert (simulator.plant.values["p"], field.states()) == (7, [True])
        assert {sample.quality for sample in field.samples} == {"good"}


@pytest.mark.parametrize(
    "noise", [b"", b"\x68\x04\x0b\0\0\0" + bytes(range(256)) * 8], ids=["mute", "noisy"]
)
async def test_a_device_that_never_makes_sense_delays_no_other(tmp_path, protocol, noise):
    held = []

    def accept(_, writer):
        held.append(writer)
        writer.write(noise)

    server = await asyncio.start_server(accept, "127.0.0.1", port := free_port())
    points = ["good,d,hr:0,uint16", f"p,bad,{ADDRESSES[protocol]},int16"]
    bad = settings(protocol, port) | {"lost_after_ms": 1500}
    async with (
        ModbusDevice({0: 1}) as device,
        linked(tmp_path, device.settings(), points, bad=bad) as field,
    ):
        await field.wait("p", quality="stale")
        assert field.states("d") == [True]
        assert len(device.requests) > 0
        device.registers[0] = 2
        await field.wait("good", value=2)
        assert field.samples[0].point == "good" or noise  # it was read before the mute one failed
    server.close()
    for writer in held:
        writer.close()


async def test_t2_a_switch_that_is_silent_after_a_closing_is_open_only_if_read_again(tmp_path, protocol):  # fmt: skip
    row = f"p,d,{ADDRESSES[protocol]},position,,,,{ADDRESSES[protocol]}"
    site = load(write_site(tmp_path, {"d": settings(protocol, free_port())}, [row], HEADER))
    simulator = Simulator(site, {})
    simulator.plant.force("p", "open")  # it takes the order, and tells of no movement
    async with simulator.serving(), running(site) as field:
        await field.wait("p", quality="good", value="open")
        with contextlib.suppress(NotDelivered):
            await field.links["d"].write_once(site.points["p"], "closed", 1)
        await until(lambda: any(it.quality == "stale" for it in field.of("p")))
        await field.wait("p", quality="good", value="open")
