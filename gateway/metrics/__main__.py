"""`python -m gateway.metrics LISTEN [DATA]`, with snapshots on its standard input.

`DATA` is given when the site has an InfluxDB.
"""

import asyncio
import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
from aiohttp import web
from prometheus_client.core import Metric
from prometheus_client.exposition import generate_latest
from prometheus_client.registry import Collector

from gateway.helpers import pulse, tell
from gateway.history.cursor import backlog
from gateway.metrics.families import families
from gateway.metrics.snapshot import STALE_S, Snapshot
from mappings.fields import split_address

RETRY_S = 2
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Endpoint(Collector):
    def __init__(self, data: Path | None) -> None:
        self._data, self._began = data, time.monotonic()
        self._latest: Snapshot | None = None
        self._one_at_a_time = asyncio.Lock()

    def listen(self) -> None:
        for line in sys.stdin.buffer:
            with contextlib.suppress(msgspec.DecodeError):  # a process before us read half of it
                self._latest = msgspec.json.decode(line, type=Snapshot)

    def collect(self) -> Iterator[Metric]:
        feed = backlog(self._data) if self._data else None
        return families(*self._now(), feed)

    async def metrics(self, request: web.Request) -> web.Response:
        async with self._one_at_a_time:  # in a thread: a stalled disk must not hold /health
            body = await asyncio.to_thread(generate_latest, self)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def health(self, request: web.Request) -> web.Response:
        it, age_s, fresh = self._now()
        status = "stalled" if it and not fresh else "ok" if it and it.ready else "starting"
        said: dict[str, object] = {"status": status, "age_ms": round(1000 * age_s)}
        if it and fresh:
            down = [device for device, (up, _) in it.links.items() if not up]
            broker = all(up for up, _ in it.lanes.values())
            said |= {"mode": it.mode, "broker": broker, "links_down": down}
        return web.json_response(said, status=200 if status == "ok" else 503)

    def _now(self) -> tuple[Snapshot | None, float, bool]:
        it = self._latest
        age_s = time.monotonic() - (it.taken if it else self._began)
        return it, age_s, bool(it) and age_s < STALE_S


async def serve(listen: str, data: Path | None) -> None:
    endpoint, app, beating = Endpoint(data), web.Application(), asyncio.create_task(pulse())
    threading.Thread(target=endpoint.listen, daemon=True).start()
    app.add_routes([web.get("/metrics", endpoint.metrics), web.get("/health", endpoint.health)])
    await (runner := web.AppRunner(app, access_log=None)).setup()
    while True:
        try:
            await (site := web.TCPSite(runner, *split_address(listen))).start()
            break
        except OSError as error:
            tell(False, f"{listen}: {error.strerror}")
            await site.stop()
            await asyncio.sleep(RETRY_S)
    tell(True)
    await beating


if __name__ == "__main__":
    os.nice(5)  # on a busy machine, the gateway comes first
    asyncio.run(serve(sys.argv[1], Path(sys.argv[2]) if sys.argv[2:] else None))
