"""The results of a point-to-point test, as HTML, xlsx and JUnit."""

import re
from collections import Counter
from datetime import datetime
from html import escape
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement
from zoneinfo import ZoneInfo

from openpyxl import Workbook
from openpyxl.styles import Font

from gateway.commissioning.logbook import Result
from gateway.commissioning.words import Say
from mappings.site import Site

_CONTROL = re.compile(r"[\x00-\x1f\ufffe\uffff]")
_STYLE = """
body { font: 12px system-ui, sans-serif; margin: 1.5rem; color: #111 }
table { border-collapse: collapse; width: 100% } thead th { background: #eee }
th, td { border: 1px solid #aaa; padding: 2px 6px; text-align: left; vertical-align: top }
tr { break-inside: avoid } .fail { background: #fbe0de; font-weight: 700 } .untested { color: #555 }
footer span { display: inline-block; width: 13rem; margin: 4rem 2rem 0 0; border-top: 1px solid }
@page { size: A4 landscape }
"""


def summary(results: list[Result], say: Say) -> str:
    counts = Counter(result.verdict for result in results)
    return ", ".join(
        f"{say(verdict)}: {counts[verdict]}" for verdict in ("pass", "fail", "untested")
    )


def write_report(
    site: Site, results: list[Result], say: Say, folder: Path, simulated: bool
) -> Path:
    """What has failed comes first."""
    results = sorted(results, key=lambda it: ("fail", "untested", "pass").index(it.verdict))
    covered = len({result.point for result in results})
    title = f"{say('title')} · {site.about.name or site.id}"
    notes = [say("simulated")] * simulated + [summary(results, say), f"SHA-256: {site.digest()}"]
    notes += [say("partial", f"{covered}/{len(site.points)}")] * (covered < len(site.points))
    header, rows = say("columns").split(","), [_row(site, result, say) for result in results]
    name = "simulated" if simulated else "report"

    body = "\n".join(
        f'<tr class="{result.verdict}">{"".join(f"<td>{escape(cell)}</td>" for cell in row)}</tr>'
        for result, row in zip(results, rows, strict=True)
    )
    (page := folder / f"{name}.html").write_text(
        f'<!doctype html>\n<html lang="{site.about.language}"><meta charset="utf-8">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>\n<h1>{escape(title)}</h1>"
        + "".join(f"<p><b>{note}</b></p>" for note in notes)
        + f"<table><thead><tr>{''.join(f'<th>{text}</th>' for text in header)}</tr></thead>\n"
        f"<tbody>{body}</tbody></table>\n<footer>"
        + "".join(f"<span>{text}</span>" for text in say("signatures").split(","))
        + "</footer></html>\n",
        "utf-8",
    )

    sheet = (book := Workbook()).worksheets[0]
    for y, row in enumerate([[title], *([note] for note in notes), header, *rows], 1):
        for x, text in enumerate(row, 1):
            cell = sheet.cell(y, x, _CONTROL.sub(" ", text)[:32_000])
            cell.data_type = "s"  # or "=…" would be a formula
            if y <= len(notes) + 2:
                cell.font = Font(bold=True)
    for letter, width in zip(
        "ABCDEFGHIJKLM", (26, 9, 14, 16, 40, 11, 50, 20, 20, 20, 16, 24, 14), strict=True
    ):
        sheet.column_dimensions[letter].width = width
    sheet.freeze_panes = f"B{len(notes) + 3}"
    book.save(folder / f"{name}.xlsx")
    return page


def write_junit(site: Site, results: list[Result], say: Say, path: Path) -> None:
    counts = Counter(result.verdict for result in results)
    totals = {"tests": len(results), "failures": counts["fail"], "skipped": counts["untested"]}
    suite = Element("testsuite", {"name": site.id} | {key: str(n) for key, n in totals.items()})
    for it in results:
        case = SubElement(
            suite, "testcase", classname=f"{site.points[it.point].device}.{it.side}", name=it.point
        )
        if it.verdict != "pass":
            message = _CONTROL.sub(" ", say(it.cause, it.detail))
            SubElement(
                case,
                "failure" if it.verdict == "fail" else "skipped",
                message=message,
                type=it.cause,
            )
    ElementTree(suite).write(path, "utf-8", xml_declaration=True)


def _row(site: Site, it: Result, say: Say) -> list[str]:
    point, zone = site.points[it.point], ZoneInfo(site.about.timezone)
    values = [
        " → ".join("?" if step[n] is None else str(step[n]) for step in it.steps) for n in range(3)
    ]
    when = datetime.fromtimestamp(it.at / 1000, zone).isoformat(" ", "seconds") if it.at else ""
    return [
        it.point, say(it.side), point.device,
        str(point.command if it.side == "output" else point.address), point.description,
        say(it.verdict), say(it.cause, it.detail) * (it.verdict != "pass"),
        *values, it.who, when, it.site[:12],
    ]  # fmt: skip
