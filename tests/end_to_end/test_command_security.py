"""A8 and G4: what must not run, and what must not go out."""

import contextlib
import json
import sqlite3
import time

import jwt
import pytest

from gateway.commands import confirmations
from gateway.journal import store
from logic_traccion.plans import Command
from simulator.copies import write_copy
from tests.support.line import running_line
from tests.support.servers import pasarela
from tests.support.sites import load
from tests.support.waiting import wait_for


def code(reply):
    return reply["status"], [reason["code"] for reason in reply["reasons"]]


def closings(line):
    return [subject for subject, body in line.journal("order") if body["value"] == "closed"]


@pytest.mark.parametrize("broker", ["mosquitto", "embedded"])
def test_a8_only_a_signed_fresh_command_for_this_site_runs(
    tmp_path, light_example, request, broker
):
    mosquitto = request.getfixturevalue("mosquitto") if broker == "mosquitto" else None
    with running_line(light_example, tmp_path, mosquitto) as line:
        claims = jwt.decode(line.sign("zone.cut", "A")[1], options={"verify_signature": False})
        unsigned = [
            json.dumps(claims), jwt.encode(claims, None, "none"), jwt.encode(claims, "x" * 32, "HS256"),
            line.sign("zone.cut", "A", signer="viewer")[1], line.sign("zone.cut", "A", sub="nobody")[1],
            line.sign("zone.cut", "A", args={"padding": "x" * 5000})[1], b"\xff.\xff.\xff",
        ]  # fmt: skip
        for token in unsigned:
            line.send(token)
        for fault, wrong in (
            ("other_site", {"aud": "linea2"}),
            ("stale", {"iat": int(time.time()) - 60}),
            ("stale", {"iat": int(time.time()) + 60}),
            ("bad_claims", {"args": [1]}),
            ("bad_claims", {"args": {"nested": json.loads("[" * 500 + "]" * 500)}}),
            ("bad_claims", {"iat": 10**400}),
            ("malformed", {"args": {"preview": "true"}}),
        ):
            assert code(line.step("zone.cut", "A", **wrong)) == ("refused", [fault])
        id_, token = line.sign("zone.cut", "A")
        line.send(token, retain=True)
        assert code(wait_for(lambda: line.replies(id_))[0]) == ("refused", ["retained"])
        assert code(line.step("zone.cut", "A", "viewer")) == ("refused", ["role"])

        assert len([topic for topic, *_ in line.bus.history if topic.startswith("replies/")]) == 9
        wait_for(lambda: len(line.journal("rejected")) == len(unsigned) + 7)
        assert (line.bus["zones/A"]["cut"], line.journal("order")) == (False, [])
        line.do("zone.cut", "A", "maintainer")


def test_a8_no_id_runs_twice_across_a_kill_and_commands_outlive_the_broker(
    tmp_path, light_example, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        line.do("station.hold", "EST", jti="once")
        line.do("station.release", "EST")
        assert code(line.step("station.hold", "EST", jti="once")) == ("refused", ["repeated"])
        line.restart()
        assert code(line.step("station.hold", "EST", jti="once")) == ("refused", ["repeated"])
        assert not line.bus["stations/EST"]["hold"]

        mosquitto.kill()
        mosquitto.start()
        id_, token = line.sign("station.hold", "EST")
        wait_for(lambda: line.send(token) or line.replies(id_) or time.sleep(0.2))
        line.bus.wait("stations/EST", hold=True)


def test_g4_a_token_serves_its_own_user_and_command_once(tmp_path, light_example, mosquitto):
    with running_line(light_example, tmp_path, mosquitto) as line:
        line.do("line.hold", "example")
        token = line.step("station.release", "EST")["token"]
        assert code(line.step("station.release", "EST", "controller", confirm=token)) == (
            "refused",
            ["bad_token"],
        )
        assert line.step("station.release", "EST", confirm=token)["status"] == "done"
        assert code(line.step("station.release", "EST", confirm=token)) == (
            "refused",
            ["bad_token"],
        )
        token = line.step("station.release", "CEN")["token"]
        assert code(line.step("station.release", "PON", confirm=token)) == (
            "refused",
            ["bad_token"],
        )
        assert [line.bus[f"stations/{id_}"]["hold"] for id_ in ("EST", "CEN", "PON")] == [
            False,
            True,
            True,
        ]


def test_g4_a_token_expires_after_15_s(monkeypatch):
    command, tokens = Command("1", "u", "supervisor", "reset", "A"), confirmations.Confirmations()
    for waited, valid in ((14.9, True), (15.1, False)):
        monkeypatch.setattr(confirmations.time, "monotonic", lambda: 0)
        token = tokens.offer(command)
        monkeypatch.setattr(confirmations.time, "monotonic", lambda waited=waited: waited)
        assert bool(tokens.redeem(command._replace(id="2"), token)) is valid


def test_g4_with_the_journal_stalled_a_cut_goes_out_and_a_closing_or_a_permit_does_not(
    tmp_path, light_example, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        line.do("section.isolate", "S2")
        with contextlib.closing(sqlite3.connect(line.gateway.data / store.FILE, timeout=30)) as db:
            db.execute("BEGIN IMMEDIATE")
            assert code(line.command("switch.close", "IAT12")) == ("refused", ["not_durable"])
            assert code(line.command("permit.issue", "S2")) == ("refused", ["not_durable"])
            line.do("zone.cut", "B")
            assert line.open_switches() == {"IAT12", "ITP", "DV3"}
        assert line.bus["permits/S2"]["holders"] == []


def test_g5_a_closing_whose_link_dies_fails_and_is_not_sent_when_the_link_returns(
    tmp_path, light_example, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        line.do("switch.open", "DV1")
        token = line.step("switch.close", "DV1")["token"]
        line.inject("freeze", "seat")
        id_, second = line.sign("switch.close", "DV1", confirm=token)
        line.send(second)
        wait_for(lambda: line.replies(id_))
        line.inject("down", "seat")  # with the order still in the wire
        line.inject("mend", "seat")
        assert code(wait_for(lambda: line.replies(id_)[1:])[0]) == ("failed", ["no_feedback"])
        line.bus.wait("sections/S1", state="dead")
        line.restart()
        assert (line.inject("show", "DV1"), closings(line)) == ("open", ["DV1"])


def test_a8_a_flood_fills_no_disk_and_stops_no_cut(tmp_path, light_example, mosquitto):
    with running_line(light_example, tmp_path, mosquitto) as line:
        forged = line.sign("zone.cut", "B", signer="viewer")[1]
        for _ in range(1500):
            line.send(forged)
        line.inject("press", "EST_R1")
        line.bus.wait("sections/S1", state="dead")
        line.step("station.hold", "EST")  # the flood has drained: behind it a command may go stale
        for token in [line.sign("station.hold", "EST", "controller")[1] for _ in range(500)]:
            line.send(token)
        line.do("zone.cut", "B", "controller")  # past its allowance
        line.bus.wait("alarms/example.commands_rejected", active=True)
        wait_for(lambda: "zone.cut" in [body["action"] for _, body in line.journal("command")])
        assert len(line.journal("rejected")) < 150 and 300 < len(line.journal("command")) < 450
        wait_for(lambda: sum(body.get("count", 0) for _, body in line.journal("rejected")) > 0)


def test_the_command_line_shows_asks_and_follows(tmp_path, light_example, mosquitto):
    with running_line(light_example, tmp_path, mosquitto, site={"language": "en"}) as line:

        def command(*words, typed=""):
            user = ("--user", "supervisor", "--key", line.key("supervisor"))
            return pasarela("command", line.site.folder, *words, *user, input=typed)

        assert "Takes power from S2." in command("section.isolate", "S1", "--preview").stdout
        assert command("switch.open", "DV1").returncode == 0
        line.bus.wait("sections/S1", state="dead")
        declined = command("switch.close", "DV1", typed="y\n")
        assert (declined.returncode, "ENERGISES S1." in declined.stdout, closings(line)) == (
            1,
            True,
            [],
        )
        refused = command("switch.close", "ITP", "--yes")
        assert refused.returncode == 1 and "T11  S2 is not known to be live." in refused.stdout
        assert command("switch.close", "DV1", typed="DV1\n").stdout.endswith("Done.\n")
        restricted = command(
            "restriction.set", "R1", "--arg", "pk=[0,900]", "--arg", "kmh=20", "--json"
        )
        assert json.loads(restricted.stdout)["status"] == "done"
        line.bus.wait(
            "restrictions",
            items=[{"id": "R1", "pk": [0, 900], "kmh": 20, "cause": "supervisor", "track": "main"}],
        )
        assert command("zone.explode", "A").returncode == 2


def test_user_add_makes_a_pair_and_replaces_nothing(tmp_path):
    site, key = write_copy(load("example"), tmp_path / "site"), tmp_path / "night.key"
    before = (site / "site.toml").read_text()
    assert (
        pasarela(
            "user", "add", site, "night.shift", "--role", "dispatcher", "--key", key
        ).returncode
        == 0
    )
    assert (site / "site.toml").read_text().startswith(
        before
    ) and key.stat().st_mode & 0o777 == 0o600
    write_copy(load("example"), site)  # as `simulate --copy` does at each start
    assert "night.shift\tdispatcher" in pasarela("user", "list", site).stdout
    for name in ("night.shift", "S1", "another", "a/b"):
        assert pasarela("user", "add", site, name, "--role", "viewer", "--key", key).returncode == 1
    (site / "keys/night.shift.pub").write_bytes(key.read_bytes())
    assert "is not an Ed25519 public key" in pasarela("check", site).stdout


def test_g4_a_cut_wins_over_a_reset_that_was_confirmed_just_before_it(
    tmp_path, light_example, mosquitto
):
    with running_line(light_example, tmp_path, mosquitto) as line:
        line.do("zone.cut", "A", "controller")
        reset = line.sign("reset", "A", confirm=line.step("reset", "A")["token"])
        cut = line.sign("zone.cut", "A", "controller")
        for _, token in (reset, cut):
            line.send(token)
        for id_, _ in (reset, cut):
            wait_for(lambda id_=id_: [r for r in line.replies(id_) if r["status"] != "accepted"])
        assert line.bus["zones/A"]["cut"]
