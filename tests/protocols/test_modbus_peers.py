"""Our driver against libmodbus, and our simulator against mbpoll."""

import asyncio
import contextlib
import json
import os
import re
import sys
import tty

import pytest

from simulator.copies import free_port
from simulator.serving import Simulator
from tests.support.links import HEADER, linked, running
from tests.support.servers import PEERS, Peer
from tests.support.sites import load, write_site
from tests.support.waiting import until

# Each row: type, order, the value, and its registers as the order's name spells them.
WORDS = [
    ("int16", "ABCD", -2, [0xFFFE]),
    ("uint16", "BADC", 0x1234, [0x3412]),
    ("int32", "ABCD", -2, [0xFFFF, 0xFFFE]),
    ("uint32", "ABCD", 0x01020304, [0x0102, 0x0304]),
    ("uint32", "CDAB", 0x01020304, [0x0304, 0x0102]),
    ("uint32", "BADC", 0x01020304, [0x0201, 0x0403]),
    ("uint32", "DCBA", 0x01020304, [0x0403, 0x0201]),
    ("float32", "ABCD", 21.3, [0x41AA, 0x6666]),
    ("float32", "CDAB", 21.3, [0x6666, 0x41AA]),
    ("int64", "CDAB", -2, [0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF]),
    ("uint64", "DCBA", 0xF102030405060708, [0x0807, 0x0605, 0x0403, 0x02F1]),
    ("float64", "ABCD", 1.5, [0x3FF8, 0, 0, 0]),
    ("position", "ABCD", "closed", [2]),
]
POINTS = [
    *(f"w{i},d,ir:{4 * i},{t},{o},,,hr:{4 * i}" for i, (t, o, _, _) in enumerate(WORDS)),
    "text,d,ir:100-102,string,,,,hr:100-102",
    "scaled,d,ir:110,uint16,,0.1,,hr:110",
    "bit,d,hr:120.3,bool,,,,hr:120.3",
    "contact,d,di:7,bool,,,true,",
    "coil,d,coil:5,bool,,,,coil:5",
    "breaker,d,di:10+di:11,position,,,,coil:10+coil:11",
]
REGISTERS = {4 * i + n: word for i, row in enumerate(WORDS) for n, word in enumerate(row[3])}
REGISTERS |= {100: 0x5345, 101: 0x4154, 102: 0, 110: 59}
VALUES = {f"w{i}": row[2] for i, row in enumerate(WORDS)} | {"text": "SEAT", "scaled": 5.9}


@contextlib.contextmanager
def null_modem():
    """Two serial ports, joined."""
    loop, ends = asyncio.get_running_loop(), [os.openpty(), os.openpty()]
    for (master, slave), (other, _) in zip(ends, reversed(ends), strict=True):
        tty.setraw(slave)
        loop.add_reader(master, lambda m=master, o=other: os.write(o, os.read(m, 1024)))
    try:
        yield [os.ttyname(slave) for _, slave in ends]
    finally:
        for master, slave in ends:
            loop.remove_reader(master)
            os.close(master)
            os.close(slave)


@pytest.mark.parametrize("medium", ["tcp", "rtu"])
async def test_every_type_and_order_is_read_from_and_written_to_libmodbus(tmp_path, medium):
    memory = json.dumps({"ir": REGISTERS, "hr": {120: 0x8001}, "di": {7: 1, 11: 1}})
    with null_modem() as (ours, theirs):
        port = free_port()
        where = (
            {"host": "127.0.0.1", "port": port}
            if medium == "tcp"
            else {"serial": ours, "parity": "N"}
        )
        command = [sys.executable, PEERS / "libmodbus_server.py", medium]
        with Peer(
            [*command, port if medium == "tcp" else theirs, memory], tmp_path / "log"
        ) as peer:
            device = {"protocol": "modbus", "pulse_ms": 10, "timeout_ms": 4000} | where
            async with linked(tmp_path, device, POINTS) as field:
                bits = {"bit": False, "contact": False, "coil": False, "breaker": "closed"}
                assert field.values() == VALUES | bits

                for point, value in (
                    VALUES | {"bit": True, "coil": True, "breaker": "open"}
                ).items():
                    await field.write(point, value)
                await field.wait("bit", value=True)
                await field.wait("coil", value=True)
                await until(lambda: [m["coil"][10:12] for m in peer.said[-2:]] == [[1, 0], [0, 0]])
                written = peer.said[-1]["hr"]
                assert {address: written[address] for address in REGISTERS} == REGISTERS
                assert written[120] == 0x8009  # its other bits are left alone


async def mbpoll(*arguments):
    process = await asyncio.create_subprocess_exec(
        "mbpoll", "-0", "-1", "-o", "5", *map(str, arguments), stdout=asyncio.subprocess.PIPE
    )
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)


async def test_mbpoll_reads_from_and_writes_to_the_simulator(tmp_path):
    port = free_port()
    device = {"protocol": "modbus", "host": "127.0.0.1", "port": port}
    site = load(write_site(tmp_path, {"d": device}, POINTS, HEADER))
    simulator = Simulator(site, {})
    async with simulator.serving():
        for point, value in VALUES.items():
            simulator.plant.force(point, value)
        await simulator.catch_up()
        words = await mbpoll("-p", port, "-t", "3:hex", "-r", 0, "-c", 111, "127.0.0.1")
        assert {address: int(words[address], 16) for address in REGISTERS} == REGISTERS
        assert await mbpoll("-p", port, "-t", 1, "-r", 7, "127.0.0.1") == ["1"]  # inverted

        await mbpoll("-p", port, "-t", 4, "-r", 110, "127.0.0.1", 123)
        await mbpoll("-p", port, "-t", "4:float", "-r", 32, "127.0.0.1", 2.5)
        await mbpoll("-p", port, "-t", 0, "-r", 11, "127.0.0.1", 1)
        orders = [order[1:] for order in simulator.plant.orders]
        assert orders == [("scaled", 12.3), ("w8", 2.5), ("breaker", "closed")]


async def test_the_simulator_plays_a_serial_device_for_mbpoll_and_for_us(tmp_path):
    device = {"protocol": "modbus", "serial": str(tmp_path / "tty"), "parity": "N", "unit": 9}
    site = load(write_site(tmp_path, {"d": device}, POINTS, HEADER))
    simulator = Simulator(site, {})
    async with simulator.serving():
        simulator.plant.operate("scaled", 5.9)
        await simulator.catch_up()
        assert await mbpoll(
            "-m", "rtu", "-P", "none", "-a", 9, "-t", 3, "-r", 110, tmp_path / "tty"
        ) == ["59"]
        async with running(site) as field:
            await field.wait("scaled", value=5.9)
            await simulator.wires["d"].cut()  # as when a USB adapter is pulled out
            await field.wait("scaled", quality="stale")
            await simulator.wires["d"].mend()
            await field.wait("scaled", value=5.9, quality="good")
