"""The real Mosquitto on the files that are made from sites."""

import asyncio
import contextlib
import json
import signal

import pytest
from typer.testing import CliRunner

from gateway.bus import publisher
from gateway.cli import app
from gateway.commands.users import revoke
from pasarela_bus import Device, Subscriber
from simulator.copies import free_port
from tests.support.bus import Bus
from tests.support.certificates import Authority
from tests.support.secured import GeneratedMosquitto, context, equip, set_password
from tests.support.sites import example_with, load
from tests.support.waiting import until, wait_for


def generate(*words):
    return CliRunner().invoke(app, ["mosquitto", *map(str, words)])


def site(tmp_path, id_, port=1883, users=(), **tables):
    mqtt = {"url": f"mqtt://127.0.0.1:{port}", "user": f"gw {id_}", "password_env": "GATEWAY"}
    users = {name: {"role": role, "public_key": "keys/dispatch.pub"} for name, role in users}
    tables["mqtt"] = mqtt | tables.get("mqtt", {})
    return example_with(tmp_path / f"site-{id_}", site={"id": id_}, users=users, **tables)


class Account(Bus):
    """It asks for everything, and notes who published what it is given."""

    def __init__(self, port, name, tls=None):
        super().__init__(port, "+", None if tls else (name, "pássword"), tls)
        self.name, self.heard = name, set()

    def _on_message(self, _client, _data, message):
        self.heard.add((json.loads(message.payload), message.topic))

    def say(self, *topics):
        for topic in topics:
            sent = self.client.publish(topic, json.dumps(self.name), 1)
        sent.wait_for_publish(30)


def test_only_a_sites_gateway_publishes_its_state_and_users_read_only_their_own(
    tmp_path, monkeypatch
):
    """The ids are words of the ACL's own language, and a number."""
    monkeypatch.setenv("GATEWAY", "pássword")
    port, out = free_port(), tmp_path / "broker"
    console = {"user": "console", "password_env": "GATEWAY"}
    people = [("007", "dispatcher"), ("deny", "viewer")]
    sites = site(tmp_path, "read", port, people, console_mqtt=console), site(tmp_path, "1", port)
    arguments = (*sites, "--out", out, "--reader", "user", "--replay", "school")
    assert "no password yet: dispatch, 007, deny, read-replay" in generate(*arguments).output
    for name in ("007", "deny", "read-replay", "user"):
        set_password(out, name, "pássword")
    assert "007" not in generate(*arguments).output  # those that were set by hand are kept
    assert "pássword" not in "".join(path.read_text() for path in out.iterdir())

    state, other, played = "read/sections/S1", "1/status", "read-replay/status"
    commands, own, theirs = "read/commands", "read/replies/007", "read/replies/dispatch"
    states = {("gw read", state), ("read-replay", played)}
    replies = {("gw read", own), ("gw read", theirs)}
    wanted = {
        "gw read": {("gw read", state), *replies, *((n, commands) for n in ("gw read", "007", "console"))},
        "gw 1": {("gw 1", other)},
        "read-replay": {("read-replay", played)},
        "console": {("gw read", state), *replies},
        "007": {*states, ("gw read", own)},
        "deny": states,
        "user": {*states, ("gw 1", other)},
    }  # fmt: skip
    with GeneratedMosquitto(out) as broker, contextlib.ExitStack() as stack:
        accounts = {name: stack.enter_context(Account(port, name)) for name in wanted}

        def heard_after(*topics):
            for account in accounts.values():
                account.heard.clear()
            for account in accounts.values():
                account.say(*topics)
            for account in accounts.values():  # its acknowledgement follows all that it was sent
                account.say("nowhere")
            return {name: account.heard for name, account in accounts.items()}

        assert heard_after(state, other, played, commands, own, theirs) == wanted
        revoke(load(sites[0]), "007")
        generate(*arguments)
        broker.popen.send_signal(signal.SIGHUP)
        wait_for(lambda: "Reloading config" in broker.output)
        heard = heard_after(state, commands)
        assert not heard["007"] and ("007", commands) not in heard["gw read"]
        assert heard["deny"] == {("gw read", state)}
        with Subscriber("read", f"mqtt://127.0.0.1:{port}") as stranger:
            assert "not authorized" in wait_for(lambda: stranger.refusal)


def test_with_certificates_alone_the_common_name_is_the_account(tmp_path):
    authority, port, out = Authority(tmp_path), free_port(), tmp_path / "broker"
    folder = example_with(
        tmp_path / "site", mqtt={"url": f"mqtts://127.0.0.1:{port}"} | authority.settings("pcc")
    )
    assert "broker.pem, broker.key, ca.pem" in generate(folder, "--out", out).output
    equip(out, authority)
    with (
        GeneratedMosquitto(out),
        Account(port, "pcc", context(authority, "pcc")) as gateway,
        Account(port, "dispatch", context(authority, "dispatch")) as user,
    ):
        for account in (user, gateway):
            account.say("example/status")
        assert wait_for(lambda: user.heard) == {("pcc", "example/status")}


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"id_": "a"}, "comes twice"),
        ({"id_": "a-replay"}, "comes twice"),
        ({"mqtt": {"user": "gw a"}}, "both the gateway of a and the gateway of b"),
        ({"mqtt": {"user": "dispatch"}}, "both a user and the gateway of b"),
        ({"mqtt": {"user": "x\ntopic #"}}, "cannot be an account"),
        ({"mqtt": {"url": "mqtts://127.0.0.1"}}, "in the same way"),
        ({"console_mqtt": {"user": "console"}}, "no log-in"),
    ],
)
def test_sites_that_could_pass_for_each_other_are_refused(tmp_path, second, words):
    sites = site(tmp_path, "a"), site(tmp_path, **{"id_": "b"} | second)
    assert words in str(generate(*sites, "--out", tmp_path / "out").exception)
    assert not (tmp_path / "out").exists()


async def test_a_gateway_that_the_acl_shuts_out_says_so_and_then_says_all_again(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("GATEWAY", "pássword")
    monkeypatch.setattr(publisher, "HEARTBEAT_S", 0.02)
    port, out, changes = free_port(), tmp_path / "broker", []
    generate(folder := site(tmp_path, "a", port), "--out", out, "--reader", "cbtc")
    set_password(out, "cbtc", "pássword")
    acl = (out / "acl").read_text()
    assert "shut a out" in str(generate(site(tmp_path, "b"), "--out", out).exception)
    gateway = publisher.Publisher(load(folder), "boot1", lambda: True)
    gateway.safety.on_change = lambda _, reason: changes.append(reason)
    with GeneratedMosquitto(out) as broker, Bus(port, "a", ("cbtc", "pássword")) as bus:
        running = asyncio.create_task(gateway.run())
        gateway.publish("devices/d", Device(connected=True))
        await until(lambda: [it["ready"] for it in bus.all("status")].count(True) > 3)
        (out / "acl").write_text(acl.replace("readwrite a/#", "read a/#"))
        broker.popen.send_signal(signal.SIGHUP)
        await until(lambda: "ACL" in changes[-1])
        gateway.publish("devices/d", Device(connected=False))
        await until(lambda: gateway.safety.idle)
        bus.history.clear()
        (out / "acl").write_text(acl)
        broker.popen.send_signal(signal.SIGHUP)
        await until(lambda: any(it["ready"] for it in bus.all("status")))
        first = next(it for _, it, _ in bus.history if it.get("ready") or "connected" in it)
        assert first.get("connected") is False and changes[-1] == ""
        running.cancel()
        await asyncio.wait([running])


def test_a_configuration_that_someone_wrote_is_never_replaced(tmp_path):
    (tmp_path / "mosquitto.conf").write_text("mine")
    assert "not ours" in str(generate(site(tmp_path, "a"), "--out", tmp_path).exception)
    assert (tmp_path / "mosquitto.conf").read_text() == "mine"
