"""TCP connections to the field."""

import asyncio
import socket
from typing import Any

CONNECT_S = 3.0
UNACKNOWLEDGED_MS = 2500


def tune(sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # Without this the kernel keeps an order through a network outage, and delivers it late.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNACKNOWLEDGED_MS)


def write_through(transport: asyncio.WriteTransport) -> None:
    """Otherwise uvloop keeps what is written until every other callback of its turn has run."""
    transport.set_write_buffer_limits(0)


async def connect(host: str, port: int) -> socket.socket:
    loop = asyncio.get_running_loop()
    failure: OSError = ConnectionError(f"{host} has no address")
    try:  # an IP address must not queue for a thread behind another device's slow name look-up
        found: Any = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM, 0, socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    for family, kind, _, _, address in found:
        sock = socket.socket(family, kind)
        try:
            sock.setblocking(False)
            tune(sock)
            async with asyncio.timeout(CONNECT_S / len(found)):
                await loop.sock_connect(sock, address)
            return sock
        except OSError as error:
            sock.close()
            failure = error
        except BaseException:
            sock.close()
            raise
    if isinstance(failure, TimeoutError):
        raise ConnectionError("no answer to the connection request")
    raise failure
