"""`pasarela`, with asyncua's standard address space read from a shelf as its nodes are needed.

To build it takes two seconds for each OPC UA server. The demo, `commission --simulate` and the
tests of the protocol still do.
"""

import fcntl
import sys
from importlib.metadata import version
from pathlib import Path

from asyncua.server.internal_server import InternalServer

from gateway.cli import main

FOLDER = Path(__file__).parents[2] / ".asyncua_cache" / f"{version('asyncua')}-{sys.hexversion}"
build = InternalServer.load_standard_address_space


async def load(server, _shelf=None):
    FOLDER.mkdir(parents=True, exist_ok=True)
    with (FOLDER / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (FOLDER / "whole").exists():
            await build(server)
            server.aspace.make_aspace_shelf(FOLDER / "shelf")
            (FOLDER / "whole").touch()
    server.aspace.load_aspace_shelf(FOLDER / "shelf")


if __name__ == "__main__":
    InternalServer.load_standard_address_space = load
    main()
