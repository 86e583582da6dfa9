"""Lays out the single-line diagram of a whole line, or of one zone, from the site alone."""

import itertools
from typing import Any, NamedTuple, TypeAlias

from gateway.console.wiring import Node, Wiring
from mappings.site import Site

Item: TypeAlias = dict[str, Any]
MARGIN, HEADER, JOINT, GAP = 12, 30, 36, 12
LETTER = 7.2
ROW_SHAPE = 560  # the width that goes with one row's height, on a wide screen


class Scale(NamedTuple):
    column: int
    level: int
    station: int
    stretch: int
    below: int  # the bar, for trains and stations
    headroom: int  # over the top level, for its symbols and their labels


OVERVIEW, DETAIL = Scale(56, 48, 54, 48, 112, 54), Scale(108, 68, 148, 104, 132, 70)


def overview(site: Site) -> Item:
    """Long lines are folded between zones, into rows of about one width."""
    main = _base(site, _with_foreign_tracks(site, site.main_line()), list(site.sections))
    groups: list[list[str]] = []
    for id_ in main:
        zone = site.sections[id_].zone
        if groups and zone in (None, *(site.sections[other].zone for other in groups[-1][:1])):
            groups[-1].append(id_)
        else:
            groups.append([id_])
    widths = [_Row(site, group, set(main), OVERVIEW, 0).width for group in groups]
    share = sum(widths) / max(1, round((sum(widths) / ROW_SHAPE) ** 0.5 - 0.1))
    middles = (
        end - width / 2 for end, width in zip(itertools.accumulate(widths), widths, strict=True)
    )
    folded = itertools.groupby(zip(middles, groups, strict=True), lambda pair: pair[0] // share)
    rows = [[id_ for _, group in row for id_ in group] for _, row in folded]
    return _drawing(site, rows, set(main), OVERVIEW)


def zone_detail(site: Site, zone: str) -> Item:
    """With the protection stretches on either side."""
    main, own = site.main_line(), [s for s, it in site.sections.items() if it.zone == zone]
    near = {s for pair in itertools.pairwise(main) if set(pair) & set(own) for s in pair}
    row = [s for s in main if s in own or (s in near and not site.sections[s].zone)]
    others = set(site.sections) - {*row, *own}
    return _drawing(site, [_base(site, row, own, others)], others, DETAIL)


def _with_foreign_tracks(site: Site, main: list[str]) -> list[str]:
    """A side track that another zone's busbar feeds must not be drawn inside that zone's frame."""
    wiring = Wiring(site, main, set())
    zone_at = {c: site.sections[id_].zone for id_, columns in wiring.own.items() for c in columns}
    foreign = [
        node.id
        for node in wiring.nodes
        if node.depth
        and node.id in site.sections
        and site.sections[node.id].zone not in (None, zone_at[node.columns[0]])
    ]
    return main + sorted(foreign, key=lambda id_: str(site.sections[id_].zone))


def _base(
    site: Site, row: list[str], wanted: list[str], others: set[str] | None = None
) -> list[str]:
    """With, at its end, any wanted section that no switch leads to."""
    for id_ in wanted:
        if all(node.id != id_ for node in Wiring(site, row, others or set()).nodes):
            row = [*row, id_]
    return row


def _drawing(site: Site, rows: list[list[str]], bases: set[str], scale: Scale) -> Item:
    items: list[Item] = []
    width = top = 0.0
    widest = max((_Row(site, row, bases, scale, 0).width for row in rows), default=0)
    for row in filter(None, rows):
        drawn = _Row(site, row, bases, scale, top, max(widest, 900))
        items, width, top = items + drawn.items, max(width, drawn.width), drawn.bottom
    return {"width": width, "height": top, "detail": scale is DETAIL, "items": items}


def _width(labels: list[str]) -> int:
    return round(LETTER * min(24, max(map(len, labels), default=0)))


class _Row:
    def __init__(
        self, site: Site, row: list[str], bases: set[str], scale: Scale, top: float, fill: float = 0
    ) -> None:
        self._site = site
        self._wiring = wiring = Wiring(site, row, bases - set(row))
        labels = [n.id + " ∅" * (n.id in site.sections) for n in wiring.nodes if n.depth]
        labels += [f"{riser.switch}     " for riser in wiring.risers if scale is DETAIL]
        labels += [id_ for node in wiring.nodes for id_, _ in node.earths if scale is DETAIL]
        here = [id_ for id_, it in site.stations.items() if site.sections_at(it.pk)[0] in row]
        self._scale = scale = scale._replace(
            column=max(scale.column, _width(labels)), station=max(scale.station, _width(here) + 14)
        )
        self._bar = (
            top + HEADER + scale.headroom + scale.level * max(1, *(n.level for n in wiring.nodes))
        )
        self.items: list[Item] = []
        self._x: dict[int, float] = {}  # by column
        self._stations = {
            id_: sorted(
                (s for s, it in site.stations.items() if site.sections_at(it.pk)[0] == id_),
                key=lambda s: site.stations[s].pk,
            )
            for id_ in row
        }
        needs = {id_: self._needs(id_) for id_ in row}
        joints = [JOINT if pair in wiring.in_line else GAP for pair in itertools.pairwise(row)]
        stretch = max(1, (fill - 2 * MARGIN - sum(joints)) / sum(needs.values()))
        spans, x = {}, float(MARGIN)
        for id_, joint in zip(row, [*joints, 0], strict=True):
            spans[id_] = (x, x + needs[id_] * stretch)
            x = spans[id_][1] + joint
        self.width, self.bottom = x + MARGIN, self._bar + scale.below
        for zone, ids in itertools.groupby(row, lambda id_: site.sections[id_].zone):
            ends = [end for id_ in ids for end in spans[id_]]
            if zone:
                self._add(
                    "zone",
                    zone,
                    x=ends[0],
                    y=top + 6,
                    w=ends[-1] - ends[0],
                    h=self.bottom - top - 10,
                )
        self._track(spans)
        self._feeders()

    def _needs(self, id_: str) -> int:
        scale = self._scale
        zone = self._site.sections[id_].zone
        least = max(scale.stretch, _width([f"{id_} ∅"]) + 6, 130 + _width([zone]) if zone else 0)
        return max(
            least,
            scale.column * len(self._wiring.own[id_]),
            scale.station * len(self._stations[id_]),
        )

    def _track(self, spans: dict[str, tuple[float, float]]) -> None:
        site, y = self._site, self._bar
        anchors: list[tuple[float, float]] = []  # a PK and its x, for trains and restrictions
        stations: list[tuple[str, float]] = []
        for id_, (left, right) in spans.items():
            self._add("section", id_, x=left, y=y, w=right - left)
            own, here = self._wiring.own[id_], self._stations[id_]
            self._x |= {c: left + (right - left) * (n + 0.42) / len(own) for n, c in enumerate(own)}
            places = {s: left + (right - left) * (n + 0.5) / len(here) for n, s in enumerate(here)}
            stations += places.items()
            if site.sections[id_].track == "main":
                start, end = site.sections[id_].pk
                anchors += [
                    (start, left),
                    *((site.stations[s].pk, places[s]) for s in here),
                    (end, right),
                ]
        for (before, _), switch in self._wiring.in_line.items():
            self._add("switch", switch, x=spans[before][1] + JOINT / 2, y=y, flat=True)
        if anchors:
            self._add("track", "", y=y, anchors=anchors)
        for id_, x in stations:
            self._add("station", id_, x=x, y=y + 42, w=self._scale.station - 8)

    def _feeders(self) -> None:
        site, wiring = self._site, self._wiring
        for riser in wiring.risers:
            x, low, high = self._x[riser.column], self._y(riser.lower), self._y(riser.upper)
            low -= 8 * (riser.lower.id in site.sections)
            high += 8 * (riser.upper.id in site.sections)
            if riser.switch:
                middle = (low + max(high, low - self._scale.level)) / 2
                self._add("switch", riser.switch, x=x, y=middle, top=high, bottom=low)
            else:
                self._add("wire", "", x1=x, y1=low, x2=x, y2=high)
        for node in wiring.nodes:
            xs, y = [self._x[column] for column in node.columns], self._y(node)
            for id_, column in node.earths:
                foot = y - 8 * (node.id in site.sections)
                self._add("earthing", id_, x=self._x[column] - 14, y=foot)
            if not node.depth:
                continue
            if node.id in site.sections:
                half = round(0.4 * self._scale.column)
                self._add("section", node.id, x=min(xs) - half, y=y, w=max(xs) - min(xs) + 2 * half)
            elif node.id in site.substations:
                self._add("wire", "", x1=min(xs), y1=y, x2=max(xs), y2=y)
                self._add("substation", node.id, x=min(xs), y=y)
            elif node.id:
                self._add("busbar", node.id, x=min(xs) - 14, y=y, w=max(xs) - min(xs) + 28)
            else:
                self._add("wire", "", x1=min(xs), y1=y, x2=max(xs), y2=y)

    def _y(self, node: Node) -> float:
        return self._bar - (self._scale.level * node.level + 4) * bool(node.level)

    def _add(self, kind: str, id_: str, **place: object) -> None:
        rounded = {k: round(v) if isinstance(v, float) else v for k, v in place.items()}
        self.items.append({"kind": kind, "id": id_} | rounded)
