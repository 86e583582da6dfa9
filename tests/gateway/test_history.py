import asyncio
import json
import urllib.request

import pytest

from gateway.history.feed import CURSOR, REJECTED, Feed
from gateway.history.influx import Unavailable
from gateway.journal.writer import Journal
from mappings.site import Influx
from tests.support.influx_stand_in import ORG, StandIn


async def write(data, *values, point="p", **more):
    journal = Journal(data, "t")
    for value in values:
        body = {"value": value, "quality": "good", "flags": [], "ts": 1000, "received": 2000}
        journal.record("sample", point, body | more)
    journal.close()
    await asyncio.create_task(journal.run())


def drain(data, **settings):
    feed = Feed(data, Influx(**settings))
    while feed.step():
        pass


def stored(influxd, field="value", database="t"):
    return [row[field] for row in influxd.rows(database, f"SELECT {field} FROM points")]


async def test_changes_within_a_millisecond_are_all_kept_and_writing_again_doubles_none(
    tmp_path, influxd
):
    await write(tmp_path, *range(6000))
    drain(tmp_path, url=influxd.url)
    (tmp_path / CURSOR).write_text("damaged")
    drain(tmp_path, url=influxd.url)
    assert stored(influxd) == list(range(6000))
    drain(tmp_path, url=influxd.url, bucket="another")  # a new destination gets it all
    assert len(stored(influxd, database="another")) == 6000


async def test_a_database_that_we_make_keeps_its_rows_for_as_long_as_the_site_says(
    tmp_path, influxd
):
    await write(tmp_path, 1)
    drain(tmp_path, url=influxd.url, keep_days=400)
    assert influxd.rows("t", "SHOW RETENTION POLICIES")[0]["duration"] == "9600h0m0s"


async def test_text_stays_text(tmp_path, influxd):
    texts = [
        'say "hi", ok=1',
        "ends in \\",
        "Pino Suárez",
        "open",
        "x\npoints,point=forged value=1",
    ]
    await write(tmp_path, *texts)
    drain(tmp_path, url=influxd.url)
    assert stored(influxd, "text") == [text.replace("\n", " ") for text in texts]
    assert stored(influxd) == []


async def test_an_event_is_stored_at_its_own_time_and_a_first_look_when_it_came(tmp_path, influxd):
    await write(tmp_path, True)
    await write(tmp_path, "closed", position=True, first=True)
    await write(tmp_path, None, quality="stale", ts=3000)
    drain(tmp_path, url=influxd.url)
    assert influxd.rows("t", "SELECT * FROM points") == [
        {"time": 1000, "site": "t", "point": "p", "quality": "good", "text": None, "value": 1},
        {"time": 2000, "site": "t", "point": "p", "quality": "good", "text": "closed", "value": 2},
        {"time": 3000, "site": "t", "point": "p", "quality": "stale", "text": None, "value": None},
    ]


async def test_a_rejected_line_is_set_aside_and_the_feed_goes_on(tmp_path, influxd):
    urllib.request.urlopen(f"{influxd.url}/query?q=CREATE+DATABASE+t", b"")
    urllib.request.urlopen(f"{influxd.url}/write?db=t", b"points text=1i 1")  # of another type
    await write(tmp_path, 1, "text", 2)
    drain(tmp_path, url=influxd.url)
    await write(tmp_path, 3)
    drain(tmp_path, url=influxd.url)
    assert stored(influxd) == [1, 2, 3]
    assert "field type conflict" in json.loads((tmp_path / REJECTED).read_text())["error"]


@pytest.mark.parametrize("version", ["1.8.10", "2.7.11", "3.1.0"])
async def test_later_versions_are_written_through_their_own_api(
    tmp_path, influxd, monkeypatch, version
):
    login = (
        {"org": ORG, "token_env": "SECRET"}
        if version > "2"
        else {"user": "u", "password_env": "SECRET"}
    )
    await write(tmp_path, *range(40))
    with StandIn(version, influxd.url, "right" if version > "2" else "u:right") as server:
        monkeypatch.setenv("SECRET", "wrong")
        with pytest.raises(Unavailable, match="401"):
            drain(tmp_path, url=server.url, **login)
        monkeypatch.setenv("SECRET", "right")
        server.largest, server.poison = 1000, b"value=7.0" if version > "2" else None
        drain(tmp_path, url=server.url, **login)
    assert stored(influxd) == [value for value in range(40) if value != 7 or version < "2"]
    if version > "2":
        assert "value=7.0" in json.loads((tmp_path / REJECTED).read_text())["line"]
