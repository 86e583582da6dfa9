"""A real gateway, broker, simulator and console, measured and held up from outside."""

import asyncio
import contextlib
import json
import sqlite3
import time
import urllib.error
import urllib.request

import aiohttp
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from gateway.journal import store
from gateway.metrics import snapshot
from simulator.copies import free_port
from tests.support.audit import Audit
from tests.support.console import PASSWORD, running_console
from tests.support.servers import Mosquitto, listening, pasarela
from tests.support.waiting import until, wait_for

DELAY_S = 1.1  # planted, and over every budget


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Each test takes inputs of its own."""
    folder, port = tmp_path_factory.mktemp("service"), free_port()
    metrics = {"listen": f"127.0.0.1:{port}"}
    with (
        Mosquitto(folder) as mosquitto,
        running_console("example", folder, mosquitto, users=["viewer"], metrics=metrics) as line,
    ):
        line.mosquitto, line.port = mosquitto, port
        yield line


def judged(line, budget, subject):
    """Its last case, once that has ended or has no screen to end on."""

    def found():
        cases = Audit(line.site.folder, line.gateway.data).cases(budget, subject)
        return [it for it in cases[-1:] if it["ended"] or (budget in "B3 B4" and it["reached_ms"]["acknowledged"])]  # fmt: skip

    return wait_for(found)[0]


def assert_blamed(case, stage):
    assert (case["verdict"], case["slowest"]) == ("violated", stage), case


def get(line, path):
    try:
        response = urllib.request.urlopen(f"http://127.0.0.1:{line.port}{path}", timeout=30)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read().decode()


def scrape(line):
    families = text_string_to_metric_families(get(line, "/metrics")[1])
    samples = (sample for family in families for sample in family.samples)
    return {" ".join([it.name.removeprefix("pasarela_"), *it.labels.values()]): it.value for it in samples}  # fmt: skip


def test_b1_agrees_with_a_stopwatch_at_the_plant(line):
    before_press = closed_at = time.monotonic()
    line.inject("press", "EST_R1")
    after_press = time.monotonic()

    def all_open():
        nonlocal closed_at
        asked_at = time.monotonic()
        if not (done := all(line.inject("show", it) == "open" for it in ("ITP", "DV1"))):
            closed_at = asked_at
        return done

    wait_for(all_open)
    at_least, at_most = 1000 * (closed_at - after_press), 1000 * (time.monotonic() - before_press)
    for point in ("ITP.pos", "DV1.pos"):
        line.bus.wait(f"points/{point}", value="open")
    heard = 1000 * (time.monotonic() - before_press)
    case = judged(line, "B1", "A")
    assert case["best_ms"] <= at_most and at_least <= case["worst_ms"]
    assert case["reached_ms"]["confirmed"] <= heard and case["source"] == "EST.ruptor1"


def test_a_stuck_breaker_raises_the_alarm_and_is_blamed(line):
    line.inject("stick", "DV3")
    line.send(line.sign("zone.cut", "B")[1])
    line.bus.wait("zones/B", cut=True)
    wait_for(lambda: "B1" in line.bus["alarms/example.budget_broken"]["details"]["causes"])
    wait_for(lambda: Audit(line.site.folder, line.gateway.data, "--zone", "B").budget("B1")["unfinished"])  # fmt: skip
    line.inject("mend", "DV3")
    line.inject("open", "DV3")
    assert_blamed(judged(line, "B1", "B"), "breaker")
    head = json.dumps(line.bus["chain"])
    result = pasarela("audit", line.site.folder, "--data", line.gateway.data, "--head", head)
    assert result.returncode == 1 and "Saved heads that match: 1" in result.stdout


@pytest.mark.parametrize(
    ("held", "point", "alarm", "stage"),
    [
        ("gateway", "S1.bar", "S1.broken_guide_bar", "loop"),
        ("mosquitto", "CEN.fire", "CEN.fire", "broker"),
    ],
)
def test_a_frozen_process_is_blamed(line, held, point, alarm, stage):
    (process := getattr(line, held)).freeze()
    line.inject("set", point, "true")
    wait_for(lambda: held == "gateway" or alarm in dict(line.journal("alarm")))
    time.sleep(DELAY_S)
    process.thaw()
    budget = "B3" if line.bus[f"alarms/{alarm}"]["safety"] else "B4"
    assert_blamed(judged(line, budget, alarm), stage)


def test_a_device_that_answers_late_is_blamed(line):
    line.inject("freeze", "io")
    line.inject("set", "C1.high", "true")
    time.sleep(DELAY_S)
    line.inject("mend", "io")
    budget = "B3" if line.bus["alarms/C1.sump_high"]["safety"] else "B4"
    assert_blamed(case := judged(line, budget, "C1.sump_high"), "field")
    assert case["stages_ms"]["field"][0] == 0  # it may have changed at the last moment


def test_a_disk_that_answers_late_is_blamed(line):
    token = line.step("zone.cufs_on", "A")["token"]
    with contextlib.closing(sqlite3.connect(line.gateway.data / store.FILE, timeout=30)) as db:
        db.execute("BEGIN IMMEDIATE")
        line.send(line.sign("zone.cufs_on", "A", confirm=token)[1])
        time.sleep(DELAY_S)
    wait_for(lambda: len(Audit(line.site.folder, line.gateway.data).cases("B5", "zone.cufs_on A")) == 2)  # fmt: skip
    assert_blamed(judged(line, "B5", "zone.cufs_on A"), "disk")


async def test_a_screen_that_draws_late_is_blamed(line):
    jar, ours = aiohttp.CookieJar(unsafe=True), {"Origin": line.url}
    async with aiohttp.ClientSession(line.url, cookie_jar=jar, headers=ours) as web:
        await web.post("/api/login", json={"user": "viewer", "password": PASSWORD})
        async with web.ws_connect("/api/live") as screen:
            await screen.send_str("shown")
            await screen.send_str("view zone/A 700")
            assert_blamed(judged(line, "B7", "zone/A"), "screen")
            line.inject("set", "S1.short", "true")
            while "alarms/S1.short_circuit" not in (frame := await screen.receive_json())["topics"]:
                pass
            await asyncio.sleep(DELAY_S)
            await screen.send_str(f"drawn {frame['number']}")
            await until(lambda: [it for _, it in line.journal("stage") if it.get("of") == "S1.short_circuit"])  # fmt: skip
    assert_blamed(judged(line, "B3", "S1.short_circuit"), "screen")


def test_metrics_follow_the_gateway_and_its_health_ends_with_its_loop(line):
    wait_for(lambda: listening(line.port) and get(line, "/health")[0] == 200)
    line.inject("down", "building")
    wait_for(lambda: scrape(line).get("link_up building") == 0)
    wait_for(lambda: scrape(line)["stage_seconds_count acknowledged"] > 0)
    found = scrape(line)
    assert found["up"] == found["link_up seat"] == found["bus_up safety"] == 1
    assert found["loop_lag_seconds_bucket +Inf"] == found["loop_lag_seconds_count"] > 0
    assert found["journal_dropped_records_total"] == 0
    assert found.keys() >= {"poll_overruns_total io", "budget_violations_total B7", "bus_backlog_messages telemetry", "journal_queue_records"}  # fmt: skip
    assert json.loads(get(line, "/health")[1])["links_down"] == ["building"]

    line.gateway.freeze()
    try:
        wait_for(lambda: get(line, "/health")[0] == 503)
        found = scrape(line)
    finally:
        line.gateway.thaw()
    assert found["up"] == 0 and "link_up seat" not in found
    line.inject("mend", "building")
    children = psutil.Process(line.gateway.popen.pid).children()
    next(it for it in children if "gateway.metrics" in it.cmdline()).kill()
    line.bus.wait("alarms/example.metrics_failed", active=True)
    line.bus.wait("alarms/example.metrics_failed", active=False)
    wait_for(lambda: get(line, "/health")[0] == 200)


async def test_a_metrics_process_that_reads_nothing_holds_up_nothing(monkeypatch):
    monkeypatch.setattr(snapshot, "EVERY_S", 0)
    taken, counts = [], []

    async def reader(pipe):
        for _ in range(2):
            for _ in range(1000):
                await asyncio.sleep(0)
            counts.append(len(taken))

    feeding = asyncio.create_task(snapshot.feed(lambda: taken.append(1) or "x" * 50_000, reader))
    await until(lambda: len(counts) == 2)
    feeding.cancel()
    await until(feeding.done)
    assert 0 < counts[0] == counts[1] < 30
