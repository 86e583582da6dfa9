"""B3, B4 and B7 with 64 screens on Line 1, and what one that stops reading does to the rest.

    make bench

One screen is Chromium, timed until it has drawn. The other 63 read the same socket as it does, and
are timed until the last has the frame: two cores cannot run 64 browsers.
"""

import asyncio
import contextlib
import random
import socket
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import aiohttp

from tests.support.console import PASSWORD, chromium, log_in, running_console
from tests.support.servers import Mosquitto
from tests.support.waiting import wait_for

SCREENS, RUNS = 64, 20
# Resolves a frame after the one in which the selector first matches, so that it has been painted.
DRAWN = """([selector, present]) => { window.drawn = new Promise((resolve) => {
  const look = () => !!document.querySelector(selector) === present
    ? requestAnimationFrame(() => resolve(Date.now())) : requestAnimationFrame(look);
  look(); }); }"""


class Screens:
    def __init__(self, url):
        self.url, self.wanted, self.arrivals, self.connected = url, None, {}, 0
        threading.Thread(target=lambda: asyncio.run(self.run()), daemon=True).start()
        wait_for(lambda: self.connected == SCREENS - 1)

    async def run(self):
        options = {"connector": aiohttp.TCPConnector(limit=0), "headers": {"Origin": self.url}}
        jar = aiohttp.CookieJar(unsafe=True)
        async with aiohttp.ClientSession(self.url, cookie_jar=jar, **options) as web:
            response = await web.post("/api/login", json={"user": "viewer", "password": PASSWORD})
            self.cookie = response.headers["Set-Cookie"].partition(";")[0]
            await asyncio.gather(*(self.read(web, n) for n in range(SCREENS - 1)))

    async def read(self, web, number):
        async with web.ws_connect("/api/live") as screen:
            self.connected += 1
            async for frame in screen:
                if self.wanted and self.wanted in frame.data:
                    self.arrivals.setdefault(number, time.time())
        self.connected -= 1

    def stall_one(self):
        host = self.url.removeprefix("http://")
        stalled = socket.socket()
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", int(host.partition(":")[2])))
        stalled.sendall(
            f"GET /api/live HTTP/1.1\r\nHost: {host}\r\nOrigin: {self.url}\r\n"
            f"Cookie: {self.cookie}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            f"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}==\r\n\r\n".encode()
        )
        assert b" 101 " in stalled.recv(20)
        return stalled


def event(line, page, screens, words, alarm):
    """Milliseconds from the change in the field until the last screen has it, and until drawn."""
    page.evaluate(DRAWN, [f'[data-alarm="{alarm}"][data-state="unacknowledged"]', True])
    time.sleep(random.uniform(0.1, 0.3))  # at any moment of a poll period
    screens.wanted, screens.arrivals = f'"alarms/{alarm}"', {}
    began = time.time()
    line.inject(*words)
    drawn = page.evaluate("window.drawn") / 1000
    wait_for(lambda: len(screens.arrivals) == SCREENS - 1)
    return 1000 * (max(drawn, *screens.arrivals.values()) - began)


def safety_events(line, page, screens):
    found = []
    for station in list(line.site.stations)[:RUNS]:
        stop = next(id_ for id_, it in line.site.stops.items() if it.station == station)
        zone = line.site.station_zone(station)
        found.append(event(line, page, screens, ("press", stop), f"{zone}.cut"))
        line.inject("release", stop)
        line.bus.wait(f"points/{line.site.stops[stop].point}", value=False)
        line.do("reset", zone)
        line.do("alarm.acknowledge", f"{zone}.cut")
        line.do("zone.authorize", zone)
        for kind in ("DV", "DVS", "DVE", "ITP"):
            for switch in line.open_switches():
                if line.site.switches[switch].kind == kind:
                    wait_for(lambda s=switch: line.command("switch.close", s)["status"] == "done")
    return found


def other_events(line, page, screens):
    found = []
    for sump in [*line.site.sumps] * (RUNS // 10):  # polled every 500 ms, the slowest on the line
        alarm = f"{sump}.equipment"
        found.append(event(line, page, screens, ("set", f"{sump}.manual", "true"), alarm))
        line.inject("set", f"{sump}.manual", "false")
        line.bus.wait(f"alarms/{alarm}", active=False)
        line.do("alarm.acknowledge", alarm)
    return found


def new_screens(line, page):
    views = {
        "plant": ".tile", "alarms": "main .tools", "zone/Z3": '[data-id="S4"][data-state]',
        "events": "main tbody tr", "line": '[data-id="S9"][data-state]', "points": "main .link",
    }  # fmt: skip
    found = []
    for view, selector in [*views.items()] * 4:
        page.evaluate(DRAWN, [selector, True])
        began = page.evaluate("(view) => (location.hash = view, Date.now())", view)
        found.append(page.evaluate("window.drawn") - began)
    page.evaluate("location.hash = 'line'")
    return found


def silences(line, page):
    found = []
    for _ in range(5):
        page.evaluate(DRAWN, ['body[data-trusted="false"]', True])
        began = time.time()
        line.gateway.freeze()
        found.append(page.evaluate("window.drawn") - 1000 * began)
        line.gateway.thaw()
        page.wait_for_selector('body[data-trusted="true"]')
        time.sleep(random.uniform(1, 1.25))
    return found


def main():
    random.seed(1)
    with (
        contextlib.redirect_stdout(None),
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        running_console("linea1", Path(scratch), broker, reporting=True) as line,
        chromium() as browser,
    ):
        page, screens = log_in(browser, line, "supervisor"), Screens(line.url)
        b3 = safety_events(line, page, screens)
        with screens.stall_one():
            stalled = safety_events(line, page, screens)
        rows = (
            ("B3: a ruptor to its alarm on every screen", b3, 500),
            ("the same, with one more screen that has stopped reading", stalled, 500),
            (
                "B4: a sump's contact, polled every 500 ms, to its alarm",
                other_events(line, page, screens),
                1000,
            ),
            ("B7: another view is drawn", new_screens(line, page), 500),
            ("a frozen gateway to NO DATA", silences(line, page), 1000),
        )
        kept = screens.connected == SCREENS - 1
    print("| measure, ms | runs | median | worst | limit | worst / limit |\n" + "| --- " * 6 + "|")
    for text, found, limit in rows:
        figures = f"{statistics.median(found):.0f} | {max(found):.0f} | {limit}"
        print(f"| {text} | {len(found)} | {figures} | {max(found) / limit:.2f} |")
    print(f"\nStalled / not, medians: {statistics.median(stalled) / statistics.median(b3):.2f}")
    return not kept or any(max(found) > limit for _, found, limit in rows)


if __name__ == "__main__":
    sys.exit(main())
