import pytest
from hypothesis import given
from hypothesis import strategies as st

from mappings.points import INTEGERS, ORDERS, Point
from protocols.interface import NotDelivered, Refused
from protocols.modbus import codec
from protocols.modbus.device import spans
from tests.support.links import linked, running
from tests.support.modbus_device import ModbusDevice
from tests.support.sites import load, write_site
from tests.support.waiting import until


def words(*addresses, device="d"):
    return [f"{device}{address},{device},hr:{address},uint16" for address in addresses]


async def more_requests(device, count):
    start = len(device.requests)
    await until(lambda: len(device.requests) >= start + count)
    return device.requests[start : start + count]


@given(st.data(), st.sampled_from([*INTEGERS, "float32", "float64"]), st.sampled_from(ORDERS))
def test_every_type_and_order_survives_a_write_and_a_read(data, kind, order):
    if kind in INTEGERS:
        value = data.draw(st.integers(INTEGERS[kind][0], INTEGERS[kind][-1]))
    else:
        value = data.draw(st.floats(width=int(kind[-2:]), allow_nan=False))
    point, where = Point("p", "d", "hr:3", kind, order), spans("hr:3", kind)
    assert codec.decode(point, where, codec.encode(point, where[0], value), 3) == value


async def test_neighbouring_points_are_read_in_one_request(tmp_path):
    async with (
        ModbusDevice({address: address for address in range(400)}) as device,
        linked(tmp_path, device.settings(), words(*range(0, 200, 2), 300)) as field,
    ):
        assert field.values() == {f"d{a}": a for a in (*range(0, 200, 2), 300)}
        reads = {(int.from_bytes(pdu[1:3]), pdu[4]) for _, pdu in device.requests}
        assert reads == {(0, 125), (126, 73), (300, 1)}


async def test_holes_split_a_read_and_only_the_missing_points_are_bad(tmp_path):
    async with (
        ModbusDevice({0: 1, 1: 2, 10: 3, 12: 4}) as device,
        linked(tmp_path, device.settings(), words(0, 1, 10, 11, 12)) as field,
    ):
        assert field.values() == {"d0": 1, "d1": 2, "d10": 3, "d11": None, "d12": 4}
        assert (field.latest["d11"].quality, field.latest["d11"].flags) == ("bad", ("exception_2",))
        assert all(pdu[4] <= 2 for _, pdu in await more_requests(device, 12))  # it remembers
        device.registers[11] = 9
        await field.wait("d11", value=9, quality="good")


async def test_a_limit_on_registers_is_learnt(tmp_path):
    async with ModbusDevice({address: address for address in range(100)}) as device:
        device.limit = 30
        async with linked(tmp_path, device.settings(), words(*range(100))) as field:
            assert field.values() == {f"d{address}": address for address in range(100)}


@pytest.mark.parametrize("kind", ["tcp", "tcp with id 0", "rtu over tcp", "rtu behind a bridge"])
async def test_a_late_reply_is_never_taken_for_another_requests(tmp_path, kind):
    async with ModbusDevice({0: 111, 500: 222}, rtu="rtu" in kind) as device:
        device.zero_ids, device.bridge = "id 0" in kind, "bridge" in kind
        settings = device.settings(timeout_ms=300, lost_after_ms=60_000)
        async with linked(tmp_path, settings, words(0, 500)) as field:
            device.delays = [0.45]
            await until(lambda: not device.delays)
            await more_requests(device, 20)
            device.registers[0] = 333
            await field.wait("d0", value=333)
            assert {sample.value for sample in field.of("d0")} == {111, 333}
            assert {sample.value for sample in field.of("d500")} == {222}


async def test_a_reply_of_the_wrong_length_is_no_reading(tmp_path):
    async with ModbusDevice({0: 1, 1: 2}) as device:
        device.mangle = lambda reply: b"\x03\x02\x00\x07"
        settings = device.settings(timeout_ms=100, lost_after_ms=500)
        async with linked(tmp_path, settings, words(0, 1)) as field:
            assert {sample.quality for sample in field.samples} == {"stale"}


async def test_units_share_a_socket_and_a_dead_one_is_backed_off(tmp_path):
    async with ModbusDevice({0: 5}) as device:
        device.silent_units = {2}
        points = words(0) + words(0, device="dead")
        dead = device.settings(unit=2, timeout_ms=300, lost_after_ms=1500)
        async with linked(tmp_path, device.settings(), points, dead=dead) as field:
            units = [unit for unit, _ in await more_requests(device, 100)]
            assert units.count(2) <= 5
            assert (field.states("d"), field.states("dead")) == ([True], [False])
            assert sum(not writer.is_closing() for writer in device.writers) == 1
            device.silent_units = set()
            await field.wait("dead0", value=5)


async def test_a_silent_unit_does_not_hold_the_socket_for_its_timeout(tmp_path):
    async with ModbusDevice({0: 5}) as device:
        points = words(0) + words(0, device="slow")
        slow = device.settings(unit=2, timeout_ms=500_000, lost_after_ms=600_000)
        async with linked(tmp_path, device.settings(), points, slow=slow) as field:
            device.silent_units = {2}
            await more_requests(device, 10)
            device.registers[0] = 6
            await field.wait("d0", value=6)
            assert field.states() == [True]


async def test_a_block_that_is_never_answered_turns_stale_while_the_link_stands(tmp_path):
    async with ModbusDevice({0: 1, 500: 2}) as device:
        settings = device.settings(timeout_ms=200, lost_after_ms=2000)
        async with linked(tmp_path, settings, words(0, 500)) as field:
            device.ignores = lambda pdu: pdu[1:3] == b"\0\0"
            await field.wait("d0", quality="stale", flags=("no_answer",))
            assert (field.latest["d500"].quality, field.states()) == ("good", [True])


async def test_a_device_that_hangs_up_after_each_reply_is_not_lost(tmp_path):
    async with ModbusDevice({0: 1, 500: 2}) as device:
        device.hang_up = True
        async with linked(tmp_path, device.settings(), words(0, 500)) as field:
            await until(lambda: device.connections > 30)
            assert (field.values(), field.states()) == ({"d0": 1, "d500": 2}, [True])


async def test_no_reading_is_bad_and_gives_no_number(tmp_path):
    points = ["nan,d,hr:0,float32", "marked,d,hr:2,int16,,,,,missing=0x8000", "plain,d,hr:3,int16"]
    async with (
        ModbusDevice({0: 0x7FC0, 1: 0, 2: 0x8000, 3: 0x8000, 4: 7}) as device,
        linked(tmp_path, device.settings(), [*points, "code,d,hr:4,position"]) as field,
    ):
        assert field.values() == {"nan": None, "marked": None, "plain": -32768, "code": None}
        assert [field.latest[p].quality for p in ("nan", "marked", "code")] == ["bad"] * 3


async def test_an_unanswered_write_is_sent_once(tmp_path):
    async with ModbusDevice({0: 0}) as device:
        device.ignores = lambda pdu: pdu[0] == 5
        async with linked(
            tmp_path, device.settings(timeout_ms=200), ["p,d,hr:0,bool,,,,coil:1"]
        ) as field:
            with pytest.raises(NotDelivered):
                await field.write("p", True)
            await more_requests(device, 5)
            assert [pdu for _, pdu in device.requests if pdu[0] == 5] == [b"\x05\0\x01\xff\0"]


@pytest.mark.parametrize(("multiple", "functions"), [(True, [16, 16]), (False, [6, 6, 6])])
async def test_the_write_function_and_the_unit_are_as_the_site_says(tmp_path, multiple, functions):
    points = ["one,d,hr:0,uint16,,,,hr:0", "two,d,hr:1,uint32,,,,hr:1"]
    async with (
        ModbusDevice({0: 0, 1: 0, 2: 0}) as device,
        linked(tmp_path, device.settings(write_multiple=multiple, unit=255), points) as field,
    ):
        await field.write("one", 1)
        await field.write("two", 2)
        assert [pdu[0] for _, pdu in device.requests if pdu[0] != 3] == functions
        assert {unit for unit, _ in device.requests} == {255}


async def test_a_bit_is_written_without_function_22_and_what_does_not_fit_is_refused(tmp_path):
    points = ["bit,d,hr:0.1,bool,,,,hr:0.1", "n,d,hr:1,int16,,0.1,,hr:1"]
    async with (
        ModbusDevice({0: 0xF0, 1: 0}) as device,
        linked(tmp_path, device.settings(), points) as field,
    ):
        await field.write("bit", True)
        await field.write("n", 5.86)
        with pytest.raises(Refused, match="does not fit"):
            await field.write("n", 3276.8)
        assert device.registers == {0: 0xF2, 1: 59}


async def test_a_block_that_is_ignored_does_not_keep_the_others_waiting(tmp_path):
    async with ModbusDevice({0: 1, 500: 2}) as device:
        settings = device.settings(timeout_ms=3000, lost_after_ms=60_000)
        async with linked(tmp_path, settings, words(0, 500)):
            device.ignores = lambda pdu: pdu[1:3] == b"\0\0"
            device.requests.clear()
            await until(lambda: sum(device.ignores(pdu) for _, pdu in device.requests) == 2)
            assert not any(device.ignores(pdu) for _, pdu in await more_requests(device, 5))


async def test_a_safety_input_is_read_at_once_after_a_busy_spell(tmp_path):
    async with ModbusDevice({0: 1, 500: 2, 501: 3}) as device:
        settings = device.settings(timeout_ms=500, lost_after_ms=2000)
        site = write_site(
            tmp_path,
            {"d": settings},
            ["stop,d,hr:0,bool,safety", "n,d,hr:500,uint32"],
            "id,device,address,type,class",
        )
        async with running(load(site)) as field:
            device.mangle = lambda reply: b"\x83\x06" if reply[1] == 2 else reply
            await field.wait("stop", quality="stale")
            assert b"\0\0" in [pdu[1:3] for _, pdu in await more_requests(device, 3)]
