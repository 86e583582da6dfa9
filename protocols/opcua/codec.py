"""Between data values and points."""

import heapq
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from asyncua import ua

from mappings.points import Point, Raw
from mappings.samples import POSITIONS, Quality, Sample

_Type = ua.VariantType
TYPES = {
    "bool": _Type.Boolean, "position": _Type.Byte, "string": _Type.String,
    "int16": _Type.Int16, "uint16": _Type.UInt16, "int32": _Type.Int32, "uint32": _Type.UInt32,
    "int64": _Type.Int64, "uint64": _Type.UInt64, "float32": _Type.Float, "float64": _Type.Double,
}  # fmt: skip
_RANGES = {
    _Type.SByte: range(-128, 128), _Type.Byte: range(256),
    _Type.Int16: range(-(2**15), 2**15), _Type.UInt16: range(2**16),
    _Type.Int32: range(-(2**31), 2**31), _Type.UInt32: range(2**32),
    _Type.Int64: range(-(2**63), 2**63), _Type.UInt64: range(2**64),
}  # fmt: skip
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_QUEUE_OVERFLOW = 0x480
_INFO_BITS = 0xFFFF


def sample(point: Point, data: ua.DataValue, received: int) -> Sample:
    code = data.StatusCode.value if data.StatusCode else 0
    quality: Quality = ("good", "uncertain", "bad", "bad")[code >> 30]
    flags = [ua.StatusCode(ua.UInt32(code & ~_INFO_BITS)).name] if code & ~_INFO_BITS else []
    if code & ~_INFO_BITS == ua.StatusCodes.GoodLocalOverride:
        quality = "uncertain"  # someone typed this value in
    if code & _QUEUE_OVERFLOW == _QUEUE_OVERFLOW:
        flags.append("changes_lost")
    ts = None
    moment: datetime | None = data.SourceTimestamp
    if moment:
        if 1970 < moment.year < 2200:
            ts = (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)
        else:
            flags.append("time_invalid")
    raw = data.Value.Value if data.Value else None
    if isinstance(raw, ua.LocalizedText):
        raw = raw.Text
    if point.type == "position" and raw in POSITIONS:
        raw = POSITIONS.index(raw)
    return point.sample(raw, received, ts, quality, tuple(flags))


def in_order(batch: list[Sample], wholes: Mapping[str, Sequence[str]]) -> list[Sample]:
    """A publication comes node by node. S6: put each counter back after its own fields."""
    for counter, fields in wholes.items():
        queues = [[s for s in batch if s.point == id_] for id_ in (*fields, counter)]
        if len(queues[-1]) > 1:
            batch = [s for s in batch if s.point != counter and s.point not in fields]
            batch += heapq.merge(*queues, key=lambda s: s.ts)
    return batch


def variant(point: Point, raw: Raw, kind: ua.VariantType) -> ua.Variant:
    """The value in the node's own type. Raises ValueError if it does not fit."""
    if kind == _Type.String and point.type in ("string", "position"):
        return ua.Variant(raw if isinstance(raw, str) else POSITIONS[int(raw)], kind)
    if kind == _Type.Boolean and point.type in ("bool", "position"):
        return ua.Variant(raw if isinstance(raw, bool) else POSITIONS[int(raw)] == "closed", kind)
    if not isinstance(raw, str):
        if kind in _RANGES and round(raw) in _RANGES[kind]:
            return ua.Variant(int(round(raw)), kind)  # noqa: RUF046 - round(True) is True
        if kind == _Type.Double or (kind == _Type.Float and abs(raw) < 3.4e38):
            return ua.Variant(float(raw), kind)
    raise ValueError(f"{raw!r} does not fit the node of {point.id}, whose type is {kind.name}")
