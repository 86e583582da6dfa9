"""What the journal shows of the time budgets, by the gateway's monotonic clock."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from dashboards.codes import NEVER
from gateway.history.lines import Row, stamp
from gateway.journal.store import Record
from mappings.samples import OPEN

MOST_COMMANDS = 1000  # remembered until they are answered and run


@dataclass
class _Span:
    budget: str
    subject: str
    began_us: int
    awaits: set[str] = field(default_factory=set)  # points
    hopeless: bool = False  # one of its switches cannot be ordered at all


class Latencies:
    def __init__(self) -> None:
        self._input_us = 0  # when the logic's latest input came
        # What that input began. It was a cut only if a zone says so, which names the span.
        self._cut = _Span("B1", "", 0)
        self._confirmed: _Span | None = None
        self._open: list[_Span] = []
        self._commands: dict[str, tuple[int, bool]] = {}  # when each came, and if it confirms
        self._unanswered: set[str] = set()
        self._sound: set[tuple[str, str]] = set()  # zones not cut, and sections that regenerate

    def follow(self, record: Record, body: Mapping[str, Any]) -> Iterator[Row]:
        kind, subject = record.kind, record.subject
        if body.get("now") is not None or kind in ("delivery", "health", "start", "stop"):
            yield from self._end_step(record)
        if body.get("now") is not None:
            self._begin(record, body)
        if kind in ("start", "stop", "loss"):
            yield from (_row(span, record, False) for span in self._open if kind != "loss")
            self._open, self._sound, self._commands, self._unanswered = [], set(), {}, set()
        elif kind == "checkpoint":
            for topic, message in body["bus"].items():
                level, _, id_ = topic.partition("/")
                self._falls(level.removesuffix("s"), id_, message)
        elif kind == "zone" and self._falls(kind, subject, body):
            self._cut.subject = self._cut.subject or subject
        elif kind == "section" and self._falls(kind, subject, body):
            yield _row(_Span("B2", subject, self._input_us), record)
        elif kind == "command":
            self._commands[subject] = (record.uptime_us, body.get("confirm") is not None)
            self._unanswered.add(subject)
            if len(self._commands) > MOST_COMMANDS:
                del self._commands[oldest := next(iter(self._commands))]
                self._unanswered.discard(oldest)
        elif kind == "reply" and subject in self._unanswered:
            self._unanswered.remove(subject)
            began_us, confirms = self._commands[subject]
            if confirms or body["status"] == "confirm":
                yield _row(_Span("B5", body["action"], began_us), record)
        elif kind == "order" and body["send"]:
            if body["rule"] == "T5" and body["value"] == OPEN:
                self._cut.awaits.add(body["point"])
            if self._confirmed:
                self._confirmed.awaits.add(body["point"])
        elif kind == "condition" and subject.endswith(".command_failed") and body["active"]:
            self._cut.hopeless = True
        elif kind == "outcome":
            opened = body["done"] and body["value"] == OPEN
            yield from self._settle("B1", body["point"], opened, record)
            yield from self._settle("B6", body["point"], body["done"], record)
        elif kind == "delivery":
            yield from self._settle("B6", body["point"], body["taken"], record)

    def _begin(self, record: Record, body: Mapping[str, Any]) -> None:
        # An input is recorded after its orders have gone, so count from its receipt.
        waited_ms = max(record.at - body.get("received", record.at), 0)
        self._input_us = record.uptime_us - 1000 * waited_ms
        if record.kind == "judged" and body["command"][0] in self._commands:
            self._input_us, confirms = self._commands[body["command"][0]]
            if confirms:
                self._confirmed = _Span("B6", body["command"][3], self._input_us)
        self._cut.began_us = self._input_us

    def _falls(self, kind: str, id_: str, body: Mapping[str, Any]) -> bool:
        """Whether a zone is cut, or a section inhibited, that was known not to be."""
        was = (kind, id_) in self._sound
        if (kind == "zone" and not body["cut"]) or (
            kind == "section" and body["regeneration"] == "allowed"
        ):
            self._sound.add((kind, id_))
            return False
        self._sound.discard((kind, id_))
        return was

    def _end_step(self, record: Record) -> Iterator[Row]:
        """An input's decisions come in no set order, so they are judged once all have."""
        if self._cut.subject and self._cut.hopeless:
            yield _row(self._cut, record, False)
        elif self._cut.subject and self._cut.awaits:
            self._open.append(self._cut)
        if self._confirmed and self._confirmed.awaits:
            self._open.append(self._confirmed)
        self._cut, self._confirmed = _Span("B1", "", 0), None

    def _settle(self, budget: str, point: str, well: bool, record: Record) -> Iterator[Row]:
        for span in [it for it in self._open if it.budget == budget and point in it.awaits]:
            span.awaits.remove(point)
            if not (well and span.awaits):
                self._open.remove(span)
                yield _row(span, record, well)


def _row(span: _Span, record: Record, ended: bool = True) -> Row:
    ms = (record.uptime_us - span.began_us) / 1000 if ended else NEVER
    fields = {"ms": ms, "subject": span.subject}
    return Row("latencies", (("budget", span.budget),), fields, stamp(record.at, record))
