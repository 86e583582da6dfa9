"""A report as one printable page, with its charts in it and no script."""

from collections.abc import Sequence
from html import escape

from gateway.reports.figures import FLOOD_BEGINS
from gateway.reports.tables import Cell, Table
from gateway.reports.words import Say
from mappings.site import Site

MOST_ROWS = 200
STYLE = """
body { font: 13px/1.4 system-ui, sans-serif; margin: 2rem auto; max-width: 62rem; color: #1a1d21 }
h1 { margin: 0; font-size: 1.6rem } h1 + p { margin: .2rem 0 1rem; color: #555 }
h2 { font-size: 1.05rem; margin: 1.6rem 0 .4rem; border-bottom: 2px solid; break-after: avoid }
table { border-collapse: collapse; width: 100% } tr, svg { break-inside: avoid }
th, td { border-bottom: 1px solid #ddd; padding: 2px 10px 2px 0; text-align: left }
th { color: #555; font-weight: 600 } .n { text-align: right }
td { font-variant-numeric: tabular-nums; vertical-align: top }
.t { white-space: nowrap } .warning { border: 3px solid #b3261e; padding: .6rem; font-weight: 700 }
dl { columns: 3; column-gap: 2.5rem; margin: 0 } dd { margin: 0; font-weight: 700 }
dl div { display: flex; justify-content: space-between; gap: 1rem; border-bottom: 1px solid #ddd }
svg { width: 100%; font-size: 10px } rect { fill: #6b7684 } rect.over { fill: #b3261e }
line { stroke: #999 } line.limit { stroke: #b3261e; stroke-dasharray: 4 3 }
footer span { display: inline-block; width: 14rem; margin: 4rem 2rem 0 0; border-top: 1px solid }
@page { size: A4; margin: 15mm } @media print { body { margin: 0; font-size: 10px } }
"""


def page(site: Site, say: Say, kind: str, period: str, online: bool, tables: list[Table]) -> str:
    title = escape(f"{say(kind)} · {site.about.name or site.id}")
    parts = [f"<h1>{title}</h1><p>{escape(period)}</p>"]
    parts += [f'<p class="warning">{say("offline")}</p>'] * (not online)
    for table in tables:
        parts += [f"<h2>{say(table.name)}</h2>", _body(site, say, table)]
    if kind == "handover":
        lines = "".join(f"<span>{text}</span>" for text in say("signatures").split(","))
        parts.append(f"<footer>{lines}</footer>")
    head = f'<meta charset="utf-8"><title>{title}</title><style>{STYLE}</style>'
    return "\n".join(
        [f'<!doctype html>\n<html lang="{site.about.language}">{head}', *parts, "</html>\n"]
    )


def _body(site: Site, say: Say, table: Table) -> str:
    rows = table.rows
    if not rows:
        return f"<p>{say('none')}</p>"
    if table.name == "summary":
        return f"<dl>{''.join(f'<div><dt>{name}</dt><dd>{n}</dd></div>' for name, n in rows)}</dl>"
    if table.name == "alarm-rate":
        return _bars([(str(row[0])[11:], row[1]) for row in rows], FLOOD_BEGINS)
    chart = ""
    if table.name == "pumps" and any(row[2] for row in rows):
        chart = _bars([(str(row[1]), row[2]) for row in rows if row[2]])
    elif table.name == "tyres":
        chart = _bars([(str(row[0]), row[2]) for row in rows], site.rules.low_tyre_bar, under=True)
    shown = rows if table.name.startswith("standing") else rows[:MOST_ROWS]
    numeric = [
        any(isinstance(cell, int | float) for cell in column) for column in zip(*shown, strict=True)
    ]
    head = "".join(
        f'<th class="{"n" * n}">{escape(text)}</th>'
        for text, n in zip(table.header, numeric, strict=True)
    )
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in shown)
    more = f"<p>{say('more').format(len(rows) - len(shown))}</p>" * (len(rows) > len(shown))
    return f"{chart}<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>{more}"


def _cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return f'<td class="{"t" * cell[:4].isdigit()}">{escape(cell)}</td>'
    return f'<td class="n">{"" if cell is None else f"{cell:.10g}"}</td>'


def _bars(bars: Sequence[tuple[str, Cell]], limit: float | None = None, under: bool = False) -> str:
    """Those past the limit are in colour. The dashed line shows the same without it."""
    values = [value if isinstance(value, int | float) else 0 for _, value in bars]
    most, step = max([*values, limit or 0, 1e-9]), min(930 / len(bars), 120)
    every = 1 + int(7 * max(len(label) for label, _ in bars) / step)
    parts = ['<line x1="40" x2="970" y1="130" y2="130"/>']
    for mark in {most, limit or most}:
        parts.append(
            f'<text x="34" y="{133 - 120 * mark / most:.1f}" text-anchor="end">{mark:g}</text>'
        )
    for index, ((label, _), value) in enumerate(zip(bars, values, strict=True)):
        x, height = 40 + index * step, 120 * value / most
        past = limit is not None and (value < limit if under else value > limit)
        parts.append(
            f'<rect class="{"over" * past}" x="{x + 0.1 * step:.1f}" y="{130 - height:.1f}" '
            f'width="{0.8 * step:.1f}" height="{height:.1f}"><title>{escape(label)}: {value:g}'
            "</title></rect>"
        )
        if not index % every:
            parts.append(
                f'<text x="{x + step / 2:.1f}" y="143" text-anchor="middle">{escape(label)}</text>'
            )
    if limit:
        y = f"{130 - 120 * limit / most:.1f}"
        parts.append(f'<line class="limit" x1="40" x2="970" y1="{y}" y2="{y}"/>')
    return f'<svg viewBox="0 0 990 148" role="img">{"".join(parts)}</svg>'
