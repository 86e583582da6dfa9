"""A scenario's file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta

from gateway.alarms.commands import ALARM_ACTIONS
from logic_traccion.commands import ACTIONS
from mappings.fields import Seconds
from mappings.files import read_toml
from mappings.problems import Place, Problem, Unusable, choose
from mappings.schema import Scope, Table, read_table
from mappings.site import Site
from pasarela_bus.messages import TOPICS
from simulator import faults
from simulator.copies import SCENARIOS

_KINDS = ("say", "inject", "command", "expect", "shows", "alarms_at_most")


class Step(Table, frozen=True, kw_only=True):
    at: Seconds = 0  # from the start; never before the last step has ended
    after: Seconds = 0  # from the end of the last step
    say: str | None = None
    inject: str | None = None  # as for `pasarela inject`
    command: str | None = None  # ACTION TARGET
    args: dict[str, Any] = msgspec.field(default_factory=dict)
    answer: Literal["done", "refused", "failed"] = "done"
    expect: str | None = None  # a topic, or a pattern of topics
    shows: str | None = None  # what is true in the plant
    has: dict[str, Any] = msgspec.field(default_factory=dict)
    within: Seconds = 2
    alarms_at_most: Annotated[int, Meta(ge=0)] | None = None  # raised since the start

    def faults(self) -> Iterator[tuple[str, Unusable]]:
        given = [kind for kind in _KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            yield "say", Unusable("A step does one thing.", f"Give one of: {', '.join(_KINDS)}.")
            return
        first = (str(getattr(self, given[0])).partition("/")[0].split() or [""])[0]
        known = {
            "inject": list(faults.ACTIONS),
            "command": [*ACTIONS, *ALARM_ACTIONS],
            "expect": [level for level in TOPICS if level != "points"],
        }.get(given[0])
        if known and first not in known:
            yield given[0], Unusable(f'"{first}" is not known here.', choose(first, known))
        elif self.inject is not None and len(self.inject.split()) < 2:
            yield "inject", Unusable("It has no target.", 'Write "ACTION TARGET [VALUE]".')
        elif bool(self.has) != (given[0] in ("expect", "shows")):
            yield "has", Unusable('"has" goes with "expect" or "shows".', "Add it, or remove it.")


class _Head(Table, frozen=True, kw_only=True):
    title: str = ""
    trains: Annotated[int, Meta(ge=0, le=500)] | None = None  # on the virtual clock
    steps: tuple[dict[str, Any], ...]


class Scenario(NamedTuple):
    name: str
    title: str
    trains: int | None
    steps: list[Step]


def scenario_files(site: Site, names: list[str]) -> list[Path]:
    """Each name is a file, or one of the site's own. With none, all of the site's."""
    own = {path.stem: path for path in sorted((site.folder / SCENARIOS).glob("*.toml"))}
    if not names and not own:
        raise Unusable(
            f"{site.id} has no scenarios.", f"Put some in its {SCENARIOS}/, or name a file."
        )
    for name in names:
        if name not in own and not Path(name).is_file():
            remedy = choose(name, own) if own else "Name a .toml file."
            raise Unusable(f'There is no scenario "{name}".', remedy)
    return [own.get(name, Path(name)) for name in names] or list(own.values())


def read_scenario(path: Path) -> tuple[Scenario, list[Problem]]:
    place, scope = Place(path.name), Scope(path.parent)
    try:
        head, _ = read_table(_Head, read_toml(path), place, scope)
    except Unusable as error:
        return Scenario(path.stem, "", None, []), [error.at(place)]
    steps = [
        read_table(Step, table, place.under(f"steps[{number}]"), scope)[0]
        for number, table in enumerate(head.steps or (), 1)
    ]
    if not scope.findings.problems and all(step.say or step.inject for step in steps):
        scope.findings.problem(place.under("steps"), "It expects nothing.", 'Add an "expect".')
    return Scenario(path.stem, head.title, head.trains, steps), scope.findings.problems
