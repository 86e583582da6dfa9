"""The local socket by which `pasarela inject` reaches a running simulator."""

import asyncio
import contextlib
import hashlib
import os
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec

from mappings.problems import Unusable
from mappings.samples import Value

Inject = Callable[[str, str, str | None], Awaitable[Value | None]]


class _Answer(msgspec.Struct):
    value: Value | None = None
    error: tuple[str, str] | None = None


def _address(folder: Path) -> bytes:
    """In Linux's abstract namespace, so that a simulator that was killed leaves nothing behind."""
    return (
        b"\0pasarela-simulator-"
        + hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:24].encode()
    )


async def listen(folder: Path, inject: Inject) -> asyncio.Server:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with (
            contextlib.closing(writer),
            contextlib.suppress(ConnectionError, ValueError, msgspec.DecodeError),
        ):
            request = msgspec.json.decode(await reader.readline(), type=tuple[str, str, str | None])
            try:
                answer = _Answer(await inject(*request))
            except Unusable as error:
                answer = _Answer(error=(error.message, error.remedy))
            writer.write(msgspec.json.encode(answer))

    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.bind(_address(folder))
    except OSError:
        sock.close()
        raise Unusable(f"{folder} is being simulated already.", "Stop that simulator.") from None
    return await asyncio.start_unix_server(serve, sock=sock)


def send(folder: Path, action: str, target: str, value: str | None = None) -> Value | None:
    try:
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(30)
            sock.connect(_address(folder))
            sock.sendall(msgspec.json.encode((action, target, value)) + b"\n")
            answer = msgspec.json.decode(sock.makefile("rb").read(), type=_Answer)
    except (OSError, msgspec.DecodeError):
        raise Unusable(
            f"No simulator answers for {folder}.",
            'Start "pasarela simulate" first, and name the folder that it says it serves.',
        ) from None
    if answer.error:
        raise Unusable(*answer.error)
    return answer.value
