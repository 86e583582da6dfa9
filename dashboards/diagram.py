"""Lays out the traction diagram from the line's layout: a column a feeder, in bands."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dashboards.signals import Signal, point, state
from mappings.fields import EARTH
from mappings.site import Site

MOST_COLUMNS = 18  # in a band; more would cut the words on a small screen
ROW, WIRE, BETWEEN_BANDS = 16, 10, 30  # pixels; the canvas draws nothing under 10
MARGIN = 0.04  # of a column


class Cell(NamedTuple):
    left: float  # these two in columns, and at last as parts of the whole width
    width: float
    top: int
    height: int
    shows: Signal | str | None  # a state, a text, or a wire


Box = Sequence[Signal | str]  # from the top down


class _Block(NamedTuple):
    """A section with all that hangs from it, or a switch between two. The line is at top 0."""

    columns: float
    cells: list[Cell]


def lay_out(site: Site) -> list[Cell]:
    blocks = list(_Drawing(site).blocks())
    total = sum(block.columns for block in blocks)
    share = total / math.ceil(total / MOST_COLUMNS)
    bands: list[list[Cell]] = [[]]
    x = widest = 0.0
    for block in blocks:
        if x >= share:
            bands.append([])
            x = 0
        bands[-1] += [cell._replace(left=cell.left + x) for cell in block.cells]
        widest = max(widest, x := x + block.columns)
    cells: list[Cell] = []
    top = WIRE
    for band in filter(None, bands):
        shift = top - min(cell.top for cell in band)
        cells += [Cell(c.left / widest, c.width / widest, c.top + shift, *c[3:]) for c in band]
        top = max(cell.top + cell.height for cell in cells) + BETWEEN_BANDS
    return cells


class _Drawing:
    def __init__(self, site: Site) -> None:
        self._site, self._drawn = site, set[str]()

    def blocks(self) -> Iterator[_Block]:
        site, main = self._site, self._site.main_line()
        ties = {
            section: [id_ for id_, beyond in self._links(section) if beyond == following]
            for section, following in zip(main, [*main[1:], None], strict=False)
        }
        for section in main:
            tie = ties[section][:1]  # a second one hangs from the section, as any other switch
            self._drawn.update(tie)
            yield self._section(section)
            yield from (_Block(1, _box(self._switch(id_), 0, 1, 0, margin=0)) for id_ in tie)
        for section in site.sections:
            if section not in main:
                yield _Block(0.3, [])
                yield self._section(section)
        for id_, switch in site.switches.items():
            if id_ not in self._drawn:  # such as a tie between two busbars
                lower, upper = map(self._node, switch.between)
                cells = _box(lower, 0, 1, 0) + _stack([self._switch(id_), upper], 0)
                yield _Block(1, cells)

    def _section(self, id_: str) -> _Block:
        site, section = self._site, self._site.sections[id_]
        links = [link for link in self._links(id_) if link[0] not in self._drawn]
        self._drawn.update(switch for switch, _ in links)
        feeders = [[self._switch(it), *self._source(end)] for it, end in links if end != EARTH]
        earths = [self._switch(it) for it, end in links if end == EARTH]
        columns = max(1, len(feeders), len(earths))
        rows: list[Signal | str] = [f"{id_} · {section.zone}" if section.zone else id_]
        rows += [state("power", id_), state("regeneration", id_)]
        rows += [point(site, section.voltage)] if section.voltage else []
        cells, top = _box(rows, 0, columns, 0), len(rows) * ROW
        stations = sorted(
            (it.pk, name) for name, it in site.stations.items() if id_ in site.sections_at(it.pk)
        )
        for column, boxes in enumerate(feeders):
            cells += _stack(boxes, column)
        for column, box in enumerate(earths):
            cells += [_wire(column, top), *_box(box, column, 1, top + WIRE)]
        if stations:
            names = " ".join(name for _, name in stations)
            cells.append(Cell(0, columns, 6 * ROW + WIRE + 2, 2 * ROW, names))
        return _Block(columns, cells)

    def _source(self, start: str) -> list[Box]:
        """From a feeder's far end to the nearest substation, through busbars alone."""
        site, seen = self._site, {start}
        paths = deque([(start, list[tuple[str, str]]())])
        while paths and start not in site.sections:
            node, path = paths.popleft()
            if node in site.substations:
                self._drawn.update(switch for switch, _ in path)
                hops = (box for it, end in path for box in (self._switch(it), self._node(end)))
                return [self._node(start), *hops]
            for switch, end in self._links(node):
                if end not in seen and end not in site.sections and end != EARTH:
                    seen.add(end)
                    paths.append((end, [*path, (switch, end)]))
        return [self._node(start)]

    def _links(self, node: str) -> list[tuple[str, str]]:
        switches = self._site.switches.items()
        return [(id_, it.beyond(node)) for id_, it in switches if node in it.between]

    def _node(self, id_: str) -> Box:
        if substation := self._site.substations.get(id_):
            return [id_, point(self._site, substation.in_service, look="service")]
        return ["⏚" if id_ == EARTH else id_]

    def _switch(self, id_: str) -> Box:
        switch = self._site.switches[id_]
        look = "earthing" if switch.kind == "CC" else "position"
        return [id_, point(self._site, switch.position, look=look)]


def _box(box: Box, left: float, width: float, top: int, margin: float = MARGIN) -> list[Cell]:
    return [
        Cell(left + margin, width - 2 * margin, top + n * ROW, ROW, row)
        for n, row in enumerate(box)
    ]


def _wire(column: float, top: int) -> Cell:
    return Cell(column + 0.46, 0.08, top, WIRE, None)


def _stack(boxes: Sequence[Box], column: float) -> list[Cell]:
    """Upwards from the line."""
    cells: list[Cell] = []
    top = 0
    for box in boxes:
        cells.append(_wire(column, top - WIRE))
        top -= WIRE + len(box) * ROW
        cells += _box(box, column, 1, top)
    return cells
