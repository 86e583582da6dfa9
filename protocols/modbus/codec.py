"""Between registers and values, in every type and byte order: one codec for reads and writes."""

import functools
import struct
from collections.abc import Sequence

from mappings.points import Point, Raw
from protocols.modbus.device import BIT_TABLES, Span

READ = {"coil": 1, "di": 2, "hr": 3, "ir": 4}
WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS, MASK_WRITE = 5, 6, 15, 16, 22
EXCEPTION = 0x80
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
BUSY = (5, 6)
NO_PATH = (10, 11)  # a gateway answers that the device behind it does not

_FORMATS = {
    name: struct.Struct(f">{code}")
    for name, code in {
        "bool": "H", "position": "H", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
        "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
    }.items()
}  # fmt: skip


def reorder(data: bytes, order: str) -> bytes:
    """From a device's byte order to big-endian, and back: each order is its own inverse."""
    if order == "ABCD":
        return data
    if order == "DCBA":
        return data[::-1]
    words = [data[index : index + 2] for index in range(0, len(data), 2)]
    return b"".join(words[::-1] if order == "CDAB" else [word[::-1] for word in words])


def _order(point: Point) -> str:
    if point.type != "string":
        return point.order
    return "BADC" if point.order in ("BADC", "DCBA") else "ABCD"  # text never runs backwards


def encode(point: Point, span: Span, raw: Raw) -> bytes:
    """The registers of a whole-register point."""
    if isinstance(raw, str):
        data = raw.encode().ljust(2 * span.size, b"\0")
        if len(data) > 2 * span.size:
            raise ValueError(f"{point.id} holds {2 * span.size} bytes of text")
    else:
        data = _FORMATS[point.type].pack(raw)
    return reorder(data, _order(point))


def bit_mask(point: Point, bit: int) -> int:
    return int.from_bytes(reorder((1 << bit).to_bytes(2), point.order))


def decode(point: Point, spans: Sequence[Span], data: bytes, start: int) -> Raw | None:
    """A point's value in the data of a read from `start`; None for its "no reading" pattern."""
    span = spans[0]
    if span.is_contact:
        contacts = [_contact(point, span, data, start) for span in spans]
        return contacts[0] if len(spans) == 1 else contacts[0] + 2 * contacts[1]
    chunk = reorder(data[2 * (span.start - start) : 2 * (span.end - start)], _order(point))
    if (missing := point.options.get("missing")) and int(missing, 16) == int.from_bytes(chunk):
        return None
    if point.type == "string":
        text = chunk.partition(b"\0")[0].rstrip(b" ")
        try:
            return text.decode()
        except UnicodeDecodeError:
            return text.decode("latin-1")
    value: int | float = _FORMATS[point.type].unpack(chunk)[0]
    return value


def plain_format(point: Point, span: Span) -> struct.Struct | None:
    """What unpacks a point, if `decode` would do no more than that."""
    plain = not span.is_contact and point.order == "ABCD" and not point.options.get("missing")
    return _FORMATS.get(point.type) if plain else None


def _contact(point: Point, span: Span, data: bytes, start: int) -> bool:
    index = span.start - start
    if span.bit is None:
        return bool(data[index >> 3] >> (index & 7) & 1)
    return bool(int.from_bytes(data[2 * index : 2 * index + 2]) & bit_mask(point, span.bit))


def data_size(table: str, count: int) -> int:
    return (count + 7) // 8 if table in BIT_TABLES else 2 * count


def read_request(table: str, start: int, count: int) -> bytes:
    return struct.pack(">BHH", READ[table], start, count)


@functools.lru_cache(2**12)
def reply_shape(request: bytes) -> tuple[bytes, int]:
    """How a good reply to this request begins, and its length."""
    if request[0] <= READ["ir"]:
        size = data_size("coil" if request[0] <= READ["di"] else "hr", int.from_bytes(request[3:5]))
        return bytes((request[0], size)), 2 + size
    echo = request if request[0] == MASK_WRITE else request[:5]
    return echo, len(echo)
