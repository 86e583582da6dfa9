"""Puts a request or a reply in a frame, and finds the frames in a stream."""

import struct
from typing import Protocol

_MBAP = struct.Struct(">HHHB")  # transaction id, protocol, length from the unit on, unit


class Framer(Protocol):
    def encode(self, pdu: bytes, unit: int, tid: int, /) -> bytes: ...

    def decode(self, data: bytes, /) -> tuple[int, int, int, bytes]:
        """The bytes used, none if more must come; the unit; the id; and the PDU, empty for junk."""

    def next_transaction_id(self, tid: int, /) -> int: ...


class Mbap:
    def encode(self, pdu: bytes, unit: int, tid: int) -> bytes:
        return _MBAP.pack(tid, 0, len(pdu) + 1, unit) + pdu

    def decode(self, data: bytes) -> tuple[int, int, int, bytes]:
        if (size := len(data)) <= _MBAP.size:
            return 0, 0, 0, b""
        tid, protocol, length, unit = _MBAP.unpack_from(data)
        if protocol:
            return size, 0, 0, b""
        # Some devices leave the unit out of an exception's length.
        end = size if length == 2 and size == 9 else 6 + length
        return (end, unit, tid, data[_MBAP.size : end]) if end <= size else (0, 0, 0, b"")

    def next_transaction_id(self, tid: int) -> int:
        return tid % 0xFFFF + 1  # never 0, which is what a device that ignores ids answers


def framer(rtu: bool, server: bool = False) -> Framer:
    if not rtu:
        return Mbap()
    from pymodbus.framer import FramerRTU
    from pymodbus.pdu import DecodePDU

    return FramerRTU(DecodePDU(server))
