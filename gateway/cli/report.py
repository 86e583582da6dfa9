"""`pasarela report`."""

from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import Data, From, SiteName, To, load, open_period
from gateway.sheets import save_csv
from mappings.problems import Unusable
from mappings.samples import now_ms

SHIFT_MS = 8 * 3_600_000
MOST_DAYS = 366


def report(
    name: SiteName,
    data: Data = None,
    day: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="[default: the last one recorded]"),
    ] = None,
    handover: Annotated[
        bool, typer.Option("--handover", help="What stands now, or at --to, and the last 8 hours.")
    ] = False,
    start: From = None,
    end: To = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: report-<site id>-<date>]")
    ] = None,
) -> None:
    """Write the daily report or the handover report, as printable HTML and as CSV."""
    from gateway.reports.figures import Figures
    from gateway.reports.page import page
    from gateway.reports.tables import Tables
    from gateway.reports.words import saying

    site = load(name)
    if day and (handover or start or end):
        raise typer.BadParameter(
            "It goes with none of --handover, --from and --to.", param_hint="--day"
        )
    archive, first, last = open_period(site, data, start, end)
    present = max(now_ms(), archive.span[1]) + 1
    if handover:
        last = last if end else present
        first = first if start else max(last - SHIFT_MS, archive.span[0])
    elif start or end:
        last += not end
    else:
        date = min(day or archive.local(last).replace(tzinfo=None), datetime(9000, 1, 1)).date()
        midnights = (datetime.combine(date + timedelta(n), time(), archive.zone) for n in (0, 1))
        first, last = (round(1000 * midnight.timestamp()) for midnight in midnights)
    last = min(last, present)
    if first >= last or last <= archive.span[0] or last - first > MOST_DAYS * 86_400_000:
        recorded = " to ".join(archive.shown(ms)[:16] for ms in archive.span)
        raise Unusable("That period cannot be reported.", f"Give up to a year within {recorded}.")

    kind, say = "handover" if handover else "daily", saying(site.about.language)
    figures = Figures(site, archive, first, last)
    maker = Tables(site, figures, say, archive.shown)
    tables = maker.handover() if handover else maker.daily()
    period = f"{archive.shown(first)[:19]} … {archive.shown(last)[:19]} · {site.about.timezone}"
    stamp = (
        f"{archive.local(last):%Y-%m-%d-%H%M}" if handover else f"{archive.local(first):%Y-%m-%d}"
    )
    folder = out or Path(f"report-{site.id}-{stamp}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        text = page(site, say, kind, f"{period} · {figures.mode}", figures.online, tables)
        (folder / f"{kind}.html").write_text(text, "utf-8")
        for table in tables:
            save_csv(folder / f"{kind}-{table.name}.csv", [table.header, *table.rows])
    except OSError as error:
        raise Unusable(
            f"{folder} cannot be written: {error.strerror}.", "Give another with --out."
        ) from None
    print(f"{folder / kind}.html, and {len(tables)} CSV files beside it.")
