"""A4: archives, budgets, backups, and a journal that later releases must open."""

import asyncio
import contextlib
import gzip
import json
import os
import shutil
import sqlite3
from collections import Counter
from pathlib import Path

import pytest

from gateway.journal import store, writer
from gateway.journal.chain import STREAMS
from gateway.journal.reader import Reader
from gateway.journal.retention import DAY_MS, Keeper
from gateway.journal.tampering import inspect
from mappings.samples import now_ms
from mappings.site import Retention
from simulator.copies import write_copy
from tests.support.bus import Bus
from tests.support.line import journal, running_line
from tests.support.servers import Gateway, pasarela
from tests.support.sites import SITES, load, write_site
from tests.support.waiting import until, wait_for

STORED = Path(__file__).with_name("format-2")


def keep(data, site, now, **settings):
    with contextlib.closing(store.open_for_writing(data, site)) as db:
        keeper = Keeper(db, data, Retention(**settings))
        return [it for it in iter(lambda: keeper.step(now, 0, True), False) if it is not True]


def streams(data):
    with contextlib.closing(Reader(data)) as reader:
        assert not inspect(reader).breaks
        return Counter(STREAMS[it.stream] for it in reader.select(0, where="kind != 'seal'"))


def fill(data, days, each):
    """For each day so many measurements, a tenth as many events, and a hundredth as many alarms."""
    data.mkdir()
    with contextlib.closing(store.open_for_writing(data, "t")) as db:
        for day in range(days):
            at, noise = (
                now_ms() - (days - day) * DAY_MS,
                lambda: {"value": 1, "x": os.urandom(100).hex()},
            )
            rows = [(at, 0, "sample" if n % 10 else "order" if n % 100 else "alarm", "p", noise()) for n in range(each)]  # fmt: skip
            store.append(db, rows, {}, sealed=True)


def test_what_is_archived_reads_as_it_did(hour, tmp_path):
    site, data = hour[0], shutil.copytree(hour[1], tmp_path / "data")

    def read():
        calls = (
            ("journal", "--kind", "all", "--json"),
            ("replay", "--check", "--json"),
            ("audit", "--json"),
        )
        return [
            json.loads(pasarela(name, site, "--data", data, *more).stdout) for name, *more in calls
        ]

    before, size = read(), (data / store.FILE).stat().st_size
    assert keep(data, "example", before[0][-1]["at"] + 9 * DAY_MS) == []
    assert sum(path.stat().st_size for path in data.rglob("*.*")) < size / 3
    assert read() == before and before[1]["ok"] and before[2]["chain"] == "intact"
    (path,) = data.glob("archive/alarms-*.jsonl.gz")
    assert json.loads(gzip.decompress(path.read_bytes()).splitlines()[0])[3] in (
        "alarm",
        "condition",
    )

    keep(data, "example", before[0][-1]["at"] + 31 * DAY_MS)  # the measurements are gone
    _, rerun, audit = read()
    assert (rerun["different"], rerun["unchecked"] > 0, audit["budgets"]) == (
        0,
        True,
        before[2]["budgets"],
    )


def test_each_stream_expires_in_its_own_time_and_the_chain_stays_whole(tmp_path):
    fill(data := tmp_path / "data", days=6, each=10_000)
    removals = keep(data, "t", now_ms(), archive_after_days=0.5, telemetry_days=2.5, alarm_days=4.5)
    assert not any(it.forced for it in removals)
    left = streams(data)
    assert (
        left["events"] == 5400
        and 400 <= left["alarms"] <= 500
        and 18_000 <= left["telemetry"] <= 27_000
    )
    assert sum(it.records for it in removals) == 60_000 - left.total()


def test_a_wrong_date_erases_nothing_however_often_the_gateway_starts(tmp_path):
    fill(data := tmp_path / "data", days=2, each=10_000)
    wrong, before = now_ms() + 20 * 365 * DAY_MS, streams(data)
    for _ in range(3):
        with contextlib.closing(store.open_for_writing(data, "t")) as db:
            store.append(db, [(wrong, 60 * 10**6, "tick", "t", {})], {}, sealed=True)
            while Keeper(db, data, Retention()).step(wrong, 60 * 10**6):
                pass
    assert streams(data) == before + Counter(telemetry=3) and list(data.glob("archive/*"))


async def test_damage_that_only_the_archiving_meets_is_set_aside_too(tmp_path, monkeypatch):
    fill(data := tmp_path / "data", days=10, each=1500)
    with (data / store.FILE).open("r+b") as file:
        file.seek(40 * 4096)
        file.write(b"\xff" * 4096)
    monkeypatch.setattr(store, "CHECKED_BYTES", 0)
    running = asyncio.create_task((it := writer.Journal(data, "t")).run())
    it.keep("logic/cut/A", ["x"])
    await until(lambda: it.set_aside)
    it.close()
    await running
    assert store.state(Reader(data).db) == {"logic/cut/A": ["x"]}


def test_past_the_budget_telemetry_goes_first_counted_and_alarmed(tmp_path, mosquitto):
    fill(data := tmp_path / "data", days=8, each=10_000)
    nowhere = {"d": {"protocol": "iec104", "host": "127.0.0.1", "port": mosquitto.port}}
    site = write_site(tmp_path / "site", nowhere, ["p,d,1,bool"], mqtt={"url": mosquitto.url}, retention={"telemetry_mb": 5})  # fmt: skip
    with Bus(mosquitto.port, "t") as bus, Gateway(site, data) as gateway:
        assert bus.wait("alarms/t.records_lost", active=True)["details"]["causes"] == ["telemetry"]
        assert gateway.stop() == 0
    left, seals = streams(data), [body for _, body in journal(data, "seal") if "removed" in body]
    assert left["events"] > 7200 and left["alarms"] > 800
    assert 0 < sum(it["removed"]["records"] for it in seals) <= 72_010 - left["telemetry"]


def test_a_backup_taken_in_service_is_restored_whole_and_in_doubt(
    light_example, tmp_path, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        site, data, copy = line.site.folder, line.gateway.data, tmp_path / "backups" / "one"
        line.do("station.hold", "PON", jti="once")
        assert "chain is intact" in pasarela("backup", site, "--data", data, "--out", copy).stdout
        assert "exists already" in pasarela("backup", site, "--data", data, "--out", copy).stderr
        assert "and restore again" in pasarela("restore", site, copy, "--data", data).stderr
        assert "not a backup" in pasarela("restore", site, copy.parent, "--data", data).stderr
        line.do("station.hold", "EST")
        line.gateway.kill()
        said = pasarela("restore", site, copy, "--data", data).stdout
        assert "stood: a DBO at PON." in said and "that it replaces: a DBO at EST." in said
        line.gateway.start()
        boot = line.bus.wait("alarms/example.unconfirmed", active=True)["boot"]
        line.bus.wait("stations/PON", boot=boot, hold=True)
        line.bus.wait("stations/EST", boot=boot, hold=False)
        assert line.step("line.hold", "example", jti="once")["status"] == "refused"
    (aside,) = data.glob("set-aside-*")
    assert [len(journal(it, "command")) for it in (copy, data, aside)] == [1, 1, 2] and streams(
        data
    )
    (damaged := tmp_path / "damaged").mkdir()
    (damaged / store.FILE).write_bytes(noise := b"\xff" * 8192)
    done = pasarela("restore", site, copy, "--data", damaged, "--no-latches")
    assert done.returncode == 0 and "that it replaces cannot be read" in done.stdout
    assert [it.read_bytes() for it in damaged.glob(f"set-aside-*/{store.FILE}")] == [noise]
    assert store.state(Reader(damaged).db).keys() == writer.UNCONFIRMED.keys()


@pytest.mark.parametrize("damage", ["emptied", "half made", "removed", "a page", "state"])
async def test_a_journal_that_cannot_be_trusted_is_set_aside(tmp_path, damage):
    fill(data := tmp_path / "data", days=1, each=3000)
    (journal_ := writer.Journal(data, "t")).close()
    await journal_.run()
    path = data / store.FILE
    if damage == "state":
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute("INSERT INTO state VALUES ('logic/cz/A', 'true')")
    elif damage == "half made":  # its successor was, on a full disk
        path.unlink()
        with contextlib.closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
    elif damage == "removed":
        path.unlink()
    else:
        whole = path.read_bytes()
        path.write_bytes((whole[:81_920] + b"\xff" * 4096 + whole[86_016:]) * (damage == "a page"))
    left = [it.read_bytes() for it in data.glob(store.FILE)]
    (journal_ := writer.Journal(data, "t")).close()
    await journal_.run()
    assert journal_.kept == writer.UNCONFIRMED
    if damage != "half made":
        assert [it.read_bytes() for it in journal_.set_aside.glob(store.FILE)] == left


def test_a_journal_of_format_2_opens_whole(tmp_path, mosquitto):
    """The fixture was written by a gateway in service. Never write it again."""
    data, site = shutil.copytree(STORED, tmp_path / "data"), SITES / "example"
    said = json.loads((data / "expected.json").read_text())
    audit = json.loads(
        pasarela("audit", site, "--data", data, "--json", "--head", said["head"]).stdout
    )
    assert (audit["chain"], audit["budgets"][0]["count"]) == ("intact", said["cuts"])
    assert streams(data) == said["records"] and list(data.glob("archive/*"))
    copy = write_copy(load(site), tmp_path / "site", mqtt={"url": mosquitto.url}, console=None, retention={"telemetry_days": 36_600, "event_days": 36_600, "alarm_days": 36_600})  # fmt: skip
    with Gateway(copy, data), Bus(mosquitto.port, "example") as bus:
        for topic, fields in said["bus"].items():
            bus.wait(topic, **fields)
        wait_for(lambda: len(journal(data, "start")) == 3)
    assert "used-once" in store.used_ids(Reader(data).db) and streams(data)
