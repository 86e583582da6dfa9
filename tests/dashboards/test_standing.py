"""Old states, crashes, and the feed's own restarts."""

import contextlib
import sqlite3

import msgspec
import pytest

from dashboards.looks import RED
from gateway.history import feed as feeding
from gateway.history.derived import History
from gateway.history.influx import Database, Unavailable
from gateway.journal import store
from gateway.journal.reader import Reader
from gateway.training import virtual
from mappings.site import Influx
from simulator import plant
from simulator.behaviours import Simulation, Stock
from tests.dashboards.viewer import Viewer, feed
from tests.support.sites import load, write_site

BEGAN, DAY = 1_773_000_000_000, 86_400


def stage(site, data):
    return virtual.VirtualStage(site, Simulation({}, Stock(), []), BEGAN, data)


def edit(data, statement):
    with contextlib.closing(sqlite3.connect(data / store.FILE)) as db, db:
        db.execute(statement)


@pytest.fixture
def cut(tmp_path):
    """A cut whose breakers travel across the second checkpoint, and then a crash."""
    with stage(load("example"), tmp_path) as line:
        line.wait(1199.97)
        line.inject("press", "EST_R1")
        line.wait(60)
    edit(tmp_path, "DELETE FROM records WHERE kind = 'stop'")
    return tmp_path


def test_a_state_a_day_old_still_shows_on_a_site_with_no_layout(server, tmp_path, monkeypatch):
    monkeypatch.setattr(virtual, "HEARTBEAT_S", 600)  # neither reaches the journal
    monkeypatch.setattr(plant, "DRIFT_S", 600)
    devices = {"io": {"protocol": "modbus", "host": "127.0.0.1"}}
    alarms = {"ajar": {"points": ["door-1.a"], "equals": True, "text": "Ajar"}}
    points = ["door-1.a,io,di:0,bool", "door-1xa,io,di:1,bool"]
    site = load(write_site(tmp_path / "site", devices, points, alarms=alarms))
    with stage(site, tmp_path / "data") as line:
        line.inject("set", "door-1.a", "true")
        line.wait(DAY + 4000)
    feed(tmp_path / "data", server, "day")
    view, at = Viewer(site, server, "day", BEGAN), DAY + 3900
    assert list(view.boards) == ["alarms", "points", "health"]
    assert view.tiles("points", "The device's", at=at) == {"door-1.a": "YES", "door-1xa": "no"}
    assert [row["alarm"] for row in view.table("alarms", "Standing", at=at)] == ["door-1.a.ajar"]
    assert set(view.curves("health", "Links", "state-timeline", at=at)["io"][1:-1]) == {"connected"}
    assert len(server.rows("day", "SELECT value FROM points WHERE point = 'door-1.a'")) == 2


def test_dead_is_withdrawn_within_20_s_of_a_crash(server, cut):
    feed(cut, server, "crash")
    view = Viewer(load("example"), server, "crash", BEGAN)
    assert view.diagram(at=1260)["power:S1"] == "SIN TENSIÓN"
    assert set(view.diagram(at=1280).values()) == {"SIN DATOS"}
    assert view.tiles("line", "Pasarela", True, at=1280) == {"": RED}
    for name, panel in view.presents():
        assert [view.series(name, it["query"], at=1280) for it in panel["targets"]] == [[]] * len(panel["targets"])  # fmt: skip
        assert "sin datos" in panel["fieldConfig"]["defaults"]["noValue"].lower()


def test_nothing_is_vouched_for_between_lost_records_and_the_next_checkpoint(server, cut):
    edit(cut, "UPDATE records SET kind = 'loss' WHERE kind = 'health' AND uptime_us = 100000000")
    feed(cut, server, "loss")
    view = Viewer(load("example"), server, "loss", BEGAN)
    shown = [view.diagram(at=at)["power:S1"] for at in (99, 101, 599, 601)]
    assert shown == ["CON TENSIÓN", "SIN DATOS", "SIN DATOS", "CON TENSIÓN"]
    assert view.tiles("line", "Pasarela", at=300)["Estado"] == "SIN DATOS"


def test_a_new_run_inherits_no_state(server, cut):
    edit(cut, "UPDATE records SET kind = 'start' WHERE kind = 'health' AND uptime_us = 1230000000")
    feed(cut, server, "rerun")
    view = Viewer(load("example"), server, "rerun", BEGAN)
    shown = [view.diagram(at=at)["power:S1"] for at in (1229, 1231, 1255)]
    assert shown == ["SIN TENSIÓN", "SIN DATOS", "SIN DATOS"]


def test_a_breaker_that_cannot_be_ordered_fails_b1(server, tmp_path):
    site = load("example")
    site.points["DV1.pos"] = msgspec.structs.replace(site.points["DV1.pos"], command="")
    with stage(site, tmp_path) as line:
        line.wait(1)
        line.inject("press", "EST_R1")
        line.wait(1)
    feed(tmp_path, server, "mute")
    tile = Viewer(site, server, "mute", BEGAN).tiles("health", "B1", at=2)
    assert tile == {"peor del periodo": "NO SE CUMPLIÓ"}


def test_a_feed_that_restarts_anywhere_writes_what_it_would_have(cut):
    db = Reader(cut)
    records, history = db.select(0), History(db, 0)
    whole = [history.rows(record) for record in records]
    assert [row.fields["subject"] for rows in whole for row in rows if row.tags == (("budget", "B1"),)] == ["A"]  # fmt: skip
    second = [record.id for record in records if record.kind == "checkpoint"][1]
    for cursor in (3, second - 5, second, second + 5):
        history = History(db, cursor)
        for record, rows in zip(records[cursor:], whole[cursor:], strict=True):
            assert sorted(it.line("s") for it in history.rows(record)) == sorted(it.line("s") for it in rows)  # fmt: skip


def test_a_batch_that_failed_is_sent_again_as_it_was(server, cut, monkeypatch):
    monkeypatch.setattr(feeding, "BATCH", 1000)
    write, sent = Database.write, []

    def every_other(self, lines, on_rejected):
        sent.append([line for line in lines if not line.startswith("feed,")])
        if len(sent) % 2:
            raise Unavailable
        write(self, lines, on_rejected)

    monkeypatch.setattr(Database, "write", every_other)
    feeder, more = feeding.Feed(cut, Influx(url=server.url, bucket="again")), True
    while more:
        with contextlib.suppress(Unavailable):
            more = feeder.step()
    assert len(sent) > 4 and sent[::2] == sent[1::2]
    backlog = [row["backlog"] for row in server.rows("again", "SELECT backlog FROM feed")]
    assert backlog[0] > 0 == backlog[-1]
    assert not (cut / feeding.REJECTED).exists()


def test_routine_reports_are_no_annotations_and_a_target_is_no_markup(server, tmp_path):
    site = load("example")
    with stage(site, tmp_path) as line:
        line.command("train.report", "7", {"pk": 100, "track": 1})
        line.command("reset", "<img src=x>", {})
        line.wait(15)
    feed(tmp_path, server, "marks")
    view = Viewer(site, server, "marks", BEGAN)
    assert len(server.rows("marks", "SELECT action FROM commands")) == 2
    assert view.marks("Mandos", at=10) == ["instructor: reset &lt;img src=x&gt; → refused"]
    assert [row["action"] for row in view.table("alarms", "Mandos", at=10)] == ["reset"]


def test_a_clock_that_is_ahead_is_told(server, tmp_path):
    site = load("ring")
    with stage(site, tmp_path) as line:
        line.wait(30)
    edit(tmp_path, f"UPDATE records SET at = at + {100 * 365 * DAY * 1000}")
    feed(tmp_path, server, "ahead")
    view = Viewer(site, server, "ahead")
    assert view.tiles("line", "Gateway", True) == {"CLOCK AHEAD: do not trust": RED}
    assert set(view.diagram().values()) == {"NO DATA"}
