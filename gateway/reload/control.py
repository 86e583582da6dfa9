"""How `pasarela reload` reaches a gateway: a socket in its data folder, for its own user alone."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path

import msgspec

from mappings.problems import Unusable

log = logging.getLogger(__name__)

NAME = "control"
RETRY_S = 5.0


class Outcome(msgspec.Struct):
    ok: bool
    text: str


@contextlib.contextmanager
def _address(data: Path) -> Iterator[str]:
    """By way of the open folder, since a socket's path may have only 107 bytes."""
    folder = os.open(data, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{NAME}"
    finally:
        os.close(folder)


async def listen(data: Path, reload: Callable[[Path], Awaitable[Outcome]]) -> None:
    loop = asyncio.get_running_loop()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK) as server:
        while error := await asyncio.to_thread(_bind, server, data):
            log.debug("no reload is possible yet: %s", error)
            await asyncio.sleep(RETRY_S)
        while True:
            with (await loop.sock_accept(server))[0] as caller:
                try:
                    asked = await asyncio.wait_for(loop.sock_recv(caller, 8192), RETRY_S)
                except OSError:
                    continue
                if asked:
                    outcome = await reload(Path(os.fsdecode(asked)))
                    outcome.text = outcome.text[:20_000].encode(errors="replace").decode()
                    with contextlib.suppress(OSError):
                        caller.send(msgspec.json.encode(outcome))


def _bind(server: socket.socket, data: Path) -> OSError | None:
    try:
        with _address(data) as address:
            Path(address).unlink(missing_ok=True)
            server.bind(address)
            os.chmod(address, 0o600)
        server.listen()
    except OSError as error:
        return error
    return None


def ask(data: Path, folder: Path) -> Outcome:
    try:
        with (
            socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as sock,
            _address(data) as address,
        ):
            sock.connect(address)
            sock.send(os.fsencode(folder))
            return msgspec.json.decode(sock.recv(2**17), type=Outcome)
    except PermissionError:
        raise Unusable(f"{data} is another user's.", "Run this as the gateway's user.") from None
    except (OSError, msgspec.DecodeError):
        raise Unusable(
            f"No gateway answers in {data}.", "Start it, or name its folder with --data."
        ) from None
