"""The audit as one printable page, with its charts in it and no script."""

from html import escape

from gateway.audit import words
from gateway.audit.findings import Budget, Finding
from gateway.audit.histogram import BUCKETS_MS
from gateway.audit.review import Review
from gateway.reports.page import STYLE
from gateway.reports.words import Say

MOST_WATERFALLS = 500
_LEFT, _WIDTH, _ROW = 130, 730, 18  # of a waterfall
_STYLE = """
h3 { font-size: .95rem; margin: 1rem 0 0 } section, figure { break-inside: avoid; margin: 0 }
section p { margin: .1rem 0 } .quiet, .unmeasured td { color: #666 } svg { font-size: 11px }
.violated td, section b, text.over { color: #b3261e; fill: #b3261e; font-weight: 700 }
.charts { display: grid; grid-template-columns: 1fr 1fr; gap: .6rem 2rem }
rect.unseen { fill: url(#unseen); stroke: #6b7684 }
rect.unseen.over { fill: url(#over); stroke: #b3261e }
p { overflow-wrap: anywhere }
"""
_HATCHING = "".join(
    f'<pattern id="{name}" width="5" height="5" patternUnits="userSpaceOnUse" '
    f'patternTransform="rotate(45)"><path d="M1 0V5" stroke="{colour}" stroke-width="2"/></pattern>'
    for name, colour in (("unseen", "#6b7684"), ("over", "#b3261e"))
)


def page(review: Review) -> str:
    about = review.site.about
    say = words.saying(about.language)
    title = escape(f"{say('title')} · {about.name or review.site.id}")
    verdict, *notes = map(escape, words.about_the_chain(review, say))
    charts = [_distribution(review, it, say) for it in review.budgets if it.count]
    shown = review.findings.violations(MOST_WATERFALLS)
    more = sum(budget.violations for budget in review.budgets) - len(shown)
    parts = [
        f'<!doctype html>\n<html lang="{about.language}"><meta charset="utf-8">',
        f"<title>{title}</title><style>{STYLE}{_STYLE}</style>",
        f"<h1>{title}</h1><p>{escape(words.scope(review, say))}</p>",
        f'<h2>{say("chain")}</h2><p class="{"warning" * bool(review.breaks)}">{verdict}</p>',
        f"<p>{'<br>'.join(notes)}</p>",
        f'<h2>{say("budgets")}</h2>{_table(review, say)}<p class="quiet">{say("method")}</p>',
        f'<h2>{say("distributions")}</h2><div class="charts">{"".join(charts)}</div>'
        * bool(charts),
        f'<h2>{say("violations")}</h2><p class="quiet">{say("legend" if shown else "none")}</p>',
        *(_violation(review, it, say) for it in shown),
        f"<p>{say('more').format(more)}</p>" * bool(more),
        f'<svg height="0" aria-hidden="true">{_HATCHING}</svg></html>\n',
    ]
    return "\n".join(parts)


def _table(review: Review, say: Say) -> str:
    def row(tag: str, cells: list[str], class_: str = "") -> str:
        first, *rest = map(escape, cells)
        numbers = "".join(f'<{tag} class="n">{cell}</{tag}>' for cell in rest)
        return f'<tr class="{class_}"><{tag}>{first}</{tag}>{numbers}</tr>'

    header, *rows = words.summary(review, say)
    body = (row("td", cells, it.verdict) for cells, it in zip(rows, review.budgets, strict=True))
    return f"<table>{row('th', header)}{''.join(body)}</table>"


def _distribution(review: Review, budget: Budget, say: Say) -> str:
    met, violated = (it.counts for it in review.findings.distribution(budget.id))
    ends = [str(ms) if ms < 1000 else f"{ms // 1000} s" for ms in BUCKETS_MS]
    labels = [*(f"≤{end}" for end in ends), f"&gt;{ends[-1]}"]
    step, most = 36, max(map(sum, zip(met, violated, strict=True)))
    parts = [f'<line x2="{step * len(labels)}" y1="90" y2="90"/>']
    for index, (label, *counts) in enumerate(zip(labels, met, violated, strict=True)):
        x, top = step * index, 90.0
        for count, class_ in zip(counts, ("", "over"), strict=True):
            if count:  # one among thousands must still show
                top -= (height := max(2, 72 * int(count) / most))
                parts.append(_bar(class_, x + 3, top, step - 6, height))
        for y, text in ((top - 3, sum(map(int, counts)) or ""), (103, label)):
            parts.append(f'<text x="{x + step / 2}" y="{y:.1f}" text-anchor="middle">{text}</text>')
    return (
        f"<figure><h3>{budget.id} {say(budget.id)}, ms</h3>"
        f'<svg viewBox="0 0 480 108" role="img">{"".join(parts)}</svg></figure>'
    )


def _violation(review: Review, it: Finding, say: Say) -> str:
    title = f"{it.budget} · {say(it.kind)} {it.subject} · {words.duration(it)}"
    facts = [review.shown(it.received), f"{say('record')} {it.record}"]
    facts += [f"{say('source')} {it.source}"] * bool(it.source)
    facts += [f"{say('tag')} {review.shown(it.tag)}"] * (it.tag is not None)
    return (
        f"<section><h3>{escape(title)}</h3><p><b>{escape(words.blame(it, say))}</b></p>"
        f'<p class="quiet">{escape(" · ".join(facts))}</p>{_waterfall(it, say)}'
        f'<p class="quiet">{words.moments(it, say)}</p></section>'
    )


def _waterfall(it: Finding, say: Say) -> str:
    """Each stage begins where the one before may have ended at worst."""
    limit, stages = it.limit_ms or 0, it.stages_ms
    scale, x, parts = _WIDTH / max(it.worst_ms, limit, 1), float(_LEFT), []
    for index, (name, (least, most)) in enumerate(stages.items()):
        y, class_ = 16 + _ROW * index, "over" * (name == it.slowest)
        parts.append(f'<text class="{class_}" y="{y + 10}">{say(name)}</text>')
        if most > least:
            parts.append(_bar(f"unseen {class_}", x + scale * least, y, scale * (most - least), 12))
        if least or not most:
            parts.append(_bar(class_, x, y, max(1, scale * least), 12))
        x += scale * most
        goes_on = "≥ " * (not it.ended and bool(it.points) and index == len(stages) - 1)
        text = f"{goes_on}{words.between(least, most)} ms"
        parts.append(f'<text class="{class_}" x="990" y="{y + 10}" text-anchor="end">{text}</text>')
    at, height = f"{_LEFT + scale * limit:.1f}", 16 + _ROW * len(stages)
    parts.append(f'<line class="limit" x1="{at}" x2="{at}" y1="13" y2="{height}"/>')
    parts.append(f'<text x="{at}" y="10" text-anchor="middle">{limit} ms</text>')
    return f'<svg viewBox="0 0 990 {height}" role="img">{"".join(parts)}</svg>'


def _bar(class_: str, x: float, y: float, width: float, height: float) -> str:
    size = f'width="{width:.1f}" height="{height:.1f}"'
    return f'<rect class="{class_}" x="{x:.1f}" y="{y:.1f}" {size}/>'
