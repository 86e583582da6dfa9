"""`pasarela dashboards`."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import msgspec
import typer

from gateway.cli.common import SiteName, count, load
from mappings.site import Influx

USUAL_INFLUXDB = "http://127.0.0.1:8086"
READER_PASSWORD = "INFLUXDB_READER_PASSWORD"


def _url(text: str | None) -> str | None:
    try:
        parts = urlsplit(text or "")
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if text is not None and (not sound or "@" in text or "?" in text):
        raise typer.BadParameter('Write "http://host:port", with no user or password.')
    return text


def dashboards(
    name: SiteName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Grafana's provisioning folder.")],
    seen_as: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where Grafana finds that folder, as in a container."),
    ] = None,
    influxdb: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            callback=_url,
            help="InfluxDB as Grafana reaches it.  [default: the site's]",
        ),
    ] = None,
    reader: Annotated[
        str | None,
        typer.Option(
            metavar="USER", help=f"Grafana's own InfluxDB account, with {READER_PASSWORD}."
        ),
    ] = None,
    push: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            callback=_url,
            help="Also send them to this Grafana, with GRAFANA_TOKEN. Needs pasarela[grafana].",
        ),
    ] = None,
) -> None:
    """Write Grafana's data source, provider and dashboards for a site."""
    from dashboards import catalogue, provisioning
    from dashboards.push import push as push_to

    site = load(name)
    influx = site.influxdb or Influx(url=USUAL_INFLUXDB)
    influx = msgspec.structs.replace(influx, url=influxdb or influx.url)
    if reader:
        influx = msgspec.structs.replace(
            influx, user=reader, password_env=READER_PASSWORD, token_env=None
        )
    boards = catalogue.build(site)
    provisioning.write(site, influx, boards, out, (seen_as or out).absolute())
    print(f"{count(len(boards), 'dashboard')} in {out}, which read InfluxDB at {influx.url}.")
    if not site.influxdb:
        print("They stay empty until the site has an [influxdb] table.")
    if push:
        push_to(site, influx, boards, push)
        print(f"Pushed to {push}.")
