"""Where a broker is, how to log in there, and how to read its socket."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field

import paho.mqtt.client as mqtt


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: Callable[[], ssl.SSLContext] | None = None  # raises `Unusable`

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def prepare(self, client: mqtt.Client) -> None:
        client.username_pw_set(self.user, self.password)
        if self.tls:
            client.tls_set_context(self.tls())


def reader(client: mqtt.Client, sock: socket.socket) -> Callable[[], object]:
    """paho may leave part of a TLS record unread, and no poll of the socket will show it."""
    if not isinstance(sock, ssl.SSLSocket):
        return client.loop_read
    loop = asyncio.get_running_loop()
    again: asyncio.Handle | None = None

    def read() -> None:
        nonlocal again
        if again:
            again.cancel()
        try:
            if sock.fileno() >= 0:
                client.loop_read()
        finally:
            again = loop.call_soon(read) if sock.pending() else None

    return read
