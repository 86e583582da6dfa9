"""The likely cause of a number that does not read as it should."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from mappings.devices import Device
from mappings.points import INTEGERS, Point
from mappings.samples import Value


class Finding(NamedTuple):
    cause: str = "pass"  # a key among the words
    detail: str = ""


def agrees(point: Point, applied: Value, read: Value | None, tolerance: float) -> bool:
    if isinstance(applied, str | bool) or isinstance(read, str | bool) or read is None:
        return applied == read
    return abs(read - applied) <= _slack(point, applied, tolerance)


def are_apart(point: Point, one: Value, other: Value, tolerance: float) -> bool:
    """Whether no single reading could agree with both."""
    if isinstance(one, str | bool) or isinstance(other, str | bool):
        return one != other
    return abs(one - other) > _slack(point, one, tolerance) + _slack(point, other, tolerance)


def _slack(point: Point, applied: float, tolerance: float) -> float:
    step = abs(point.scale) if point.type in INTEGERS else 1e-6
    # A share of a large offset would hide a wrong scale.
    return max(tolerance * min(abs(applied), abs(applied - point.offset)), 0.75 * step)


def explain(
    device: Device, point: Point, pairs: Sequence[tuple[Value, Value | None]], tolerance: float
) -> Finding:
    """Each pair is a value that was applied, and what the point then read."""
    known = [(applied, read) for applied, read in pairs if read is not None]
    with contextlib.suppress(ValueError, OverflowError):
        # A shifted float is nearly its swapped self, so only an exact match is taken before that.
        if found := _other_columns(device, point, known, 1e-6):
            return found
        raws = [(point.to_raw(applied), point.to_raw(read)) for applied, read in known[:2]]
        if len(raws) == 2 and (shift := device.shift(point, raws)):
            return Finding("shifted", f"{shift:+}")
        if found := _other_columns(device, point, known, tolerance):
            return found
    numbers = [(a, r) for a, r in known[:2] if not isinstance(a, str) and not isinstance(r, str)]
    if len(numbers) == 2 and numbers[0][1] != numbers[1][1]:
        (a1, r1), (a2, r2) = numbers
        if agrees(point, a1, r1, tolerance) and agrees(point, a2, r2, tolerance):
            return Finding("range")
        gain = (a2 - a1) / (r2 - r1)
        offset = a1 - gain * (r1 - point.offset)
        if abs(gain - 1) <= 2 * tolerance:
            return Finding("offset", f"offset={point.offset + a1 - r1:.4g}")
        shifted = abs(offset - point.offset) > 2 * tolerance * max(abs(a1), abs(a2))
        return Finding(
            "scale", f"scale={gain * point.scale:.3g}" + f" offset={offset:.4g}" * shifted
        )
    return Finding("value")


def _other_columns(
    device: Device, point: Point, known: Sequence[tuple[Value, Value]], tolerance: float
) -> Finding | None:
    """Another type or order under which the same bytes would have read right every time."""
    if all(agrees(point, *pair, tolerance) for pair in known):
        return None
    others = [dict(device.other_readings(point, point.to_raw(read))) for _, read in known]
    for changed in others[0]:
        other = replace(point, **dict(changed))
        values = (other.from_raw(readings.get(changed)) for readings in others)
        if all(agrees(other, a, it, tolerance) for (a, _), it in zip(known, values, strict=True)):
            cause = "type" if "type" in dict(changed) else "order"
            return Finding(cause, " ".join(f"{column}={value}" for column, value in changed))
    return None
