"""On a reload the console starts afresh in its own process, so that nobody has to log in again.

The gateway writes the new arguments to its standard input, as a line of JSON.
"""

import asyncio
import os
import sys
from typing import TypeAlias

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gateway.helpers import module_command

Keys: TypeAlias = dict[str, Ed25519PrivateKey]  # by session


async def renew_when_told(keys: Keys) -> None:
    told = asyncio.Event()
    asyncio.get_running_loop().add_reader(sys.stdin, told.set)
    await told.wait()
    if not (lines := os.read(sys.stdin.fileno(), 2**16).splitlines()):
        raise SystemExit  # the gateway has gone
    held = os.memfd_create("keys", 0)  # nameless, in memory, and open across the exec
    with open(held, "wb", closefd=False) as file:
        file.write(msgspec.json.encode({id_: it.private_bytes_raw() for id_, it in keys.items()}))
    arguments = msgspec.json.decode(lines[-1], type=list[str])
    command = module_command("gateway.console", *arguments, str(held))
    os.execv(command[0], command)


def inherited(held: int) -> Keys:
    with open(held, "rb") as file:
        file.seek(0)
        raw = msgspec.json.decode(file.read(), type=dict[str, bytes])
    return {id_: Ed25519PrivateKey.from_private_bytes(it) for id_, it in raw.items()}
