"""`pasarela run`."""

from gateway.cli.common import Data, SiteName, count, data_folder, load, run_until_stopped


def run(name: SiteName, data: Data = None) -> None:
    """Run the gateway."""
    site = load(name, need_secrets=True)
    from gateway.bus.publisher import broker_address
    from gateway.service.run import run_gateway

    folder = data_folder(site, data)

    def on_ready() -> None:
        print(
            f"{site.id} is running in {site.about.mode} mode: {count(len(site.points), 'point')}, "
            f"bus at {broker_address(site).url}, data in {folder}"
            + (f", console at {site.console.url}" if site.console else ""),
            flush=True,
        )

    run_until_stopped(lambda stop: run_gateway(site, folder, stop, on_ready), fast=True)
