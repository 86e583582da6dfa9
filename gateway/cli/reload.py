"""`pasarela reload`."""

import sys

import msgspec
import typer

from gateway.cli.common import AsJson, Data, SiteName, data_folder, load, site_folder
from mappings.problems import Unusable


def reload(name: SiteName, data: Data = None, as_json: AsJson = False) -> None:
    """Have a running gateway check, verify and apply a changed site."""
    from gateway.reload.control import Outcome, ask

    try:
        outcome = ask(data or data_folder(load(name, as_json=as_json), None), site_folder(name))
    except Unusable as error:
        outcome = Outcome(False, f"{error.message}\n{error.remedy}")
    if as_json:
        print(msgspec.json.encode(outcome).decode())
    else:
        print(outcome.text, file=sys.stdout if outcome.ok else sys.stderr)
    raise typer.Exit(not outcome.ok)
