"""Wiring and mapping faults: the simulated plant is then not as its site says."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec.structs import replace

from mappings import cells
from mappings.points import Point
from mappings.problems import Unusable, choose, nearest
from mappings.site import Site

FORMS = {
    "swap": "POINT POINT: their wires are crossed",
    "swap-commands": "POINT POINT: each takes the other's orders",
    "bridge": "POINT POINT: the second follows the first",
    "stuck": "POINT: it never changes",
    "deaf": "POINT: it takes orders, and does nothing",
    "really": "POINT COLUMN VALUE: in the device, this is its address, type, order, scale, "
    "offset or invert",
}
_COLUMNS: dict[str, Callable[[str], object]] = {
    "address": str, "type": cells.point_type, "order": cells.byte_order, "scale": cells.scale,
    "offset": cells.number, "invert": cells.truth,
}  # fmt: skip


class AsBuilt(NamedTuple):
    site: Site
    bridges: dict[str, str]
    stuck: set[str]
    deaf: set[str]


def as_built(site: Site, faults: Iterable[str] = ()) -> AsBuilt:
    """Raises `Unusable`."""
    points = dict(site.points)
    built = AsBuilt(replace(site, points=points), {}, set(), set())
    for text in faults:
        kind, *words = text.split(maxsplit=3) or [""]
        if kind not in FORMS:
            raise Unusable(f'"{kind}" is not a kind of fault.', choose(kind, FORMS))
        form = FORMS[kind].partition(":")[0].split()
        if len(words) != len(form):
            raise Unusable(f'"{text}" is not a fault.', f'Write "{kind} {" ".join(form)}".')
        one, *rest = (_point(points, word) for word in words[: form.count("POINT")])
        if rest and (one.type, one.device) != (rest[0].type, rest[0].device):
            raise Unusable(f'"{text}" cannot be wired.', "Name two points of one type and device.")
        if kind in ("swap", "swap-commands"):
            column = "address" if kind == "swap" else "command"
            for this, other in ((one, rest[0]), (rest[0], one)):
                points[this.id] = replace(this, **{column: getattr(other, column)})
        elif kind == "bridge":
            built.bridges[one.id] = rest[0].id
        elif kind != "really":
            (built.stuck if kind == "stuck" else built.deaf).add(one.id)
        elif words[1] in _COLUMNS:
            one = replace(one, **{words[1]: _COLUMNS[words[1]](words[2])})
            located = site.devices[one.device].locate(str(one.address), one.type, False)
            points[one.id] = replace(one, address=located.address)
        else:
            raise Unusable(f'"{words[1]}" is not a column.', choose(words[1], _COLUMNS))
    return built


def _point(points: dict[str, Point], id_: str) -> Point:
    if id_ not in points:
        near = nearest(id_, points)
        raise Unusable(
            f'There is no point "{id_}".', f'Did you mean "{near}"?' if near else "Name one."
        )
    return points[id_]
