"""`pasarela audit`."""

import os
import sys
from pathlib import Path
from typing import Annotated, get_args

import typer

from gateway.cli.common import AsJson, Data, From, SiteName, To, data_folder, load
from gateway.sheets import save_csv
from mappings.problems import Unusable, choose


def audit(
    name: SiteName,
    data: Data = None,
    start: From = None,
    end: To = None,
    zone: Annotated[list[str] | None, typer.Option(metavar="ID", help="Repeatable.")] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(help="cut, regeneration, alarm, command or view. Repeatable."),
    ] = None,
    head: Annotated[
        list[str] | None,
        typer.Option(help="A saved RECORD:HASH, or a file of the chain topic's. Repeatable."),
    ] = None,
    cases: Annotated[
        bool, typer.Option("--cases", help="List every case, and not only violations.")
    ] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every case.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the report.")] = None,
    as_json: AsJson = False,
) -> None:
    """Judge latencies against the time budgets, and check the journal's chain.

    Exits with 1 on a violation or a broken chain.
    """
    from gateway.audit import exports
    from gateway.audit.cases import Kind
    from gateway.audit.heads import saved_heads
    from gateway.audit.page import page
    from gateway.audit.review import BadPeriod, Review, Scope

    site = load(name, as_json=as_json)
    for option, given, known in (("--zone", zone, site.zones), ("--kind", kind, get_args(Kind))):
        for each in set(given or ()).difference(known):
            remedy = choose(each, known) if known else "The site has none."
            raise typer.BadParameter(f'There is no "{each}". {remedy}', param_hint=option)
    try:
        saved = [mark for each in head or () for mark in saved_heads(each)]
    except Unusable as error:
        raise typer.BadParameter(str(error), param_hint="--head") from None
    try:
        scope = Scope(start, end, zone or (), kind or ())
        review = Review(site, data_folder(site, data), scope, saved)
    except BadPeriod as error:
        raise typer.BadParameter(str(error)) from None
    try:
        if csv:
            save_csv(csv, exports.as_rows(review))
        if html:
            html.write_text(page(review), "utf-8")
    except OSError as error:
        raise Unusable(
            f"{error.filename or 'The report'} cannot be written: {error.strerror}.",
            "Give another file.",
        ) from None
    try:
        sys.stdout.writelines((exports.as_json if as_json else exports.as_text)(review, cases))
        sys.stdout.flush()
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    raise typer.Exit(0 if review.passed else 1)
