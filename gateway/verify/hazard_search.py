"""Visits every state of each sump, station, vote and faulty train, nearest first."""

import json
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from msgspec.structs import replace

from gateway.verify.hazards import FaultyTrain, Fire, Flood, Given, Hazard, Model, Voting
from gateway.verify.invariants import Broken
from gateway.verify.parts import bare, without_votes
from logic_traccion import decisions as d
from logic_traccion.engine import Engine
from logic_traccion.plans import Command
from mappings.samples import Sample, Value
from mappings.site import Site

WHAT = (
    "every state of its latches, with one input active or unreadable; "
    "with two for the first of its shape, and with all for a vote"
)


class Searched(NamedTuple):
    states: int
    events: int
    broken: Broken | None = None
    steps: tuple[str, ...] = ()


def hazards(site: Site) -> Iterator[tuple[str, Hazard]]:
    """Each on a site that has nothing else, but for the stations around it."""
    plain = without_votes(site)
    empty = replace(
        bare(plain),
        zones={}, stops={}, switches={}, substations={}, used_points=frozenset(),
        sections={id_: type(it)(pk=it.pk, track=it.track) for id_, it in site.sections.items()},
    )  # fmt: skip

    shapes: set[object] = set()

    def ready(kind: type[Hazard], id_: str, **tables: Any) -> tuple[str, Hazard]:
        inputs = kind(part := replace(empty, **tables), id_).inputs
        points = {point: plain.points[point] for point in inputs}
        held = {part.sections_at(it.pk)[0] for it in part.stations.values()} or part.main_line()[:1]
        sections = {section: part.sections[section] for section in sorted(held)}
        hazard = kind(
            replace(part, used_points=frozenset(inputs), points=points, sections=sections), id_
        )
        if (shape := (kind, *inputs.values())) in shapes and kind is not Voting:
            hazard.most_odd = 1
        shapes.add(shape)
        return id_, hazard

    by_pk = sorted(site.stations, key=lambda id_: site.stations[id_].pk)
    for id_, sump in site.sumps.items():
        below = [it for it in by_pk if site.stations[it].pk <= sump.pk[0]]
        above = [it for it in by_pk if site.stations[it].pk >= sump.pk[1]]
        near = {it: empty.stations[it] for it in by_pk if it not in below[:-2] + above[2:]}
        yield ready(Flood, id_, sumps={id_: replace(sump, alarms=())}, stations=near)
    for id_, station in site.stations.items():
        if station.fire:
            yield ready(Fire, id_, stations={id_: replace(empty.stations[id_], fire=station.fire)})
    for id_, vote in site.votes.items():
        yield ready(
            Voting, id_, votes={id_: vote}, stations={}, line=replace(empty.line, seismic=(id_,))
        )
    if site.main_line():
        yield ready(FaultyTrain, "trains", stations={})


class _World:
    def __init__(self, hazard: Hazard) -> None:
        self.hazard, self.engine = hazard, Engine(hazard.site)
        self.model = Model(tuple(values[0] for values in hazard.inputs.values()))
        self.said: dict[tuple[type[d.State], str], Any] = {}
        self.kept: dict[str, object] = {}

    def restart(self) -> bool:
        engine, self.said = self.engine, {}
        engine.start(json.loads(json.dumps(self.kept)))
        self._take(engine.tick(engine.line.now))
        for point in self.hazard.site.points.values():
            self._take(engine.link(point.device, True, engine.line.now))
        self._read(*zip(self.hazard.inputs, self.model.told, strict=True))
        return True

    def tell(self, point: str, value: Value | None) -> bool:
        inputs = self.hazard.inputs
        told = dict(zip(inputs, self.model.told, strict=True)) | {point: value}
        odd = sum(told[id_] != values[0] for id_, values in inputs.items())
        if tuple(told.values()) == self.model.told or odd > self.hazard.most_odd:
            return False
        self.model = self.model._replace(told=tuple(told.values()))
        self._read((point, value))
        return True

    def give(self, given: Given) -> bool:
        command = Command("", "A", "supervisor", given[0], given[1], dict(given[2]))
        plan, decisions = self.engine.execute(command, self.engine.line.now)
        if not plan.refusals:
            self.model = self.hazard.accepted(self.model, given)
            self._take(decisions)
        return not plan.refusals

    def settle(self) -> None:
        while (deadline := self.engine.deadline) is not None:
            self._take(self.engine.tick(deadline))
        self.model = self.model._replace(
            latches=self.model.latches | self.hazard.latched(self.model)
        )
        for text in self.hazard.wrong(self.model, self.said):
            raise Broken("hazards", text)

    def _read(self, *told: tuple[str, Value | None]) -> None:
        samples = [Sample(p, value, "bad" if value is None else "good", 0, 0) for p, value in told]
        self._take(self.engine.read(samples, self.engine.line.now))

    def _take(self, decisions: list[d.Decision]) -> None:
        for decision in decisions:
            if isinstance(decision, d.State):
                self.said[type(decision), decision.id] = decision
            elif isinstance(decision, d.Keep):
                self.kept[decision.key] = decision.value


def search(hazard: Hazard) -> Searched:
    world, count = _World(hazard), 0
    events: list[tuple[str, Any, tuple[Any, ...]]] = [
        (
            f"{point} {'becomes unreadable' if value is None else f'reads {value}'}",
            world.tell,
            (point, value),
        )
        for point, values in hazard.inputs.items()
        for value in (*values, None)
    ]
    for given in hazard.commands():
        args = f" {json.dumps(dict(given[2]))}" * bool(given[2])
        events.append((f"user A commands {given[0]} {given[1]}{args}", world.give, (given,)))
    events.append(("the gateway is killed, and starts again", world.restart, ()))
    path: tuple[str, ...] = ()
    seen = {world.model}
    try:
        world.restart()
        world.settle()
        queue = deque([(path, world.model, world.said, world.kept, world.engine.snapshot())])
        while queue:
            before, model, said, kept, snapshot = queue.popleft()
            moved = True
            for text, happen, arguments in events:
                if moved:
                    world.model, world.said, world.kept = model, said.copy(), kept.copy()
                    world.engine.restore(snapshot)
                path = (*before, text)
                if moved := happen(*arguments):
                    count += 1
                    world.settle()
                    latched = len(world.model.latches & hazard.inputs.keys())
                    if world.model not in seen and latched <= hazard.most_odd:
                        seen.add(world.model)
                        queue.append(
                            (path, world.model, world.said, world.kept, world.engine.snapshot())
                        )
    except Broken as broken:
        return Searched(len(seen), count, broken, path)
    return Searched(len(seen), count)
