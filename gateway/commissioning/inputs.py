"""The test of one input: it is exercised in the field, and it alone must follow."""

import time
from collections.abc import Callable, Iterator

from gateway.commissioning.diagnosis import Finding, agrees, explain
from gateway.commissioning.hands import Hands
from gateway.commissioning.observer import Observer
from mappings.points import Point
from mappings.samples import CLOSED, MOVING, OPEN, Value
from mappings.site import Site

Pairs = list[tuple[Value, Value | None]]  # each a true value, and what was read
DISCRETE = ("bool", "position")
STEADY_S = 0.6  # for which a wrong reading must hold before it is believed


def opposite(state: Value) -> Value:
    return {OPEN: CLOSED, CLOSED: OPEN}.get(
        str(state), not state if isinstance(state, bool) else CLOSED
    )


class Inputs:
    def __init__(
        self, site: Site, seen: Observer, hands: Hands, patience_s: float, tolerance: float
    ) -> None:
        self._site, self._seen, self._hands = site, seen, hands
        self._patience_s, self._tolerance = patience_s, tolerance

    def test(self, point: Point) -> tuple[Finding, Pairs]:
        if self._seen.values.get(point.id) is None and point.type in DISCRETE:
            return Finding("unreadable", self._seen.flags.get(point.id, "")), []
        before = dict(self._seen.values)
        try:
            return (self._contact if point.type in DISCRETE else self._measure)(point)
        finally:
            self._hands.leave(point)
            if point.type not in DISCRETE:  # so that its return is not blamed on the next
                moved = self._seen.moved()
                self._wait(
                    lambda: all(
                        self._seen.values[p] == before[p] for p in moved if self._is_discrete(p)
                    ),
                    None,
                )

    def _contact(self, point: Point) -> tuple[Finding, Pairs]:
        seen, first = self._seen, self._hands.present(point)
        first = first if first in (True, False, OPEN, CLOSED) else self._begin_open(point)
        pairs: Pairs = [(first, seen.values[point.id])]
        edges: list[set[str]] = []
        for state in (opposite(first), first):
            seen.forget()
            self._hands.bring(point, state)

            def arrived(state: Value = state) -> bool:
                return point.id in seen.moved() and seen.values[point.id] in (
                    state,
                    opposite(state),
                )

            self._wait(
                arrived,
                lambda: [
                    p for p in seen.moved() if self._is_discrete(p) and seen.values[p] != MOVING
                ],
            )
            pairs.append((state, seen.values[point.id]))
            edges.append({p for p in seen.moved() if self._is_discrete(p)} - {point.id})
        others = sorted(edges[0] & edges[1])  # on a working line, other things move once
        reads = [read for _, read in pairs]
        if None in reads:
            return Finding("unreadable", seen.flags[point.id]), pairs
        if len(set(reads)) == 1:
            return (
                Finding("wrong point", ", ".join(others)) if others else Finding("no change")
            ), pairs
        if all(read == opposite(state) for state, read in pairs):
            return Finding("inverted" if point.type == "bool" else "crossed"), pairs
        if any(read != state for state, read in pairs):
            return Finding("no return" if point.type == "bool" else "one contact"), pairs
        if others and not self._hands.expects(point, others):
            return Finding("bridged", ", ".join(others)), pairs
        return Finding(), pairs

    def _begin_open(self, point: Point) -> Value:
        self._hands.bring(point, OPEN)
        self._wait(lambda: self._seen.values[point.id] == OPEN, None)
        return OPEN

    def _measure(self, point: Point) -> tuple[Finding, Pairs]:
        seen, pairs, elsewhere = self._seen, Pairs(), []
        seen.forget()
        for value in self._hands.applied(point):
            start = [seen.values.get(point.id)]

            def is_right(value: Value = value) -> bool:
                return agrees(point, value, seen.values.get(point.id), self._tolerance)

            def sign(value: Value = value, start: list[Value | None] = start) -> list[object]:
                return [*self._showing(point, value), *{seen.values.get(point.id)} - {*start}]

            self._wait(is_right, sign, done=lambda: True)
            pairs.append((value, seen.values.get(point.id)))
            elsewhere.append(set(self._showing(point, value)))
        if all(agrees(point, *pair, self._tolerance) for pair in pairs):
            others = sorted(set.intersection(*elsewhere[1:] or [set()]))
            if others and not self._hands.expects(point, others):
                return Finding("bridged", ", ".join(others)), pairs
            return Finding(), pairs
        if others := sorted(set.intersection(*elsewhere[-2:]) or set.intersection(*elsewhere[:2])):
            return Finding("wrong point", ", ".join(others)), pairs
        reads = {read for _, read in pairs}
        if reads == {None}:
            return Finding("unreadable", seen.flags.get(point.id, "")), pairs
        if len(reads) == 1:
            return Finding("no change"), pairs
        return explain(self._site.devices[point.device], point, pairs, self._tolerance), pairs

    def _showing(self, point: Point, value: Value) -> Iterator[str]:
        """The other points that have moved to this value, as it is or as this one scales it."""
        for id_ in self._seen.moved():
            other, read = self._site.points[id_], self._seen.values[id_]
            if id_ != point.id and read is not None and not self._is_discrete(id_):
                try:
                    as_ours = point.from_raw(other.to_raw(read))
                except ValueError:
                    as_ours = None
                if any(agrees(point, value, it, self._tolerance) for it in (read, as_ours)):
                    yield id_

    def _is_discrete(self, id_: str) -> bool:
        return self._site.points[id_].type in DISCRETE

    def _wait(
        self,
        is_right: Callable[[], bool],
        sign: Callable[[], object] | None,
        done: Callable[[], bool] | None = None,
    ) -> None:
        """Until it is right; or, once the deed is done, until a wrong `sign` is steady, or long."""
        done = done or (self._hands.has_done if sign else lambda: True)
        done_at = changed_at = time.monotonic()
        last = None
        while not is_right():
            now = time.monotonic()
            if not done():
                done_at = changed_at = now
            if sign and (latest := sign()) != last:
                last, changed_at = latest, now
            if now - done_at > self._patience_s or (last and now - changed_at > STEADY_S):
                return
            time.sleep(0.005)
