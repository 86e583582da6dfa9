"""Between information objects and points."""

import functools
from zoneinfo import ZoneInfo

from hat.drivers import iec104

from mappings.points import INTEGERS, NUMBERS, Point, Raw
from mappings.samples import Quality, Sample
from protocols.iec104.times import from_tag

FULL_SCALE = 32768  # a normalised 1.0, for a point of an integer type

_BAD = ("invalid",)
_DOUBTFUL = ("not_topical", "substituted", "blocked", "overflow", "test")
_SETPOINTS = {"float32": "float", "float64": "float", "uint32": "bitstring"}


def sample(point: Point, message: iec104.DataMsg, zone: ZoneInfo, received: int) -> Sample:
    data, tag = message.data, message.time
    raw, ts = _raw(point, data), from_tag(tag, zone) if tag else None
    quality, flags = _judge(
        data.quality,
        message.is_test,
        isinstance(data, iec104.StepPositionData) and data.value.transient,
        ts is None and tag is not None,
        raw is None and point.type == "bool" and isinstance(data, iec104.DoubleData),
    )
    return point.sample(raw, received, ts, quality, flags)


@functools.lru_cache(1024, typed=True)  # two kinds of quality can be equal as tuples
def _judge(
    bits: object, test: bool, transient: bool, time_invalid: bool, undefined: bool
) -> tuple[Quality, tuple[str, ...]]:
    flags = [name for name in (*_BAD, *_DOUBTFUL, "adjusted") if getattr(bits, name, False)]
    if isinstance(bits, iec104.CounterQuality) and "overflow" in flags:
        flags[flags.index("overflow")] = "carry"  # the counter wrapped, and its value holds
    flags += ["test"] * test + ["transient"] * transient + ["time_invalid"] * time_invalid
    flags += ["invalid"] * undefined
    quality: Quality = "good"
    if any(flag in _BAD for flag in flags):
        quality = "bad"
    elif any(flag in _DOUBTFUL for flag in flags):
        quality = "uncertain"
    return quality, tuple(dict.fromkeys(flags))


def _raw(point: Point, data: iec104.Data) -> Raw | None:
    value = data.value.value
    if isinstance(data, iec104.SingleData):
        return bool(value) if point.type == "bool" else None
    if isinstance(data, iec104.DoubleData):
        if point.type == "bool":
            return {1: False, 2: True}.get(value)
        return int(value) if point.type == "position" else None
    if point.type not in NUMBERS:
        return None
    if isinstance(data, (iec104.FloatingData, iec104.StepPositionData)):
        return value if isinstance(value, (int, float)) else None
    if isinstance(data, iec104.BitstringData):
        return int.from_bytes(value, "little", signed=point.type == "int32")
    if isinstance(data, iec104.NormalizedData):
        # hat divides by 32767, and the standard by 32768.
        counts = round(float(value) * (FULL_SCALE - 1))
        return counts if point.type in INTEGERS else counts / FULL_SCALE
    if isinstance(data, iec104.BinaryCounterData | iec104.ScaledData):
        bits = 16 if isinstance(data, iec104.ScaledData) else 32
        return int(value) % (1 << bits) if point.type == f"uint{bits}" else int(value)
    return None


def command(point: Point, raw: Raw, select: bool) -> iec104.Command:
    """Raises ValueError if the value does not fit."""
    if point.type == "bool":
        return iec104.SingleCommand(iec104.SingleValue(int(raw)), select, 0)
    if point.type == "position":
        return iec104.DoubleCommand(iec104.DoubleValue(raw), select, 0)
    number = float(raw)
    form = point.options.get("setpoint") or _SETPOINTS.get(point.type, "scaled")
    if form == "float" and abs(number) < 3.4e38:
        return iec104.FloatingCommand(iec104.FloatingValue(number), select)
    if form == "bitstring" and -(2**31) <= round(number) < 2**32:
        data = (round(number) % 2**32).to_bytes(4, "little")
        return iec104.BitstringCommand(iec104.BitstringValue(data))
    if form == "normalized" and point.type not in INTEGERS:
        number *= FULL_SCALE
    elif form == "scaled" and point.type == "uint16" and number >= FULL_SCALE:
        number -= 2 * FULL_SCALE
    if form in ("scaled", "normalized") and (counts := round(number)) in INTEGERS["int16"]:
        if form == "scaled":
            return iec104.ScaledCommand(iec104.ScaledValue(counts), select)
        return iec104.NormalizedCommand(iec104.NormalizedValue(counts / (FULL_SCALE - 1)), select)
    raise ValueError(f"{raw!r} does not fit the {form} set point of {point.id}")


def ordered(point: Point, order: iec104.Command) -> Raw | None:
    """What a command asks of a point: the inverse of `command`."""
    kinds = {
        iec104.SingleCommand: iec104.SingleData,
        iec104.DoubleCommand: iec104.DoubleData,
        iec104.FloatingCommand: iec104.FloatingData,
        iec104.ScaledCommand: iec104.ScaledData,
        iec104.NormalizedCommand: iec104.NormalizedData,
        iec104.BitstringCommand: iec104.BitstringData,
    }
    kind = kinds.get(type(order))
    return _raw(point, kind(order.value, None)) if kind else None


def data(point: Point, raw: Raw, valid: bool) -> iec104.Data:
    """A point as a simulated device reports it. 32-bit integers are counters."""
    if point.type in ("bool", "position"):
        quality = iec104.IndicationQuality(not valid, False, False, False)
        if point.type == "bool":
            return iec104.SingleData(iec104.SingleValue(int(raw)), quality)
        return iec104.DoubleData(iec104.DoubleValue(raw), quality)
    if point.type in ("int32", "uint32"):
        signed = (int(raw) + 2**31) % 2**32 - 2**31
        return iec104.BinaryCounterData(
            iec104.BinaryCounterValue(signed), iec104.CounterQuality(not valid, False, False, 0)
        )
    quality = iec104.MeasurementQuality(not valid, False, False, False, False)
    if point.type in INTEGERS:
        return iec104.ScaledData(iec104.ScaledValue((int(raw) + 2**15) % 2**16 - 2**15), quality)
    return iec104.FloatingData(iec104.FloatingValue(float(raw)), quality)
