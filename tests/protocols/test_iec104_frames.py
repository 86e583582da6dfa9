"""Sequence numbers, acknowledgements and timers, with no socket."""

import asyncio
import struct

import pytest
from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder
from hypothesis import given
from hypothesis import strategies as st

from protocols.iec104 import asdus, connection
from protocols.iec104.connection import BACKLOG, Connection
from tests.support.waiting import until

STARTED, TEST, TESTED = (bytes([0x68, 4, code, 0, 0, 0]) for code in (0x0B, 0x43, 0x83))


def information(sent, received=0, asdu=b"x"):
    return struct.pack("<BBHH", 0x68, 4 + len(asdu), sent << 1, received << 1) + asdu


def acknowledgement(received):
    return struct.pack("<BBHH", 0x68, 4, 1, received << 1)


class Wire(asyncio.Transport):
    def __init__(self):
        self.frames, self.closed, self.reading = [], False, True
        self.write = self.frames.append

    def is_closing(self):
        return self.closed

    def abort(self):
        self.closed = True

    def pause_reading(self):
        self.reading = False

    def resume_reading(self):
        self.reading = True


@pytest.fixture
def wire():
    return Wire()


@pytest.fixture
async def ours(wire, monkeypatch):
    monkeypatch.setattr(connection, "T1_S", 0)
    made = Connection(0.2, 0.05, lambda: None)
    made.connection_made(wire)
    made.data_received(STARTED)
    await made.start()
    yield made
    made.close()


async def test_frames_are_found_however_they_are_split_and_are_acknowledged(ours, wire):
    for byte in information(0, asdu=b"one") + TEST + information(1, asdu=b"two"):
        ours.data_received(bytes([byte]))
    assert list(iter(ours.take, None)) == [b"one", b"two"]
    assert TESTED in wire.frames
    await until(lambda: acknowledgement(2) in wire.frames)


async def test_only_what_has_been_taken_is_acknowledged(ours, wire):
    ours.data_received(b"".join(map(information, range(12))))
    for _ in range(9):
        ours.take()
    await until(lambda: acknowledgement(9) in wire.frames)
    await ours.send(b"y")
    assert wire.frames[-1] == information(0, 9, b"y")
    assert acknowledgement(12) not in wire.frames


async def test_sequence_numbers_wrap(ours, wire):
    for count in range(0x8002):
        await ours.send(b"y")
        ours.data_received(information(count % 0x8000, (count + 1) % 0x8000))
        assert ours.take() == b"x"
    assert wire.frames[-2:] == [information(0, 0, b"y"), information(1, 1, b"y")]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (information(2), "missing from its sequence"),
        (acknowledgement(1), "was not sent"),
        (b"HTTP/1.1 400", "not IEC 104"),
        (b"\x68\x04\xff\0\0\0", "unknown control frame"),
        (b"", "acknowledged nothing"),
    ],
)
async def test_a_fault_ends_the_connection_and_keeps_what_came_before(ours, wire, data, reason):
    ours.data_received(information(0) + data)
    with pytest.raises(ConnectionError, match=reason):
        await ours.watch()
    assert wire.closed and list(iter(ours.take, None)) == [b"x"]
    with pytest.raises(ConnectionError):
        await ours.send(b"y")


async def test_a_backlog_leaves_the_socket_unread_until_it_is_taken(ours, wire):
    ours.data_received(b"".join(map(information, range(BACKLOG + 1))))
    assert not wire.reading
    assert len(list(iter(ours.take, None))) == BACKLOG + 1
    assert wire.reading


@given(
    st.builds(iec104.SingleCommand, st.sampled_from(iec104.SingleValue), st.booleans(), st.just(0))
    | st.builds(
        iec104.DoubleCommand, st.sampled_from(iec104.DoubleValue), st.booleans(), st.integers(0, 31)
    ),
    st.integers(1, 65534),
    st.integers(1, 2**24 - 1),
)
def test_our_short_cut_encodes_an_order_as_hat_does(command, address, ioa):
    cause = iec104.CommandReqCause.ACTIVATION
    message = iec104.CommandMsg(False, 0, address, ioa, command, False, None, cause)
    assert [asdus.encode(message)] == [*map(bytes, Encoder().encode([message]))]
