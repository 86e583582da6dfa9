"""Plays a scenario's steps on a stage, and says which did not hold."""

import fnmatch
import json
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import msgspec

from gateway.training.script import Scenario, Step
from mappings.problems import Unusable
from mappings.samples import Value
from pasarela_bus import Alarm, Message, Subscriber

TRAINEE_S = 600  # for what follows a command that is left to a person


class Stage(Protocol):
    bus: Subscriber
    raised: "Raised"

    def now(self) -> float:
        """Seconds."""

    def wait(self, seconds: float) -> None: ...

    def inject(self, action: str, target: str, value: str | None = None) -> Value | None: ...

    def command(self, action: str, target: str, args: Mapping[str, Any]) -> str | None:
        """Its last reply's status, and any reasons after it. None if it is a trainee's to give."""


class Raised:
    """A subscriber's `on_message`: it notes each alarm that is raised from now on."""

    def __init__(self, wall_ms: int) -> None:
        self._from = wall_ms
        self.ids: dict[str, None] = {}

    def __call__(self, topic: str, message: Message) -> None:
        if isinstance(message, Alarm) and (message.since or 0) >= self._from:
            self.ids[topic.removeprefix("alarms/")] = None


def play(
    scenario: Scenario, stage: Stage, tell: Callable[[str], None], slack_s: float = 0
) -> str | None:
    """The first step that did not hold, and any rule that a train broke."""
    began, earlier, patience = stage.now(), _breaches(stage), slack_s
    wrong = []
    for number, step in enumerate(scenario.steps, 1):
        stage.wait(max(step.after, began + step.at - stage.now()))
        if step.command or step.inject or step.say:
            patience = slack_s
        try:
            text, fault = _take(stage, step, patience)
        except Unusable as error:
            text, fault = str(step.inject or step.shows), str(error)
        if fault is None:
            patience, text = TRAINEE_S, f"YOUR TURN: {text}"
        tell(f"{stage.now() - began:7.1f} s  {text}")
        if fault:
            wrong.append(f"Step {number}, {text}: {fault}.")
            break
    return " ".join(wrong + [it for it in _breaches(stage) if it not in earlier]) or None


def _take(stage: Stage, step: Step, patience_s: float) -> tuple[str, str | None]:
    """What it is, and what is wrong: "" if nothing, and None if it is left to a trainee."""
    if step.inject:
        stage.inject(*step.inject.split(maxsplit=2))
        return f"inject {step.inject}", ""
    if step.command:
        action, _, target = step.command.partition(" ")
        if (answer := stage.command(action, target.strip(), step.args)) is None:
            return f"{step.command} {json.dumps(step.args) if step.args else ''}", None
        wrong = answer.partition(" ")[0] != step.answer
        return f"{step.command} is {step.answer}", f"it is {answer}" * wrong
    if step.alarms_at_most is not None:
        raised = list(stage.raised.ids)
        text = f"{len(raised)} alarms, of at most {step.alarms_at_most}"
        return text, ", ".join(raised) * (len(raised) > step.alarms_at_most)
    if not step.has:
        return str(step.say), ""
    text = f"{step.expect or step.shows} has {json.dumps(step.has, ensure_ascii=False)}"
    give_up = stage.now() + step.within + patience_s
    while not any(_matches(it, step.has) for it in _look(stage, step)):
        if stage.now() >= give_up:
            found = [{key: it.get(key) for key in step.has} for it in _look(stage, step)[:3]]
            return (
                text,
                f"it has {json.dumps(found, ensure_ascii=False)}" if found else "it is silent",
            )
        stage.wait(0.05 if step.within < 10 else 0.5)
    return text, ""


def _look(stage: Stage, step: Step) -> list[dict[str, Any]]:
    if step.shows:
        value = stage.inject("show", step.shows)
        return [
            json.loads(value)
            if str(value)[:1] == "{" and isinstance(value, str)
            else {"value": value}
        ]
    heard = stage.bus.last_heard()
    topics = fnmatch.filter(heard, str(step.expect))
    return [msgspec.json.decode(msgspec.json.encode(heard[topic])) for topic in topics]


def _matches(found: object, wanted: object) -> bool:
    """A table names some of the fields, and a list some of the items; an empty list is exact."""
    if isinstance(wanted, dict):
        return isinstance(found, dict) and all(
            key in found and _matches(found[key], it) for key, it in wanted.items()
        )
    if isinstance(wanted, list) and wanted:
        return isinstance(found, list) and all(any(_matches(f, w) for f in found) for w in wanted)
    return found == wanted


def _breaches(stage: Stage) -> list[str]:
    return list(json.loads(str(stage.inject("show", "trains")))["breaches"])
