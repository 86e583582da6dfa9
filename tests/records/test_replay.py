import contextlib
import csv
import json
import random
import shutil
import sqlite3

import pytest

from gateway.journal.periods import Archive
from gateway.replay.rerun import rerun
from gateway.replay.tape import Tape
from tests.support.bus import Bus
from tests.support.servers import PASARELA, Process, pasarela
from tests.support.sites import load
from tests.support.waiting import wait_for


def verdict(site, data, start="08:00", end="09:00"):
    archive = Archive(load(site), data)
    return rerun(load(site), archive, archive.moment(start), archive.moment(end))


@pytest.mark.parametrize("start", ["08:00", "08:10:01", "08:55"])
def test_a6_a_recorded_hour_gives_the_same_decisions_from_its_start_or_a_checkpoint(hour, start):
    found = verdict(*hour, start)
    assert (found.ok, found.differences, found.site_changed) == (True, [], False)
    assert found.decisions > 100


def test_a6_a_decision_that_differs_is_reported_with_its_input(hour, tmp_path):
    site = shutil.copytree(hour[0], tmp_path / "site")
    with (site / "site.toml").open("a") as file:
        file.write("[rules]\nsump_kmh = 15\n")
    result = pasarela("replay", site, "--data", hour[1], "--check", "--from", "08:45")
    assert result.returncode == 1 and "files have changed" in result.stdout
    assert "sample C1.high" in result.stdout and '"kmh":15' in result.stdout.partition("now:")[2]


def test_a6_a_missing_order_differs_and_a_loss_of_records_is_never_a_pass(hour, tmp_path):
    data = shutil.copytree(hour[1], tmp_path / "data")
    with contextlib.closing(sqlite3.connect(data / "journal.sqlite", isolation_level=None)) as db:
        first = "(SELECT min(id) FROM records WHERE kind = 'order' AND subject = 'DV1')"
        db.execute(f"UPDATE records SET kind = 'x' WHERE id = {first}")
        (difference,) = verdict(hour[0], data, "08:14", "08:16").differences
        assert (difference.input, difference.rerun[0][:9]) == ("sample EST.ruptor1", "order DV1")
        db.execute("UPDATE records SET kind = 'loss' WHERE kind = 'x'")
    found = verdict(hour[0], data, "08:14", "08:25")
    assert (found.ok, found.different) == (False, 0) and found.unchecked and found.inputs


def test_a6_seeking_in_any_order_shows_what_playing_from_the_start_shows(hour):
    archive = Archive(load(hour[0]), hour[1])
    start, end = archive.span
    times, straight, wanted = [start + step * 200_000 for step in range(18)], Tape(archive), {}

    def essence(shown):
        return {
            t: [b.get(k) for k in ("state", "cut", "hold", "pk", "quality", "items")]
            for t, b in shown.items()
        }

    for at in times:
        straight.seek(at)
        wanted[at] = essence(straight.shown)
    tape, mirror = Tape(archive), {}
    for at in [*random.Random(1).sample(times, 18), *reversed(times)]:
        mirror |= dict(tape.seek(at))
        assert essence({topic: body for topic, body in mirror.items() if body}) == wanted[at]
        assert tape.online
    tape.seek(end + 1)
    assert not tape.online


def test_a6_it_plays_under_another_id_with_seek_in_both_directions(hour, mosquitto, tmp_path):
    options = ["--data", hour[1], "--url", mosquitto.url]
    with (
        Bus(mosquitto.port, "example-replay") as bus,
        Bus(mosquitto.port, "example") as real,
        Process(
            [PASARELA, "replay", hour[0], *options, "--speed", "0"], tmp_path / "log"
        ) as player,
    ):

        def type_(text):
            player.popen.stdin.write(f"{text}\n".encode())
            player.popen.stdin.flush()

        bus.wait("zones/A", cut=False)
        assert bus.wait("status", online=True, mode="monitor")["replay"]
        type_("08:16")
        bus.wait("sections/S1", state="dead")
        bus.wait("alarms/A.cut", active=True)
        type_("speed -600")
        wait_for(lambda: "alarms/A.cut" not in bus.latest)
        type_("rewind")
        wait_for(lambda: "is not a control" in player.output)
        assert "in use" in pasarela("replay", hour[0], *options).stderr
        type_("speed 5000")
        bus.wait("permits/S3", holders=["instructor"])
        type_("quit")
        assert player.popen.wait(30) == 0
        bus.wait("status", online=False)
        assert real.history == []
        status = {"online": False, "ready": False, "mode": "control"}
        real.client.publish("other/status", json.dumps(status), 1, retain=True).wait_for_publish()
    assert "in use" in pasarela("replay", hour[0], *options, "--as", "other").stderr
    assert pasarela("replay", hour[0], *options, "--as", "example").returncode == 2


def test_the_journal_is_listed_filtered_and_exported(hour, tmp_path):
    def journal(*options):
        return pasarela("journal", hour[0], "--data", hour[1], *options)

    lines = journal("--from", "08:15", "--to", "2026-03-09T14:15:02Z").stdout.splitlines()
    assert lines[0].split()[:1] == ["2026-03-09"] and not any("S1.volts" in line for line in lines)
    events = [" ".join(line.split()[2:4]) for line in lines]
    assert (
        events.index("sample EST.ruptor1") < events.index("order DV1") < events.index("outcome DV1")
    )
    orders = json.loads(journal("--kind", "order", "--subject", "DV*", "--json").stdout)
    assert [(o["subject"], o["body"]["value"]) for o in orders] == [
        ("DV1", "open"),
        ("DV1", "closed"),
        ("DV3", "open"),
    ]
    journal("--kind", "alarm", "--format", "csv", "--out", file := tmp_path / "alarms.csv")
    assert "door3.ajar" in [
        row["subject"] for row in csv.DictReader(file.open(encoding="utf-8-sig"))
    ]
    assert "is not a time" in journal("--from", "25:00").stderr
    assert "The journal runs from 2026-03-09 08:00" in journal("--from", "2027-01-01").stderr
