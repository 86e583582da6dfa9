"""The points that a plain write must never reach."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from mappings.points import Point
from mappings.site import Site


def reserved_points(site: Site) -> frozenset[str]:
    """Those of the line layout, and any whose command touches an address of theirs."""
    taken: defaultdict[Hashable, int] = defaultdict(int)
    for id_ in site.used_points:
        point = site.points[id_]
        for command in (False, True) if point.orderable else (False,):
            for cell, mask in _touched(site, point, command):
                taken[cell] |= mask
    return site.used_points | {
        id_
        for id_, point in site.points.items()
        if point.orderable and any(taken[cell] & mask for cell, mask in _touched(site, point, True))
    }


def _touched(site: Site, point: Point, command: bool) -> Iterator[tuple[Hashable, int]]:
    device, address = site.devices[point.device], point.command if command else point.address
    for cell, mask in device.footprint(str(address), point.type, command).items():
        yield (device.identity, cell), mask
