"""Redundant addresses, pauses, pulses, a stepped clock, set points, and devices that talk nonsense."""

import asyncio
import itertools
import random
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mappings.points import INTEGERS, Point
from protocols.interface import Refused
from simulator.copies import free_port
from tests.support.iec104_device import (
    CONFIRMED,
    FLOAT,
    NEGATIVE,
    SINGLE,
    Iec104Device,
    asdu,
    element,
    tag,
)
from tests.support.links import linked
from tests.support.modbus_device import ModbusDevice
from tests.support.waiting import until


async def test_a_device_on_two_addresses_is_switched_over_and_interrogated(tmp_path):
    async with Iec104Device({1: (FLOAT, 2.0)}) as backup:
        primary = await Iec104Device({1: (FLOAT, 1.0)}).__aenter__()
        settings = primary.settings(backup=f"127.0.0.1:{backup.port}")
        async with linked(tmp_path, settings, ["v,d,1,float32"]) as field:
            assert (field.values(), backup.connections) == ({"v": 1}, 0)
            await primary.__aexit__()
            await field.wait("v", value=2)
            assert field.states() == [True]
        async with linked(tmp_path, settings, ["v,d,1,float32"]) as field:  # down from the start
            assert (field.values(), field.states()) == ({"v": 2}, [True])


async def test_one_ioa_serves_a_command_and_its_feedback_with_a_tag_and_a_refusal_is_told(tmp_path):
    async with (
        Iec104Device({7: (SINGLE, 0)}) as device,
        linked(tmp_path, device.settings(tag_commands=True), ["p,d,7,bool,,,,7"]) as field,
    ):
        await field.write("p", True)
        device.change(7, 1)
        await field.wait("p", value=True)
        assert [(kind, ioa, len(body)) for kind, ioa, body in device.commands] == [(58, 7, 8)]
        device.on_command = lambda *_: CONFIRMED | NEGATIVE
        with pytest.raises(Refused, match="negative confirmation"):
            await field.write("p", False)


async def test_a_device_that_needs_silence_after_connecting_and_between_requests_gets_it(tmp_path):
    async with ModbusDevice({0: 5, 200: 6}) as device:
        times = [time.monotonic()]
        device.ignores = lambda pdu: times.append(time.monotonic())
        settings = device.settings(connect_pause_ms=300, pause_ms=50)
        async with linked(tmp_path, settings, ["a,d,hr:0,uint16", "b,d,hr:200,uint16"]) as field:
            assert field.values() == {"a": 5, "b": 6}
    first, *later = (b - a for a, b in itertools.pairwise(times))
    assert first >= 0.295 and min(later) >= 0.045


async def test_a_breaker_on_two_pulsed_coils_and_two_contacts_is_a_position(tmp_path):
    async with ModbusDevice({0: 0b10}) as device:
        point = "q,d,hr:0.0+hr:0.1,position,,,,coil:4+coil:5"
        async with linked(tmp_path, device.settings(pulse_ms=10), [point]) as field:
            await field.write("q", "open")
            for word in (0b00, 0b01, 0b11):
                device.registers[0] = word
                await field.wait("q", value=("moving", "open", "closed", "fault")[word])
    writes = [(pdu[2], bool(pdu[3])) for _, pdu in device.requests if pdu[0] == 5]
    assert (field.of("q")[0].value, writes) == ("closed", [(5, False), (4, True), (4, False)])


async def test_a_step_of_our_own_clock_drops_no_link(tmp_path, monkeypatch):
    async with Iec104Device({1: (FLOAT, 0.0)}) as device, ModbusDevice({0: 0}) as plc:
        points = ["v,d,1,float32", "w,m,hr:0,uint16"]
        async with linked(tmp_path, device.settings(), points, m=plc.settings()) as field:
            real = time.time_ns
            for value, hours in enumerate((5, -5), 1):
                monkeypatch.setattr(time, "time_ns", lambda h=hours: real() + h * 3600 * 10**9)
                device.change(1, float(value))
                plc.registers[0] = value
                for point in "vw":
                    await field.wait(point, value=value, quality="good")
            assert (field.states("d"), field.states("m"), device.connections) == ([True], [True], 1)


@given(
    type_=st.sampled_from(list(INTEGERS)), scale=st.sampled_from([1, 0.1, 0.01, 10, -0.5]),
    counts=st.integers(-70_000, 70_000), part=st.sampled_from([-0.4, 0, 0.4]),
)  # fmt: skip
def test_a_set_point_is_rounded_and_one_that_does_not_fit_is_refused(type_, scale, counts, part):
    point = Point("p", "d", "hr:0", type_, scale=scale, command="hr:0")
    if counts in INTEGERS[type_]:
        assert point.to_order((counts + part) * scale) == counts
    else:
        with pytest.raises(ValueError, match="does not fit"):
            point.to_order((counts + part) * scale)


async def test_no_bytes_from_a_device_end_its_driver_or_disturb_another_link(tmp_path):
    chance, served = random.Random(6), []

    def damaged(data):
        at = chance.randrange(len(data))
        return data[:at] + chance.randbytes(chance.randrange(4)) + data[at + chance.randrange(4) :]

    async def babble(reader, writer):
        served.append(await reader.read(100))
        writer.write(
            chance.choice([b"", b"ACKF\x1c\0\0\0", b"MSGF", b"ERRF"]) + chance.randbytes(60)
        )
        writer.close()

    async with (
        ModbusDevice({0: 1}) as plc,
        Iec104Device({1: (FLOAT, 1.0)}) as rtu,
        ModbusDevice({0: 0}) as sound,
        await asyncio.start_server(babble, "127.0.0.1", port := free_port()),
    ):
        others = {
            "m": plc.settings(timeout_ms=10, late_ms=0, poll_ms=1), "i": rtu.settings(),
            "u": {"protocol": "opcua", "url": f"opc.tcp://127.0.0.1:{port}", "security": "none"},
        }  # fmt: skip
        points = ["ok,d,hr:0,uint16", "m,m,hr:0,uint16", "i,i,1,float32", "u,u,i=1,bool"]
        async with linked(tmp_path, sound.settings(), points, **others) as field:
            plc.mangle = damaged
            for round_ in range(1, 41):
                await until(lambda: not rtu.writer.is_closing())
                for kind in chance.choices([1, 3, 13, 36, 70, 100, chance.randrange(256)], k=25):
                    rtu.send(
                        damaged(
                            asdu(kind, chance.choice([3, 7, 20]), 1, element(FLOAT, 9.0) + tag())
                        )
                    )
                rtu.writer.write(chance.randbytes(9 * (round_ % 10 == 0)))  # and out of frame
                sound.registers[0] = round_
                await field.wait("ok", value=round_)
            plc.mangle, plc.registers[0], rtu.values[1] = (lambda reply: reply), 77, (FLOAT, 77.0)
            rtu.writer.close()
            for point in "mi":
                await field.wait(point, value=77, quality="good")
            await until(lambda: len(served) > 2)
            assert field.states("d") == [True] and {s.quality for s in field.of("ok")} == {"good"}
