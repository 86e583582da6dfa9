"""Tells systemd that the gateway has started, and then that its loop still turns."""

import asyncio
import contextlib
import os
import socket

FEED_S = 1.0


async def feed_watchdog() -> None:
    if not (path := os.environ.pop("NOTIFY_SOCKET", "")):  # no helper is to speak for us
        return
    address = "\0" + path[1:] if path.startswith("@") else path
    period = min(FEED_S, int(os.environ.get("WATCHDOG_USEC") or 10**9) / 4e6)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock:
        while True:
            with contextlib.suppress(OSError):
                sock.sendto(b"READY=1\nWATCHDOG=1", address)
            await asyncio.sleep(period)
