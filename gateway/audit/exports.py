"""The audit as JSON, as CSV, and for a terminal. Cases are written as they are read."""

import json
from collections.abc import Iterable, Iterator

import msgspec

from gateway.audit import words
from gateway.audit.findings import MOMENTS, STAGES, Finding
from gateway.audit.review import Review

MOST_IN_JSON, MOST_IN_TEXT = 500, 20  # violations, unless every case is asked for

_say = words.saying("en")


def as_json(review: Review, every_case: bool) -> Iterator[str]:
    """The pieces of one document."""
    document = {
        "chain": "broken" if review.breaks else "intact",
        "budgets": msgspec.to_builtins(review.budgets),
        "site": review.site.id,
        "period": review.period,
        "records": review.records,
        "head": str(review.head) if review.head and not review.breaks else None,
        "saved_heads": review.saved,
        "breaks": [it._asdict() | {"text": words.located(it, _say)} for it in review.breaks],
        "records_lost": review.lost,
        "removed_up_to": review.removed,
        "set_aside": review.set_aside,
    }
    yield json.dumps(document)[:-1] + ', "cases": ['
    for index, it in enumerate(_cases(review, every_case, MOST_IN_JSON)):
        yield "," * bool(index) + "\n" + json.dumps(msgspec.to_builtins(it))
    yield "]}\n"


def as_rows(review: Review) -> Iterator[list[object]]:
    """A header, and a row a case."""
    plain = (
        "record", "kind", "subject", "source", "budget", "limit_ms", "verdict", "ended", "bounded",
        "best_ms", "worst_ms", "slowest",
    )  # fmt: skip
    moments = (f"{name}_ms" for name in ("decided", *MOMENTS))
    ranges = (f"{name}_{end}_ms" for name in STAGES for end in ("min", "max"))
    yield ["received", "device_time", *plain, "zones", "points", *moments, *ranges]
    for it in review.findings:
        yield [
            review.shown(it.received),
            review.shown(it.tag),
            *(getattr(it, name) for name in plain),
            " ".join(it.zones),
            " ".join(it.points),
            *it.reached_ms.values(),
            *(ms for name in STAGES for ms in it.stages_ms.get(name, (None, None))),
        ]


def as_text(review: Review, every_case: bool) -> Iterator[str]:
    """Lines, with no control character for a terminal to obey."""
    for line in _lines(review, every_case):
        yield "".join(it if it.isprintable() else "?" for it in line) + "\n"


def _lines(review: Review, every_case: bool) -> Iterator[str]:
    yield from (f"{review.site.id} · {words.scope(review, _say)}", "")
    rows = words.summary(review, _say)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures, verdict in rows:
        aligned = map(str.rjust, figures, widths[1:])
        yield "  ".join([name.ljust(widths[0]), *aligned, verdict])
    more = sum(budget.violations for budget in review.budgets)
    for it in _cases(review, every_case, MOST_IN_TEXT):
        more -= it.verdict == "violated"
        judged = f"{it.budget} {_say(it.verdict)}" if it.budget else "no budget"
        stages = (f"{_say(name)} {words.between(*ms)}" for name, ms in it.stages_ms.items())
        yield ""
        yield f"{review.shown(it.received)}  {judged}: {it.kind} {it.subject}, {words.duration(it)}"
        yield f"  {words.blame(it, _say)}"
        yield f"  ms in each stage: {', '.join(stages)}"
        yield f"  {words.moments(it, _say)}"
    if more:
        yield from ("", f"And {more:,} more: see --cases, --csv or --html.")
    yield from ("", *words.about_the_chain(review, _say))


def _cases(review: Review, every_case: bool, most: int) -> Iterable[Finding]:
    return review.findings if every_case else review.findings.violations(most)
