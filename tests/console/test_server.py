import asyncio
import contextlib
import json
import re
import shutil
import socket
from pathlib import Path

import aiohttp
import psutil
import pytest

from gateway.commands.logins import login_path, unseal
from gateway.commands.users import add_user
from gateway.console import hub
from gateway.console.app import STATIC
from gateway.console.history import History
from gateway.console.sessions import Sessions, Throttle
from simulator.copies import free_port, write_copy
from tests.support.bus import Bus
from tests.support.console import PASSWORD, running_console
from tests.support.servers import Gateway, listening, pasarela
from tests.support.sites import SITES, edit_site, load
from tests.support.waiting import PATIENCE_S, until, wait_for


async def test_only_its_own_pages_and_a_live_session_get_anything(
    tmp_path, light_example, mosquitto
):
    settings = {"origins": ["https://pcc.example"], "training": False}
    with running_console(light_example, tmp_path, mosquitto, console=settings) as line:
        jar, ours = aiohttp.CookieJar(unsafe=True), {"Origin": line.url}
        async with aiohttp.ClientSession(line.url, cookie_jar=jar) as web:

            async def post(route, headers=ours, **body):
                async with web.post(f"/api/{route}", json=body, headers=headers) as response:
                    return response.status, response.headers, await response.text()

            async def statuses(*routes, **headers):
                return {(await web.get(route, headers=headers)).status for route in routes}

            reads = [f"/api/{name}" for name in ("live", "points", "events", "trend", "moment")]
            cut, login = (
                {"action": "zone.cut", "target": "A"},
                {"user": "supervisor", "password": PASSWORD},
            )
            assert await statuses(*reads) == {401} and (await post("command", **cut))[0] == 401
            assert await (await web.get("/api/session")).json() == {"language": "es"}
            assert "default-src 'none'" in (await web.get("/")).headers["Content-Security-Policy"]
            assert await statuses("/", Host="elsewhere.example") == {403}
            assert await statuses("/", Host="pcc.example") == {200}
            for user in ("dispatch", "dispatcher", "nobody"):  # nobody has a default password
                assert (await post("login", user=user, password=""))[0] == 401
            assert (await post("login", {}, **login))[0] == 403
            status, headers, _ = await post("login", **login)
            assert (
                status == 200
                and "HttpOnly" in headers["Set-Cookie"]
                and "Strict" in headers["Set-Cookie"]
            )

            for other in ({}, {"Origin": "http://127.0.0.1:1"}, {"Origin": "null"}):
                assert (await post("command", other, **cut))[0] == 403
                with pytest.raises(aiohttp.WSServerHandshakeError):
                    await web.ws_connect("/api/live", headers=other)
            assert (await post("fault", action="press", target="EST_R1"))[0] == 404
            assert (await post("command", action="zone.cut", target=["A"]))[0] == 400
            assert await statuses("/api/trend?minutes=x", "/api/events?after=-1") == {400}
            assert not line.bus["zones/A"]["cut"]
            replies = (await post("command", {"Origin": "https://pcc.example"}, **cut))[2]
            assert [json.loads(it)["status"] for it in replies.splitlines()] == ["accepted", "done"]

            async with web.ws_connect("/api/live", headers=ours) as screen:
                assert "sections/S1" in (await screen.receive_json())["topics"]
                await post("logout")
                async for _ in screen:  # it ends
                    pass
            assert await statuses(*reads) == {401}
            tries = [(await post("login", user="viewer", password="wrong"))[0] for _ in range(6)]
            assert tries == [401] * 5 + [429]
            assert (await post("login", **login))[0] == 200
        assert PASSWORD not in line.gateway.output


def test_a_password_seals_the_key_and_a_session_expires_or_ends_with_it(tmp_path):
    folder = shutil.copytree(SITES / "example", tmp_path / "site")
    add = ("user", "add", folder, "energy1", "--role", "dispatcher", "--console")
    assert "10 to 200" in pasarela(*add, input="short\n").stderr
    assert pasarela(*add, input=f"{PASSWORD}\n").returncode == 0
    site, now = load(folder), [0]
    key = unseal(site, "energy1", PASSWORD.replace("ñ", "n\u0303"))
    assert key and not unseal(site, "energy1", PASSWORD.upper())
    assert login_path(site, "energy1").stat().st_mode & 0o077 == 0

    sessions = Sessions(site, tmp_path, lambda: now[0])
    (desk, _), (wall, _) = (sessions.begin("energy1", key, wall) for wall in (False, True))
    assert (sessions.find(desk)[1], sessions.find(wall)[1]) == (key, None)
    assert desk not in (tmp_path / "console-sessions.json").read_text()
    now[0] = 12 * 3600
    assert not sessions.find(desk) and Sessions(site, tmp_path, lambda: now[0]).find(wall)
    assert (
        pasarela(
            "user", "password", folder, "energy1", input=f"{PASSWORD}\nanother one!\n"
        ).returncode
        == 0
    )
    sessions.sweep()
    assert not sessions.find(wall) and unseal(site, "energy1", "another one!")


def test_wrong_passwords_wait_ever_longer_and_lock_no_other_address_out():
    now, waits = [0], []
    throttle = Throttle(lambda: now[0])
    for _ in range(11):
        waits.append(throttle.attempt("a", "u"))
        now[0] += waits[-1]
    assert waits == [0, 0, 0, 0, 0, 5, 0, 10, 0, 20, 0]
    assert throttle.attempt("b", "u") == 0
    assert [throttle.attempt("c", str(n)) for n in range(31)] == [0] * 30 + [5]


async def test_a_screen_that_stops_reading_is_dropped_and_the_others_go_on(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(hub, "MOST_FRAMES", 3)
    site, dropped = load(write_copy(load("example"), tmp_path, mqtt={"url": mosquitto.url})), []
    it = hub.Hub(site)
    stalled, reading = (
        hub.Screen(lambda name=name: dropped.append(name), lambda: True) for name in "sr"
    )
    it.join(stalled)
    it.join(reading)
    running = asyncio.create_task(it.run())
    frames = [json.loads(await reading.frames.get()) for _ in range(6)]
    running.cancel()
    await until(running.done)
    assert dropped == ["s"] and not any(frame["trusted"] for frame in frames)


def test_a_taken_port_is_an_alarm_and_the_console_comes_when_it_is_free(tmp_path, mosquitto):
    tables = {
        "mqtt": {"url": mosquitto.url},
        "console": {"listen": f"127.0.0.1:{(port := free_port())}"},
    }
    site = write_copy(load("example"), tmp_path / "site", **tables)
    add_user(load(site), "u", "viewer", None, PASSWORD)
    with contextlib.ExitStack() as stack, Bus(mosquitto.port, "example") as bus:
        with socket.create_server(("127.0.0.1", port)):
            gateway = stack.enter_context(Gateway(site, tmp_path / "data"))
            assert (
                "in use"
                in bus.wait("alarms/example.console_failed", active=True)["details"]["reason"]
            )
        bus.wait("alarms/example.console_failed", active=False)
        gateway.kill()
        wait_for(lambda: not listening(port))


def test_a_trend_has_a_gap_where_the_link_was_lost_and_the_log_pages_back(hour):
    history = History(load(hour[0]), hour[1], lambda *_: {})
    start = history.moment("t", 0)["span"][0]
    steps = history.trend("C1.high", start + 60_000, start + 3_700_000)["steps"]
    assert [((at - start) // 60_000, value) for at, value in steps] == [
        (1, 0),
        (35, None),
        (37, 0),
        (50, 1),
        (60, None),
    ]
    seen, before = [], None
    while before != 1:
        page = history.events(None, before, "")
        seen, before = seen + [event["id"] for event in page["events"]], page["oldest"]
    assert seen == sorted(set(seen), reverse=True) and seen[-1] == 1
    assert {event["subject"] for event in history.events(None, None, "DV3 order")["events"]} <= {
        "DV3"
    }


def test_every_word_that_the_page_says_by_name_has_both_languages_and_nothing_is_fetched_elsewhere():
    words = (STATIC / "words.js").read_text()
    known = {
        a or b for a, b in re.findall(r'(?:"([^"\n]+)"|(\w+)): \[\s*"[^"]+",\s*"[^"]+"\]', words)
    }
    sources = "".join(path.read_text() for path in STATIC.iterdir())
    assert set(re.findall(r'say\("([^"]+)"', sources)) <= known
    assert set(re.findall(r"https?://[\w.]+", sources)) == {"http://www.w3.org"}
    assert "innerHTML" not in sources


async def test_operators_stay_logged_in_through_a_reload_unless_it_takes_their_right(
    tmp_path, light_example, mosquitto
):
    users = ("supervisor", "dispatcher", "controller")
    with running_console(light_example, tmp_path, mosquitto, users) as line:
        async with contextlib.AsyncExitStack() as stack:
            desks = {}
            for user in users:
                options = {
                    "cookie_jar": aiohttp.CookieJar(unsafe=True),
                    "headers": {"Origin": line.url},
                }
                desks[user] = await stack.enter_async_context(
                    aiohttp.ClientSession(line.url, **options)
                )
                await desks[user].post("/api/login", json={"user": user, "password": PASSWORD})

            async def session(user, that):
                async with asyncio.timeout(PATIENCE_S):
                    while True:
                        with contextlib.suppress(aiohttp.ClientError):
                            if that(found := await (await desks[user].get("/api/session")).json()):
                                return found
                        await asyncio.sleep(0.05)

            def change(it):
                it["site"]["language"] = "en"
                it["users"]["dispatcher"]["revoked"] = True
                it["users"]["controller"]["role"] = "viewer"

            edit_site(line.site.folder, change)
            assert pasarela("reload", line.site.folder, "--data", line.gateway.data).returncode == 0
            after = [await session(it, lambda it: it["language"] == "en") for it in users]
            assert [it.get("signs") for it in after] == [True, None, False]
            cut = {"action": "zone.cut", "target": "B"}
            async with asyncio.timeout(PATIENCE_S):
                while (
                    "unsent"
                    in await (await desks["supervisor"].post("/api/command", json=cut)).text()
                ):
                    await asyncio.sleep(0.05)
            line.bus.wait("zones/B", cut=True, causes=["supervisor"])

            (console,) = psutil.Process(line.gateway.popen.pid).children()
            assert not [
                it
                for it in Path(f"/proc/{console.pid}/fd").iterdir()
                if "keys" in str(it.resolve())
            ]
            console.kill()  # its successor must be of the new site too
            assert (await session("supervisor", lambda it: not it["signs"]))["language"] == "en"
