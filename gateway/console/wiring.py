"""Arranges what feeds a row of sections in columns and levels above them. It knows no pixels."""

import itertools
from dataclasses import dataclass, field

from mappings.fields import EARTH
from mappings.site import Site


@dataclass
class Node:
    id: str  # empty for a mere bend in a wire
    depth: int
    level: int = 0
    columns: list[int] = field(default_factory=list)
    earths: list[tuple[str, int]] = field(default_factory=list)  # each CC, with its column


@dataclass
class Riser:
    switch: str  # empty for a plain wire
    lower: Node
    upper: Node
    column: int = -1


class Wiring:
    """Sections in `elsewhere` are drawn in another row: here they only end a wire."""

    def __init__(self, site: Site, row: list[str], elsewhere: set[str]) -> None:
        self._site, self._columns = site, itertools.count()
        self.base = {id_: Node(id_, 0) for id_ in row}
        self.in_line: dict[tuple[str, str], str] = {}  # the switch between two neighbours
        self.risers: list[Riser] = []
        self._elsewhere = elsewhere
        self.nodes = list(self.base.values())
        self._connect(row)
        self.own = {id_: self._give_columns(node) for id_, node in self.base.items()}
        self._give_levels()

    def _connect(self, row: list[str]) -> None:
        feeders = {id_: it for id_, it in self._site.switches.items() if it.kind != "CC"}
        for pair in itertools.pairwise(row):
            if found := next((s for s in feeders if set(feeders[s].between) == set(pair)), None):
                self.in_line[pair] = found
                del feeders[found]
        named = dict(self.base)
        for node in self.nodes:  # it grows, breadth first
            if node.id in self._elsewhere:
                continue
            for id_ in [s for s in feeders if node.id in feeders[s].between]:
                end = feeders.pop(id_).beyond(node.id)
                if end not in named:
                    named[end] = Node(end, node.depth + 1)
                    self.nodes.append(named[end])
                if (other := named[end]).depth > node.depth:
                    self.risers.append(Riser(id_, node, other))
                else:  # a tie between two of one depth goes over the top
                    self.nodes.append(bend := Node("", node.depth + 1))
                    self.risers += [Riser(id_, node, bend), Riser("", other, bend)]

    def _give_columns(self, node: Node) -> list[int]:
        """All those of the node, and of what is above it and has none yet."""
        taken: list[int] = []
        for riser in (riser for riser in self.risers if riser.lower is node):
            above = [] if riser.upper.columns else self._give_columns(riser.upper)
            riser.column = above[0] if above else next(self._columns)
            taken += above or [riser.column]
            node.columns.append(riser.column)
            riser.upper.columns.append(riser.column)
        if node.depth and not taken:
            node.columns.append(column := next(self._columns))
            taken.append(column)
        for id_, switch in self._site.switches.items():
            if set(switch.between) == {node.id, EARTH} and node.id not in self._elsewhere:
                node.earths.append((id_, column := next(self._columns)))
                node.columns.append(column)
                taken.append(column)
        return taken

    def _give_levels(self) -> None:
        """The narrowest first, so that a bar that spans others passes over them."""
        waiting = [node for node in self.nodes if node.depth]
        placed: list[Node] = []
        while waiting:
            below = {id(n): [r.lower for r in self.risers if r.upper is n] for n in waiting}
            ready = (n for n in waiting if all(b.level or not b.depth for b in below[id(n)]))
            node = min(ready, key=lambda node: max(node.columns) - min(node.columns))
            low, high = min(node.columns), max(node.columns)
            spanned = (n for n in placed if min(n.columns) <= high and low <= max(n.columns))
            node.level = 1 + max(other.level for other in (*below[id(node)], *spanned))
            placed.append(node)
            waiting = [other for other in waiting if other is not node]
