"""`pasarela mosquitto`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import count, load
from mappings.fields import split_address
from mappings.problems import Unusable
from mappings.schema import vet_id


def mosquitto(
    names: Annotated[
        list[str], typer.Argument(metavar="SITE...", help="Every site that uses this broker.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the files.")],
    seen_as: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where Mosquitto finds that folder, as in a container."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="[default: 127.0.0.1, on the first site's port]"),
    ] = None,
    reader: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An account that only reads states.")
    ] = None,
    replay: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="An id for playbacks, beside <site id>-replay."),
    ] = None,
) -> None:
    """Write Mosquitto's settings and ACL, so that only its gateway publishes a site's state."""
    from gateway.bus.mosquitto import Accounts, write

    try:
        address = split_address(listen) if listen else None
        replays = [vet_id(id_) for id_ in replay or ()]
    except Unusable as error:
        raise typer.BadParameter(str(error)) from None
    sites = [load(name) for name in names]
    accounts = Accounts(sites, replays, reader or ())
    missing = write(accounts, out, address, Path(os.path.abspath(seen_as or out)))
    granted = count(sum(map(bool, accounts.rights.values())), "account")
    print(f"Wrote {out / 'mosquitto.conf'}, with {granted}. Start Mosquitto on it, or reload it.")
    if needed := [name for name in accounts.certificates if not (out / name).exists()]:
        print(f"First put the broker's own files in {out}: {', '.join(needed)}.")
        print('Started by root, it reads them as the user "mosquitto".')
    if missing:
        print(f"With no password yet: {', '.join(missing)}.")
        print(f"  mosquitto_passwd {out / 'passwords'} NAME")
    for site in sites:
        if site.console and not site.console_mqtt:
            print(f"The console of {site.id} has the gateway's account. Give it [console_mqtt].")
