"""A point, and the conversion between what a device holds and what we publish."""

import math
import struct
from decimal import Decimal
from typing import Literal, TypeAlias

import msgspec

from mappings.samples import CLOSED, OPEN, POSITIONS, Quality, Sample, Value

INTEGERS = {
    f"{sign}int{bits}": range(low, low + 2**bits)
    for bits in (16, 32, 64)
    for sign, low in (("", -(2 ** (bits - 1))), ("u", 0))
}
NUMBERS = (*INTEGERS, "float32", "float64")
TYPES = ("bool", "position", *NUMBERS, "string")
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
CLASSES = ("normal", "safety")

# On the wire a bool is a bool before `invert`, a position its IEC code, a number unscaled.
Raw: TypeAlias = bool | int | float | str
Address: TypeAlias = str | int

_FLOAT32 = struct.Struct("f")


class Point(msgspec.Struct, frozen=True, gc=False):
    id: str
    device: str
    address: Address
    type: str
    order: str = "ABCD"
    scale: int | float = 1
    offset: int | float = 0
    unit: str = ""
    deadband: int | float = 0
    invert: bool = False
    command: Address = ""
    class_: Literal["normal", "safety"] = msgspec.field(name="class", default="normal")
    description: str = ""
    options: dict[str, str] = {}

    @property
    def orderable(self) -> bool:
        return self.command != ""

    @property
    def blank(self) -> Value:
        """A value that says nothing is happening."""
        blanks: dict[str, Value] = {"bool": False, "position": OPEN, "string": ""}
        return blanks.get(self.type, self.offset)

    def sample(
        self,
        raw: object,
        received: int,
        ts: int | None = None,
        quality: Quality = "good",
        flags: tuple[str, ...] = (),
        unseen_ms: float | None = None,
    ) -> Sample:
        """What the device said, as a sample. Anything that this point cannot hold is `bad`."""
        value: Value | None = None
        if quality != "bad":
            if isinstance(raw, float) and not math.isfinite(raw):
                quality, flags = "bad", (*flags, "not_a_number")
            elif (value := self.from_raw(raw)) is None:
                quality, flags = "bad", (*flags, "wrong_type")
        when = received if ts is None else ts
        return Sample(self.id, value, quality, when, received, flags, ts is not None, unseen_ms)

    def missing(self, quality: Quality, received: int, *flags: str) -> Sample:
        return Sample(self.id, None, quality, received, received, flags)

    def from_raw(self, raw: object) -> Value | None:
        if (kind := self.type) == "bool":
            return bool(raw) != self.invert if isinstance(raw, int) else None
        if kind == "string":
            return raw if isinstance(raw, str) else None
        if isinstance(raw, bool) or not isinstance(raw, (int, float)):
            return None
        if kind == "position":
            return POSITIONS[raw] if isinstance(raw, int) and 0 <= raw <= 3 else None
        if kind == "float32" and isinstance(raw, float):
            raw = _shortest(raw)
        if type(raw) is type(self.scale) is type(self.offset) is int:
            return raw * self.scale + self.offset
        if self.scale == 1 and self.offset == 0:
            return raw
        value = float(_decimal(raw) * _decimal(self.scale) + _decimal(self.offset))
        return value if math.isfinite(value) else None

    def to_raw(self, value: Value) -> Raw:
        """The inverse of `from_raw`. It rounds, and raises ValueError for what does not fit."""
        if self.type == "bool" and isinstance(value, bool):
            return value != self.invert
        if self.type == "position" and value in POSITIONS:
            return POSITIONS.index(str(value))
        if self.type == "string" and isinstance(value, str):
            return value
        if self.type in NUMBERS and not isinstance(value, bool | str) and abs(value) < math.inf:
            raw = (_decimal(value) - _decimal(self.offset)) / _decimal(self.scale)
            if self.type in INTEGERS:
                if (whole := int(raw.to_integral_value("ROUND_HALF_UP"))) in INTEGERS[self.type]:
                    return whole
            elif abs(float(raw)) < (3.4028235677973366e38 if self.type == "float32" else math.inf):
                return float(raw)
        raise ValueError(f"{value!r} does not fit {self.id}, whose type is {self.type}")

    def to_order(self, value: Value) -> Raw:
        if not self.orderable:
            raise ValueError(f"{self.id} has no command address")
        if self.type == "position" and value not in (OPEN, CLOSED):
            raise ValueError(f"{self.id} can be ordered open or closed, not {value!r}")
        return self.to_raw(value)


def _decimal(number: float) -> Decimal:
    """The number as it is written, so that 59 × 0.1 is 5.9."""
    return Decimal(repr(number))


def _shortest(number: float) -> float:
    """The shortest decimal that is the same float32: 21.3, not 21.299999237060547."""
    if abs(number) < 3.4e38 and not number.is_integer():
        bits = _FLOAT32.pack(number)
        for digits in (6, 7, 8, 9):
            if _FLOAT32.pack(short := float(f"{number:.{digits}g}")) == bits:
                return short
    return number
