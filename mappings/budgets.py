"""The time budgets B1 to B7, and whether a site's poll periods leave room to meet them."""

from collections.abc import Iterable

from mappings.points import NUMBERS
from mappings.problems import Findings, Place
from mappings.site import Site

REST_MS = 100  # the least that all after the polls takes: a breaker's travel, or a screen


def limits_ms(site: Site) -> dict[str, int]:
    others = {"B2": 1000, "B3": 500, "B4": 1000, "B5": 300, "B6": 1000, "B7": 500}
    return {"B1": site.rules.cut_budget_ms} | others


def check_periods(site: Site, file: Place, found: Findings) -> None:
    """One warning a device, for the budget that leaves it least."""
    limits, points = limits_ms(site), site.points

    def of(ids: Iterable[str | None]) -> dict[str, str]:
        behind = (point for id_ in ids if id_ for point in site.behind(id_) if point in points)
        return {points[id_].device: id_ for id_ in behind}

    def period(device: str) -> int:
        return site.devices[device].reporting_ms

    stops = of(
        [*(it.point for it in site.stops.values()), *(it.loop_open for it in site.zones.values())]
    )
    breakers = of(it.position for it in site.switches.values() if it.kind != "CC")
    events = {id_ for id_, point in points.items() if point.type not in NUMBERS}
    events |= site.used_points | {id_ for id_, _ in site.point_alarms()}
    slowest_breaker = max(map(period, breakers), default=0)
    rooms = [
        ("B1", breakers if stops else {}, 0),
        ("B1", stops, slowest_breaker),  # the stop's poll, and then the breaker's
        ("B3", of(id_ for id_, point in points.items() if point.class_ == "safety"), 0),
        ("B4", of(sorted(events)), 0),
    ]
    warned = set()
    for budget, devices, spent in sorted(rooms, key=lambda room: limits[room[0]] - room[2]):
        room = limits[budget] - REST_MS - spent
        for device, point in devices.items():
            if period(device) > max(room, 0) and device not in warned:
                warned.add(device)
                also = f", and a breaker's opening for {spent} ms" * bool(spent)
                found.warning(
                    file.under(f"devices.{device}"),
                    f"A change of {point} can go unseen for {period(device)} ms{also}, "
                    f"so the {limits[budget]} ms of budget {budget} cannot be met.",
                    f"Poll it every {room} ms or less." if room > 0 else "Poll both more often.",
                )
