"""T2: a device that answers late is known to lag, and one with a wrong clock is not."""

import asyncio
import contextlib
from datetime import UTC, datetime, timedelta

import pytest

from protocols.iec104.connection import connect
from protocols.iec104.queueing import Queueing
from simulator.copies import free_port
from simulator.serving import Simulator
from tests.protocols.test_link import ADDRESSES, settings
from tests.support.iec104_device import DOUBLE, FLOAT, Iec104Device, tag
from tests.support.links import WITH_CLASS, linked, running
from tests.support.modbus_device import ModbusDevice
from tests.support.sites import load, write_site
from tests.support.waiting import until

NEVER_LOST = {"lag_ms": 500, "lost_after_ms": 600_000}
POINTS = ["breaker,d,1,position,safety", "amps,d,2,float32,normal"]


def ago(seconds):
    return tag(datetime.now(UTC) - timedelta(seconds=seconds))


@pytest.fixture
async def device():
    async with Iec104Device({1: (DOUBLE, 1), 2: (FLOAT, 0.0)}) as device:
        yield device


@pytest.mark.parametrize("protocol", ADDRESSES)
async def test_t2_a_silent_device_lags_before_it_is_lost(tmp_path, protocol):
    device, row = settings(protocol, free_port()) | NEVER_LOST, f"p,d,{ADDRESSES[protocol]},int16,safety"  # fmt: skip
    device.pop("poll_ms", None)
    simulator = Simulator(site := load(write_site(tmp_path, {"d": device}, [row], WITH_CLASS)), {})
    async with simulator.serving(), running(site) as field:
        await until(lambda: not field.lagging)
        simulator.wires["d"].freeze()
        await until(lambda: field.lagging)
        assert (field.states(), field.latest["p"].quality) == ([True], "good")
        await simulator.wires["d"].mend()
        await until(lambda: not field.lagging)


async def test_t2_a_connection_that_was_slow_to_start_is_tested_before_anything_is_asked():
    first = asyncio.Future()

    async def thaw(reader, writer):
        await reader.readexactly(6)
        await asyncio.sleep(0.2)
        writer.write(bytes([0x68, 4, 0x0B, 0, 0, 0]))
        first.set_result(await reader.readexactly(6))
        writer.close()

    async with await asyncio.start_server(thaw, "127.0.0.1", port := free_port()):
        with contextlib.closing(await connect("127.0.0.1", port, 60, 0.1, lambda: None)) as link:
            await link.send(b"an interrogation")
            assert await first == bytes([0x68, 4, 0x43, 0, 0, 0])


async def test_t2_one_read_that_a_modbus_device_ignores_is_a_lag(tmp_path):
    rows = ["volts,d,hr:1,int16,safety", "far,d,hr:900,int16,normal"]
    async with (
        ModbusDevice({1: 0, 900: 0}) as device,
        linked(tmp_path, device.settings(**NEVER_LOST), rows, header=WITH_CLASS) as field,
    ):
        device.ignores = lambda pdu: pdu[1:3] == b"\0\1"
        await until(lambda: field.lagging)
        device.registers[900] = 7
        await field.wait("far", value=7)
        assert field.lagging
        device.ignores = lambda pdu: False
        await until(lambda: not field.lagging)


@contextlib.asynccontextmanager
async def queued(device, seconds):
    """It answers test frames at once, and all else so much later."""

    async def hold():
        for amps in range(10_000):
            device.change(2, amps)
            counts.append(len(device.queue) - sum(counts))
            await asyncio.sleep(0.1)
            if len(counts) >= 10 * seconds:
                device.let_out(counts.pop(0))

    device.queue, counts = [], []
    holding = asyncio.create_task(hold())
    yield
    holding.cancel()
    device.let_out(len(device.queue))


async def test_t2_events_that_wait_in_a_device_are_a_lag(tmp_path, device):
    async with linked(tmp_path, device.settings(**NEVER_LOST), POINTS, header=WITH_CLASS) as field:
        async with queued(device, 2.5):
            await until(lambda: field.lagging and device.interrogations > 2)  # past one's answer
        await until(lambda: not field.lagging)
        assert {sample.quality for sample in field.of("breaker")} == {"good"}


async def test_a5_a_clock_that_is_set_back_costs_an_interrogation(tmp_path, device):
    async with linked(tmp_path, device.settings(**NEVER_LOST), POINTS, header=WITH_CLASS) as field:
        session = field.links["d"]._driver._session
        session._catch_up._until = session._catch_up._openings_until = 0  # long since connected
        device.change(2, 1.0, ago(3600))
        await until(lambda: device.interrogations > 1 and not session._queueing.suspected)
        device.change(2, 2.0, ago(3600))
        await field.wait("amps", value=2, quality="good")
        await until(lambda: not field.lagging)

        # It may instead answer ahead of a queue, and this opening be long over.
        device.change(1, 2, ago(3600))
        device.change(1, 1, ago(3600))
        device.values[1] = (DOUBLE, 2)
        await field.wait("breaker", value="open", quality="uncertain")
        await field.wait("breaker", value="closed", quality="good")


def told(queueing, now, late_s):
    queueing.event(round(1000 * (now - late_s)), now)
    return queueing.suspected


def test_a_late_event_is_as_far_as_the_news_goes_until_an_answer_or_a_timely_event():
    queueing = Queueing(0, 0)
    assert not queueing.answered(0, 0.1)
    assert (told(queueing, 9, 0.4), told(queueing, 10, 3)) == (False, True)
    assert (queueing.heard_up_to(10.4), queueing.heard_up_to(11)) == (10.4, 7)
    assert not queueing.answered(9.9, 10)  # it was asked before
    assert not queueing.answered(10.2, 13.2)
    assert queueing.heard_up_to(13.2) == 10.2
    assert not told(queueing, 14, 0)
    assert queueing.heard_up_to(20) == 20


def test_a_lag_shows_against_a_clock_that_is_wrong_or_has_been_mended():
    queueing = Queueing(0, 0)
    assert not told(queueing, 1, -60)
    assert told(queueing, 2, -57)
    assert told(queueing, 3, 3600) and queueing.answered(3, 3.1)
    assert (told(queueing, 4, 3600), told(queueing, 5, 3603)) == (False, True)
    assert (told(queueing, 6, 0), told(queueing, 7, 3)) == (False, True)


def test_a_device_that_passes_on_two_clocks_is_not_asked_for_ever():
    queueing, asked = Queueing(0, 0), 0
    for now in range(1, 1000):
        if told(queueing, now, 5 * (now % 2)):
            asked += queueing.answered(now, now + 0.1)
    assert asked == 2
    assert (told(queueing, 1100, 0), told(queueing, 1101, 5)) == (False, True)
