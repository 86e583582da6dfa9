"""What a screen needs to know of its site. It holds no address, key or secret."""

from typing import Any

from gateway.commands import words
from gateway.console import diagram
from logic_traccion.commands import ACTIONS
from mappings.reserved import reserved_points
from mappings.site import Site
from simulator import faults

_TABLES = (
    "zones", "sections", "switches", "substations", "equipment", "stations", "stops", "sumps",
    "rooms", "tyre_detectors", "sequences", "votes",
)  # fmt: skip


def about_point(site: Site, id_: str) -> dict[str, object]:
    point = site.points[id_]
    return {"description": point.description, "unit": point.unit, "type": point.type}


def describe(site: Site) -> dict[str, Any]:
    assert site.console
    return {
        "id": site.id,
        "name": site.about.name or site.id,
        "timezone": site.about.timezone,
        "digest": site.digest(),
        **{table: getattr(site, table) for table in _TABLES},
        "devices": {id_: {"name": it.description} for id_, it in site.devices.items()},
        "points": {id_: about_point(site, id_) for id_ in site.used_points},
        "writable": sorted(
            {p.id for p in site.points.values() if p.orderable} - reserved_points(site)
        ),
        "overview": diagram.overview(site),
        "details": {zone: diagram.zone_detail(site, zone) for zone in site.zones},
        "roles": {name: ("supervisor", *action.roles) for name, action in ACTIONS.items()},
        "reasons": {str(code): it for code, it in words.REASONS.items()},
        "effects": {str(code): it for code, it in words.EFFECTS.items()},
        "proposals": words.PROPOSALS,
        "faults": list(faults.ACTIONS) if site.console.training else [],
    }
