"""How the logic's decisions are written in the journal, and which topic each record stands for."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec

import pasarela_bus as bus
from gateway.commands import words
from logic_traccion import decisions as logic
from logic_traccion.plans import Command
from logic_traccion.refusals import Refusal
from mappings.site import Site
from pasarela_bus.messages import SINGLE

# By the kind of record: the first level of its topic.
LEVELS = {
    "sample": "points", "device": "devices", "alarm": "alarms",
    "zone": "zones", "section": "sections", "gap": "gaps", "station": "stations",
    "permits": "permits", "restrictions": "restrictions", "services": "services", "test": "tests",
    "sump": "sumps", "train": "trains", "sequence": "sequences", "proposals": "proposals",
}  # fmt: skip

# By the type of decision: the kind of its record, and the field that is its subject.
DECISIONS: dict[type, tuple[str, str]] = {
    logic.ZoneState: ("zone", "id"),
    logic.SectionState: ("section", "id"),
    logic.GapState: ("gap", "id"),
    logic.StationState: ("station", "id"),
    logic.PermitState: ("permits", "id"),
    logic.Restrictions: ("restrictions", "id"),
    logic.Services: ("services", "id"),
    logic.LoopTestState: ("test", "id"),
    logic.SumpState: ("sump", "id"),
    logic.TrainState: ("train", "id"),
    logic.SequenceState: ("sequence", "id"),
    logic.Proposals: ("proposals", "id"),
    logic.Condition: ("condition", "id"),
    logic.TyreReading: ("tyre", "train"),
    logic.Order: ("order", "subject"),
    logic.Outcome: ("outcome", "subject"),
    logic.Result: ("result", "command"),
    logic.Keep: ("kept", "key"),
}


class Entry(NamedTuple):
    kind: str
    subject: str
    body: dict[str, Any]


def entry(decision: logic.Decision, site: Site) -> Entry:
    kind, key = DECISIONS[type(decision)]
    body = msgspec.structs.asdict(decision)
    subject = "?" if (named := body.pop(key)) is None else str(named) or site.id
    if isinstance(decision, logic.SequenceState):
        body["reasons"] = tuple(words.reason(r, site.about.language) for r in decision.reasons)
    elif isinstance(decision, logic.Proposals):
        body["items"] = tuple(_proposal(item, site) for item in decision.items)
    return Entry(kind, subject, body)


def is_news_at_start(decision: logic.Decision) -> bool:
    """The thousands of alarms that a start finds quiet are not recorded."""
    return not isinstance(decision, logic.Condition) or decision.active


def topic_of(kind: str, subject: str) -> str:
    level = LEVELS[kind]
    return level if level in SINGLE else f"{level}/{subject}"


def reply_body(
    command: Command, status: str, reasons: Iterable[Refusal], preview: bool = False
) -> dict[str, object]:
    return {
        "user": command.user,
        "action": command.action,
        "target": command.target,
        "status": status,
        "reasons": [" ".join(reason) for reason in reasons],
        "preview": preview,
    }


def _proposal(item: logic.Proposal, site: Site) -> bus.Proposal:
    things = (table.get(item.target) for table in (site.stations, site.sequences, site.sumps))
    name = next((thing.name for thing in things if thing), "") or item.target
    text = words.PROPOSALS[item.action][site.about.language == "en"].format(name)
    return bus.Proposal(item.action, item.target, dict(item.args), item.cause, text)
