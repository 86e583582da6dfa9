import contextlib
import gzip
import json
import shutil
import sqlite3

import pytest

from gateway.journal import store
from gateway.journal.reader import Reader
from gateway.journal.retention import DAY_MS, Keeper
from gateway.training.virtual import VirtualStage
from mappings.site import Retention
from simulator.behaviours import Simulation, Stock
from tests.support.audit import Audit, call
from tests.support.hour import BEGAN
from tests.support.sites import SITES, load

SITE = SITES / "example"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    data = tmp_path_factory.mktemp("recorded")
    with VirtualStage(load("example"), Simulation({}, Stock(), []), BEGAN, data) as line:
        line.inject("press", "EST_R1")
        line.wait(30)
    return data


@pytest.fixture
def data(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "data")


def opened(data):
    return contextlib.closing(store.open_for_writing(data, "example"))


def records(data):
    with contextlib.closing(Reader(data)) as reader:
        return reader.select(0)


def go_on(data, days=0):
    """One more record, and the head that seals it."""
    with opened(data) as db:
        return store.append(db, [(BEGAN + 40_000 + days * DAY_MS, 0, "health", "example", {})], {}, True)  # fmt: skip


def archive(data, **retention):
    with opened(data) as db:
        while Keeper(db, data, Retention(**retention)).step(BEGAN + 20 * DAY_MS, 0, True):
            pass


def sql(data, script):
    with contextlib.closing(sqlite3.connect(data / store.FILE)) as db:
        db.executescript(script)


TRACE, LAST = "(SELECT min(id) FROM records WHERE kind = 'trace')", "(SELECT max(id) FROM records)"
SWAP = "UPDATE records SET id = -id WHERE id IN (20, 21); UPDATE records SET id = 41 + id WHERE id < 0"  # fmt: skip


@pytest.mark.parametrize(
    ("script", "what", "where"),
    [
        ("UPDATE records SET body = body || ' ' WHERE id = 20", "changed", 20),
        ("UPDATE records SET at = at + 1 WHERE id = 20", "changed", 20),
        ("UPDATE records SET subject = 'x' || char(27) WHERE id = 20", "changed", 20),
        ("UPDATE records SET stream = 7 WHERE id = 20", "changed", 20),
        ("UPDATE records SET at = 'noon' WHERE id = 1", "changed", 1),
        ("UPDATE records SET body = x'ff' WHERE kind IN ('trace', 'seal')", "changed", TRACE),
        ("UPDATE records SET body = CAST(x'ff' AS TEXT) WHERE id = 20", "changed", 20),
        (f"UPDATE records SET body = json_set(body, '$.decided', 1e300) WHERE id = {TRACE}", "changed", TRACE),
        (f"UPDATE records SET subject = 'x' WHERE id = {LAST}", "changed", LAST),
        ("DELETE FROM records WHERE id = 20", "missing", 20),
        ("DELETE FROM records WHERE id = 1", "missing", 1),
        (f"DELETE FROM records WHERE id = {LAST}", "missing", LAST),
        ("DELETE FROM records", "missing", 1),
        (SWAP, "changed", 20),
        ("DELETE FROM meta WHERE key = 'tally'", "ends", LAST),
        ("INSERT INTO state VALUES ('logic/cz/B', 'true')", "state", LAST),
        ("DELETE FROM meta", "unreadable", 0),
        ("UPDATE meta SET value = 'other' WHERE key = 'site'", "unreadable", 0),
        ("DROP TABLE records", "unreadable", 1),
        ("PRAGMA application_id = 1", "unreadable", 0),
    ],
)  # fmt: skip
def test_an_edited_removed_or_reordered_record_is_located(data, script, what, where):
    with opened(data) as db:
        (record,) = db.execute(f"SELECT {where}").fetchone()
    sql(data, script)
    audit = Audit(SITE, data, "--html", data / "a.html")
    assert (audit.exit, audit["chain"], len(audit["budgets"])) == (1, "broken", 7)
    assert (what, record) in audit.breaks and "ESTÁ ROTA" in (data / "a.html").read_text()
    said = call(SITE, data, "--from", "08:00")
    assert said.exit_code == 1 and "IS BROKEN" in said.stdout and "\x1b" not in said.stdout


@pytest.mark.parametrize("left", [lambda b: None, lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[::-1], lambda b: b.replace(b"CREATE TABLE", b"CREATE \xffABLE")])  # fmt: skip
def test_a_damaged_or_lost_file_is_a_broken_chain(data, left):
    (data / store.LOCK).write_text("as a gateway marks it")
    content = left((file := data / store.FILE).read_bytes())
    file.unlink() if content is None else file.write_bytes(content)
    audit = Audit(SITE, data)
    assert (audit.exit, audit["chain"], audit.breaks[0][0]) == (1, "broken", "unreadable")


@pytest.mark.parametrize(
    ("change", "what"),
    [
        (lambda lines: [*lines[:5], lines[5].replace(",1", ",2", 1), *lines[6:]], "changed"),
        (lambda lines: [*lines[:5], *lines[6:]], "missing"),
        (lambda lines: [*lines[:4], lines[5], lines[4], *lines[6:]], "unreadable"),
    ],
)  # fmt: skip
def test_an_archive_is_audited_like_the_rest(data, change, what):
    before = Audit(SITE, data)["budgets"]
    archive(data)
    audit = Audit(SITE, data)
    assert (audit.exit, audit["budgets"]) == (0, before)
    (file,) = data.glob("archive/events-*")
    lines = gzip.decompress(file.read_bytes()).decode().splitlines(keepends=True)
    size = file.write_bytes(gzip.compress("".join(change(lines)).encode()))
    sql(data, f"UPDATE blocks SET size = {size} WHERE file = '{file.name}'")
    audit = Audit(SITE, data)
    assert (audit.exit, audit.breaks[0][0]) == (1, what)
    assert str(json.loads(lines[4 if what == "unreadable" else 5])[0]) in audit["breaks"][0]["text"]


def test_only_a_saved_head_shows_a_cut_off_tail_or_a_full_rewrite(data, recorded, tmp_path):
    early, head = Audit(SITE, data)["head"], go_on(data)
    message = json.dumps({"ts": 1, "boot": "b", "seq": 1, "record": head.id, "hash": head.link})
    (saved := tmp_path / "heads").write_text(f"{early}\n\nexample/chain {message}\n")
    with opened(forged := tmp_path) as db:
        for r in records(data):
            row = (r.at - (r.id == 20), r.uptime_us, r.kind, r.subject, json.loads(r.body))
            if r.kind == "seal":
                with store.transaction(db) as tally:
                    store.seal(db, tally, *row[:2])
            else:
                store.append(db, [row], {})
    for given in (head, message, saved):
        assert Audit(SITE, data, "--head", given, "--to", "08:00:01").exit == 0
        for other in (recorded, forged):
            audit = Audit(SITE, other, "--head", given)
            assert audit.exit == 1 and ("head", head.id) in audit.breaks
    assert Audit(SITE, recorded, "--head", early).exit == Audit(SITE, forged).exit == 0
    saved.write_text(f"{early}\nConnection refused\n")
    assert "line 2" in call(SITE, data, "--head", saved).stderr
    assert call(SITE, data, "--head", "12:abc").exit_code == 2


def test_retention_breaks_nothing_and_only_a_later_head_excuses_one_that_it_took(data):
    early = Audit(SITE, data)["head"]
    go_on(data, days=19)
    archive(data, event_days=10)
    audit = Audit(SITE, data, "--head", early, "--head", go_on(data, days=20))
    assert audit.exit == 0 and audit["removed_up_to"]["events"] >= int(early.partition(":")[0])
    assert Audit(SITE, data, "--head", early).exit == 1
