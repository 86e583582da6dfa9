"""`pasarela verify`."""

import itertools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from gateway.cli.common import AsJson, SiteName, count, load
from mappings.problems import Unusable

if TYPE_CHECKING:
    from gateway.verify.search import Verdict


def verify(
    name: SiteName,
    as_json: AsJson = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the tables go.  [default: verify-<site id>]"),
    ] = None,
    effort: Annotated[
        float, typer.Option(min=0.1, max=1e4, help="Multiplies what is sampled.")
    ] = 1,
) -> None:
    """Prove the site's interlocks, or print a sequence that breaks them."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from gateway.verify import search
    from gateway.verify.tables import write_tables

    site = load(name, as_json=as_json)
    with Progress(
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        disable=not sys.stderr.isatty(),
    ) as bar:
        task = bar.add_task("", total=1)
        verdict = search.verify(
            site,
            effort,
            lambda done, now: bar.update(
                task, completed=done, description=f"{escape(now)[:30]:30}", refresh=True
            ),
        )
    print(msgspec.json.encode(verdict).decode() if as_json else _text(verdict), flush=True)
    if verdict.failure:
        raise typer.Exit(1)
    if site.switches:
        folder = out or Path(f"verify-{site.id}")
        try:
            write_tables(site, folder)
        except OSError as error:
            raise Unusable(
                f"{folder} cannot be written: {error.strerror}.", "Give another with --out."
            ) from None
        if not as_json:
            print(f"The cause-and-effect and incompatibility tables are in {folder}.")
    raise typer.Exit(not verdict.ok)


def _text(verdict: "Verdict") -> str:
    from gateway.verify.invariants import INVARIANTS

    lines = []
    for exhausted, heading in ((True, "Exhausted:"), (False, "Only sampled:")):
        found = sorted(
            (c for c in verdict.coverage if c.exhausted == exhausted),
            key=lambda c: (c.campaign, c.what),
        )
        lines += [heading] * bool(found)
        for (campaign, what), group in itertools.groupby(found, lambda c: (c.campaign, c.what)):
            lines.append(f"  {campaign}: {what}")
            for c in group:
                of = "" if exhausted else f" of {c.cases:,}" if c.cases else " of too many to count"
                lines.append(f"    {c.scope}: {count(c.tried, 'case')}{of}")
    for entry in verdict.without_backup:
        lines.append(
            f"No backup: with {entry['switch']} stuck, no order leaves zone {entry['zone']} dead."
        )
    lines += [f"Note: {note}" for note in verdict.notes]
    lines += [f"LAYOUT FAULT: {fault}" for fault in verdict.layout_faults]
    if failure := verdict.failure:
        how = "No shorter sequence breaks it" if failure.shortest else "No step can be left out"
        lines += [f"BROKEN: {INVARIANTS[failure.invariant]}", f"From the line in service. {how}:"]
        lines += [f"  {number}. {step}" for number, step in enumerate(failure.steps, 1)]
        lines.append(f"  Then: {failure.text}")
    elif verdict.ok and not verdict.coverage:
        lines.append("This site has no line layout, so there is nothing to prove.")
    elif verdict.ok:
        lines.append(
            f"All {len(INVARIANTS)} invariants held through {count(verdict.events, 'event')}:"
        )
        lines += [f"  {text}" for text in INVARIANTS.values()]
    return "\n".join(lines)
