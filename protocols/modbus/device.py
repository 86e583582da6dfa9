"""A Modbus device's settings and addresses."""

import functools
import itertools
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import msgspec
from msgspec import Meta

from mappings.cells import whole_number
from mappings.devices import WHOLE, Columns, Device, Endpoint, Location
from mappings.fields import Host, Milliseconds, Period, Port
from mappings.points import NUMBERS, ORDERS, Point, Raw
from mappings.problems import Unusable

BIT_TABLES = ("coil", "di")
WIDTHS = {"int32": 2, "uint32": 2, "float32": 2, "int64": 4, "uint64": 4, "float64": 4}
MAX_STRING = 123  # registers: what one write can carry

_MODICON = {0: "coil", 1: "di", 3: "ir", 4: "hr"}
_FORM = re.compile(r"(?:(hr|ir|coil|di):)?(0x[0-9a-f]+|[0-9]+)(?:[.,]([0-9]{1,3})|-([0-9]{1,6}))?")
_WORD = 1 << 16  # a status word may be read whole beside its bits


class Span(NamedTuple):
    table: str
    start: int
    size: int = 1
    bit: int | None = None

    @property
    def end(self) -> int:
        return self.start + self.size

    @property
    def is_contact(self) -> bool:
        return self.table in BIT_TABLES or self.bit is not None


class Settings(Device, frozen=True, kw_only=True):
    host: Host | None = None
    port: Port = 502
    serial: str | None = None
    framing: Literal["tcp", "rtu"] | None = None  # rtu on a serial port, otherwise tcp
    baud: Annotated[int, Meta(ge=300, le=4_000_000)] = 19200
    parity: Literal["N", "E", "O"] = "E"
    stop_bits: Literal[1, 2] = 1
    unit: Annotated[int, Meta(ge=0, le=255)] = 1
    addressing: Literal["plain", "modicon"] = "plain"
    poll_ms: Period = 100
    timeout_ms: Period = 1000
    late_ms: Milliseconds = 3000
    pause_ms: Milliseconds = 0
    connect_pause_ms: Milliseconds = 0
    max_registers: Annotated[int, Meta(ge=1, le=125)] = 125
    max_gap: Annotated[int, Meta(ge=0, le=125)] = 16
    write_multiple: bool | None = None
    pulse_ms: Annotated[int, Meta(ge=0, le=2000)] = 300

    reads_wholes: ClassVar[bool] = True
    point_options: ClassVar[Mapping[str, tuple[str, str]]] = {
        "missing": (r"0x[0-9a-f]{1,16}", 'the bits that mean "no reading", such as 0x8000'),
    }

    @property
    def rtu(self) -> bool:
        return self.framing == "rtu" or self.serial is not None

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.serial, None) if self.serial else Endpoint(str(self.host), self.port)

    @property
    def reporting_ms(self) -> int:
        return self.poll_ms

    @property
    def identity(self) -> Hashable:
        return super().identity, self.unit

    def footprint(self, text: str, point_type: str, command: bool) -> Mapping[Hashable, int]:
        cells = self.locate(text, point_type, command).cells
        return {cell: WHOLE if mask == _WORD else mask for cell, mask in cells.items()}

    def moved_to(self, port: int) -> Self:
        framing = "rtu" if self.rtu else None
        return msgspec.structs.replace(
            self, host="127.0.0.1", port=port, serial=None, framing=framing
        )

    def other_readings(self, point: Point, raw: Raw) -> Iterator[tuple[Columns, Raw]]:
        from protocols.modbus import codec  # which imports this module

        (span,) = spans(str(point.address), point.type)
        data = codec.encode(point, span, raw)
        alike = [it for it in NUMBERS if point.type in NUMBERS and WIDTHS.get(it, 1) == span.size]
        for type_, order in itertools.product([point.type, *alike], [point.order, *ORDERS]):
            other = msgspec.structs.replace(point, type=type_, order=order, options={})
            changed = tuple(
                (k, v) for k, v in (("type", type_), ("order", order)) if v != getattr(point, k)
            )
            if changed and (found := codec.decode(other, [span], data, span.start)) is not None:
                yield changed, found

    def shift(self, point: Point, pairs: Sequence[tuple[Raw, Raw]]) -> int:
        from protocols.modbus import codec

        (span,) = spans(str(point.address), point.type)
        data = [[codec.encode(point, span, raw) for raw in pair] for pair in pairs]
        head, tail = slice(None, -2), slice(2, None)
        for by, moved, into, foreign in (
            (1, head, tail, slice(2)),
            (-1, tail, head, slice(-2, None)),
        ):
            holds_a_part = all(true[moved] == read[into] and any(read[into]) for true, read in data)
            if holds_a_part and len({read[foreign] for _, read in data}) == 1:
                return by
        return 0

    def faults(self) -> Iterator[tuple[str, Unusable]]:
        if bool(self.host) == bool(self.serial):
            remedy = 'Give either "host", for TCP, or "serial", for a serial port.'
            yield "host", Unusable("It is not clear where this device is.", remedy)
        if self.serial and self.framing == "tcp":
            yield "framing", Unusable("A serial port carries RTU.", 'Remove "framing".')
        if self.timeout_ms >= self.lost_after_ms:
            yield "timeout_ms", Unusable("It is not under lost_after_ms.", "Lower it.")

    def locate(self, text: str, point_type: str, command: bool) -> Location:
        return _locate(text, point_type, command, self.addressing == "modicon")


@functools.lru_cache(2**14)  # devices of one model have the same addresses
def _locate(text: str, point_type: str, command: bool, modicon: bool) -> Location:
    found = spans(text, point_type, modicon)
    for span in found:
        if command and span.table not in ("hr", "coil"):
            raise Unusable(f'"{text}" is read-only.', 'Order a "coil:" or an "hr:".')
    _vet_type(text, found, point_type, command)
    cells: dict[Hashable, int] = {}
    mask = _WORD if point_type in ("int16", "uint16") else WHOLE
    for span in found:
        for index in range(span.start, span.end):
            key = (span.table, index)
            cells[key] = cells.get(key, 0) | (mask if span.bit is None else 1 << span.bit)
    return Location("+".join(_written(span, point_type) for span in found), cells)


def spans(text: str, point_type: str, modicon: bool = False) -> list[Span]:
    """One span, or for a position on two contacts or coils, the open one and the closed one."""
    return [_span(part, point_type, modicon) for part in "".join(text.lower().split()).split("+")]


def _span(text: str, point_type: str, modicon: bool) -> Span:
    form = _FORM.fullmatch(text)
    if not form or (start := whole_number(form[2])) is None:
        raise Unusable(
            f'"{text}" is not a Modbus address.',
            'Write "hr:100", "ir:0", "coil:5", "di:7", or "hr:100.3" for a bit; all count from 0.',
        )
    table, bit, size = form[1], form[3] and int(form[3]), WIDTHS.get(point_type, 1)
    if form[4]:
        size = int(form[4]) - start + 1
    if not table:
        table, start = _modicon(form[2], start, modicon)
        if bit == 0 and (table in BIT_TABLES or point_type not in ("bool", "position")):
            bit = None  # a spreadsheet wrote 40101.0
    if (point_type == "string") != bool(form[4]):
        raise Unusable(
            f'"{text}" cannot carry a {point_type}.',
            'A string, and nothing else, names its first and last register: "hr:100-107".',
        )
    if not 1 <= size <= MAX_STRING:
        raise Unusable(f'"{text}" spans {size} registers.', f"Give from 1 to {MAX_STRING}.")
    if start + size > 65536:
        raise Unusable(f'"{text}" ends past 65535.', "Check the address, and how it is counted.")
    if isinstance(bit, int) and (bit > 15 or table in BIT_TABLES):
        raise Unusable(f'"{text}" names no bit.', "Only a register has bits, from 0 to 15.")
    return Span(table, start, size, bit if isinstance(bit, int) else None)


def _modicon(text: str, number: int, allowed: bool) -> tuple[str, int]:
    digit, index = divmod(number, 100_000 if len(text) >= 6 else 10_000)
    known = digit in _MODICON and index > 0 and not text.startswith("0x")
    if known and allowed:
        return _MODICON[digit], index - 1
    if allowed:
        raise Unusable(
            f'"{text}" is not a Modicon address.',
            "They start at 00001 (coils), 10001 (inputs), 30001 and 40001 (registers).",
        )
    guess = f"{_MODICON[digit]}:{index - 1}" if known and digit else f"hr:{number}"
    raise Unusable(
        f'"{text}" does not say which table it is in, or whether it counts from 0 or 1.',
        f'Write it like "{guess}", or set addressing = "modicon" on the device.',
    )


def _vet_type(text: str, found: list[Span], point_type: str, command: bool) -> None:
    first = found[0]
    if len(found) > 1:
        pair = len(found) == 2 and all(s.is_contact and s.table == first.table for s in found)
        if point_type != "position" or not pair or first == found[1]:
            raise Unusable(
                f'"{text}" cannot carry a {point_type}.',
                'Only a position joins two contacts of one table, open first: "di:4+di:5".',
            )
        if not command and abs(first.start - found[1].start) > 120:
            raise Unusable(f'"{text}" cannot be read at once.', "Map the contacts closer together.")
    elif first.is_contact and point_type == "position" and not command:
        raise Unusable(
            f'"{text}" is one contact and cannot carry a position: a cut wire would say open.',
            'Name the open and the closed contact, "di:4+di:5", or a register with a code 0 to 3.',
        )
    elif first.is_contact and point_type not in ("bool", "position"):
        raise Unusable(
            f'"{text}" is one bit and cannot carry a {point_type}.',
            'Use type "bool", or a whole register such as "hr:100".',
        )


def _written(span: Span, point_type: str) -> str:
    bit = "" if span.bit is None else f".{span.bit}"
    return f"{span.table}:{span.start}{bit}" + (
        f"-{span.end - 1}" if point_type == "string" else ""
    )
