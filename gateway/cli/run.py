"""`pasarela run`."""

from gateway.cli.common import Data, SiteName, count, data_folder, load, run_until_stopped


def run(name: SiteName, data: Data = None) -> None:
    """Run the gateway."""
    site = load(name, need_secrets=True)
    from gateway.bus.publisher import broker_address
    from gateway.service.logs import logging_aside, say
    from gateway.service.run import run_gateway

    folder = data_folder(site, data)

    def on_ready() -> None:
        say(
            f"{site.id} is running in {site.about.mode} mode: {count(len(site.points), 'point')}, "
            f"bus at {broker_address(site).url}, data in {folder}"
            + (f", console at {site.console.url}" if site.console else ""),
        )

    def on_standby() -> None:
        say(f"{site.id} is standing by: data in {folder}")

    with logging_aside():
        run_until_stopped(
            lambda stop: run_gateway(site, folder, stop, on_ready, on_standby), fast=True
        )
