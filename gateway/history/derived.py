"""Everything that is written for a record: itself, and what follows from those before it."""

import html
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from gateway.history.latencies import Latencies
from gateway.history.lines import Row, own_row, stamp
from gateway.history.states import States
from gateway.journal.periods import FOOTING
from gateway.journal.reader import Reader
from gateway.journal.store import Record


class History:
    def __init__(self, journal: Reader, cursor: int) -> None:
        """Stands as it did after the record `cursor`."""
        self._states, self._latencies = States(), Latencies()
        self._causes: dict[str, set[str]] = {}  # of each zone's cut
        # From the checkpoint before the last, for a cut or a minute that spans the last.
        if footings := journal.select(0, cursor, FOOTING, limit=2, backwards=True):
            for record in journal.pages(footings[-1].id - 1, cursor):
                self.rows(record)

    def rows(self, record: Record) -> list[Row]:
        body: dict[str, Any] = msgspec.json.decode(record.body)
        return [
            *own_row(record, body),
            *self._states.follow(record, body),
            *self._latencies.follow(record),
            *self._events(record, body),
        ]

    def _events(self, record: Record, body: Mapping[str, Any]) -> Iterator[Row]:
        if record.kind == "zone":
            before = self._causes.get(record.subject, set())
            self._causes[record.subject] = set(body["causes"])
            if new := [cause for cause in body["causes"] if cause not in before]:
                yield _event("cut", f"{record.subject} ← {', '.join(new)}", record)
        elif record.kind == "checkpoint":
            for topic, message in body["bus"].items():
                if topic.startswith("zones/"):
                    self._causes[topic.removeprefix("zones/")] = set(message["causes"])
        elif (
            record.kind == "reply"
            and body["status"] in ("done", "failed", "refused")
            and body["action"] != "train.report"
            and not body["preview"]
        ):
            yield _event("command", "{user}: {action} {target} → {status}".format(**body), record)


def _event(kind: str, text: str, record: Record) -> Row:
    """Grafana shows an annotation as HTML, and a refused command's target may be any text."""
    return Row("events", (("kind", kind),), {"text": html.escape(text)}, stamp(record.at, record))
