"""`python -m gateway.console SITE_FOLDER DIGEST DATA`, as the gateway starts it."""

import asyncio
import os
import sys
from pathlib import Path

from aiohttp import web

import protocols
from gateway.console.app import Console
from gateway.helpers import tell
from mappings.fields import split_address
from mappings.loader import check_site

RETRY_S = 2


async def serve(folder: Path, digest: str, data: Path) -> None:
    site = check_site(folder, protocols.device_kinds()).site
    if not site or not site.console or site.digest() != digest:
        # A diagram of other files than the gateway runs could show the wrong section as dead.
        tell(False, "the site's files have changed since the gateway started")
        await asyncio.Event().wait()
        return
    runner = web.AppRunner(Console(site, data).application(), access_log=None)
    await runner.setup()
    while True:
        try:
            await web.TCPSite(runner, *split_address(site.console.listen)).start()
            break
        except OSError as error:
            tell(False, f"{site.console.listen}: {error.strerror}")
            await asyncio.sleep(RETRY_S)
    tell(True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    os.nice(5)  # on a busy machine, the gateway comes first
    asyncio.run(serve(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3])))
