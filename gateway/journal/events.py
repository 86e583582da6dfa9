"""Which records make the sequence of events, as a person reads it."""

from typing import Any

from gateway.journal.chain import is_position
from gateway.journal.entries import DECISIONS, LEVELS

_INNER = {"tick", "calendar", "judged", "checkpoint", "condition", "kept", "result", "health"}
_INNER |= {"trace", "stage", "seal", "used", "adopted"}
KINDS = {*LEVELS, *(kind for kind, _ in DECISIONS.values()), *_INNER}
KINDS |= {"start", "stop", "command", "reply", "rejected", "delivery", "lag"}
KINDS |= {"loss", "reload", "restored"}
EVENT_KINDS = KINDS - _INNER


def is_an_event(kind: str, body: dict[str, Any]) -> bool:
    """Measurements, first readings, previews and train positions are not."""
    if kind == "sample":
        return type(body["value"]) in (bool, str) and not body.get("first")
    if kind == "train":
        return bool(body["causes"])
    args = body.get("args") or {}
    if is_position(body.get("action"), args) and body.get("status", "done") == "done":
        return False
    return not (body.get("preview") or args.get("preview") or body.get("event") == "restore")
