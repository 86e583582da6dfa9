"""`pasarela check`."""

import sys
from collections.abc import Sized

import msgspec
import typer

import protocols
from gateway.cli.common import AsJson, SiteName, count, site_folder
from mappings.loader import Checked, check_site, find_site
from mappings.problems import Place, Unusable


def check(
    name: SiteName,
    as_json: AsJson = False,
) -> None:
    """Check a site, and report every problem with its place and its remedy."""
    if not as_json:
        checked = check_site(site_folder(name), protocols.device_kinds())
        _print_text(checked)
        raise typer.Exit(bool(checked.problems))
    try:
        checked = check_site(find_site(name), protocols.device_kinds())
    except Unusable as error:
        _print_json(Checked(None, [], [error.at(Place(name))], []))
        raise typer.Exit(2) from None
    _print_json(checked)
    raise typer.Exit(bool(checked.problems))


def _print_json(checked: Checked) -> None:
    document = {
        "points": checked.points,
        "problems": [problem.as_json() for problem in checked.problems],
        "warnings": [warning.as_json() for warning in checked.warnings],
    }
    sys.stdout.buffer.write(msgspec.json.encode(document) + b"\n")


def _print_text(checked: Checked) -> None:
    for problem in checked.problems:
        print(problem)
    for warning in checked.warnings:
        print(f"Warning: {warning}")
    if site := checked.site:
        sizes: dict[str, Sized] = {"point": site.points, "device": site.devices, "zone": site.zones}
        sizes |= {"section": site.sections, "station": site.stations, "stop": site.stops}
        held = ", ".join(count(len(things), name) for name, things in sizes.items() if things)
        print(f"{site.id}: no problems. {held}; {site.about.mode} mode.")
    else:
        print(f"{count(len(checked.problems), 'problem')}.")
