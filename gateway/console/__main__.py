"""`python -m gateway.console SITE_FOLDER DIGEST DATA`, as the gateway starts it."""

import asyncio
import logging
import os
import sys
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

import protocols
from gateway.bus.accounts import logged_in_as
from gateway.console.app import Console
from gateway.console.renewal import Keys, inherited, renew_when_told
from gateway.helpers import pulse, tell
from mappings.fields import split_address
from mappings.loader import check_site
from mappings.problems import Unusable

RETRY_S, LOOK_S = 2, 0.5


async def serve(folder: Path, digest: str, data: Path, keys: Keys) -> None:
    site = check_site(folder, protocols.device_kinds()).site
    if not site or not site.console or site.digest() != digest:
        # A diagram of other files than the gateway runs could show the wrong section as dead.
        tell(False, "the site's files have changed: reload the gateway, or put them back")
        return
    settings = site.console
    try:
        tls = settings.server_context(folder) if settings.cert_file else None
        console = Console(logged_in_as(site, site.console_mqtt), data, keys)
    except Unusable as error:
        tell(False, error.message)
        return
    runner = web.AppRunner(console.application(), access_log=None)
    await runner.setup()
    while True:
        try:
            await web.TCPSite(runner, *split_address(settings.listen), ssl_context=tls).start()
            break
        except OSError as error:
            tell(False, f"{site.console.listen}: {error.strerror}")
            await asyncio.sleep(RETRY_S)
    told: str | None = ""
    while True:
        if (refusal := console.bus_refusal) != told:
            tell(not (told := refusal), f"the bus: {refusal}")
        await asyncio.sleep(LOOK_S)


async def main(folder: str, digest: str, data: str, held: str = "") -> None:
    if not held:
        os.nice(5)  # on a busy machine, the gateway comes first
    keys = inherited(int(held)) if held else {}
    serving = serve(Path(folder), digest, Path(data), keys)
    await asyncio.gather(pulse(), renew_when_told(keys), serving)


def _quotes_no_request(record: logging.LogRecord) -> bool:
    """aiohttp logs the bytes of a request that it cannot parse, which may be a password's."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


if __name__ == "__main__":
    logging.getLogger("aiohttp.server").addFilter(_quotes_no_request)
    asyncio.run(main(*sys.argv[1:]))
