"""A line with TLS and an account on every link, whose secrets are then looked for everywhere."""

import base64
import contextlib
import json
import os
import socket
from pathlib import Path

import psutil
import pytest
import urllib3
from msgspec.structs import replace
from typer.testing import CliRunner

from gateway.cli import app
from gateway.commands.users import add_user
from gateway.history.influx import Database, Unavailable
from simulator.copies import free_port, write_copy
from tests.support.bus import Bus
from tests.support.certificates import Authority
from tests.support.line import journal
from tests.support.secured import GeneratedMosquitto, SecureInfluxd, context, equip, set_password
from tests.support.servers import Gateway, Simulator, listening
from tests.support.sites import load
from tests.support.waiting import wait_for

SERVICE = {name: f"planted-{name}-7f3a" for name in ("GATEWAY", "CONSOLE", "HISTORY")}
BOSS, LOGIN = "planted-boss-7f3a", "planted-login-7f3a"


class Secured:
    def __init__(self, example, folder, stack):
        self.folder, self.data, self.said = folder, folder / "data", []
        self.authority = authority = Authority(folder / "pki")
        self.port, self.console, broker = free_port(), free_port(), folder / "broker"
        self.influxd = stack.enter_context(
            SecureInfluxd(folder, authority, "gw", SERVICE["HISTORY"])
        )
        # The broker's CA is the wrong one at first.
        self.ca = Path(Authority(folder / "pki", "wrong").ca_file)
        login = {"user": "gw", "ca_file": authority.ca_file}
        self.site = write_copy(
            load(example),
            folder / "site",
            mqtt={"url": f"mqtts://127.0.0.1:{self.port}", "password_env": "GATEWAY"} | login | authority.settings("gw") | {"ca_file": str(self.ca)},
            console_mqtt={"user": "console", "password_env": "CONSOLE"} | authority.settings("console"),
            influxdb={"url": self.influxd.url, "password_env": "HISTORY"} | login,
            console={"listen": f"127.0.0.1:{self.console}"} | authority.issue("web", days=0.1)._asdict(),
        )  # fmt: skip
        add_user(load(self.site), "boss", "supervisor", folder / "pki/boss.key", LOGIN)
        self.cli("mosquitto", self.site, "--out", broker, env=SERVICE)
        equip(broker, authority)
        for name in ("boss", "example-replay"):
            set_password(broker, name, BOSS)
        stack.enter_context(GeneratedMosquitto(broker))
        self.gateway = stack.enter_context(Gateway(self.site, self.data, env=os.environ | SERVICE))
        stack.enter_context(Simulator(self.site, "--trains", "0"))
        self.bus = stack.enter_context(
            Bus(self.port, "example", ("boss", BOSS), context(authority, "boss"))
        )
        self.web = urllib3.PoolManager(ssl_context=context(authority), retries=False, timeout=40)
        self.headers = {"Origin": f"https://127.0.0.1:{self.console}"}

    def cli(self, *words, env=None, exits=0):
        """As a person who has their own account, and none of the gateway's secrets."""
        cert, key = self.authority.issue("boss")
        own = {"USER": "boss", "PASSWORD": BOSS, "CERT_FILE": cert, "KEY_FILE": key}
        env = {f"PASARELA_BUS_{name}": value for name, value in own.items()} | (env or {})
        result = CliRunner().invoke(app, [*map(str, words)], env=env)
        self.said.append(said := f"{result.output}{result.exception or ''}")
        assert exits in (None, result.exit_code), said
        return said

    def command(self, *words, **how):
        key = self.folder / "pki/boss.key"
        return self.cli(
            "command", self.site, *words, "--user", "boss", "--key", key, "--json", **how
        )

    def ask(self, route, **body):
        url, method = f"{self.headers['Origin']}/api/{route}", "POST" if body else "GET"
        headers = self.headers | {"Content-Type": "application/json"}
        return self.web.request(
            method, url, body=json.dumps(body) if body else None, headers=headers
        )


@pytest.fixture
def line(tmp_path, light_example):
    with contextlib.ExitStack() as stack:
        yield Secured(light_example, tmp_path, stack)


def test_a_secured_line_works_revokes_a_key_and_tells_no_secret(line):
    why = "its certificate is not trusted"
    wait_for(lambda: f"bus MQTT: {why}" in line.gateway.output)
    assert why in line.command("zone.cut", "A", exits=1)
    line.ca.write_text(Path(line.authority.ca_file).read_text())
    assert why in line.bus.wait("alarms/example.broker_lost", active=False)["details"]["reason"]
    line.bus.wait("sections/S1", state="live")
    wait_for(lambda: "S1" in line.cli("watch", line.site, "--once", exits=None))
    wrong = {"PASARELA_BUS_PASSWORD": LOGIN}
    assert "not authorized" in line.command("zone.cut", "A", env=wrong, exits=1)

    wait_for(lambda: listening(line.console))
    cookie = line.ask("login", user="boss", password=LOGIN).headers["Set-Cookie"]
    assert "Secure" in cookie
    line.headers["Cookie"] = cookie.partition(";")[0]
    isolate = {"action": "section.isolate", "target": "S1"}
    wait_for(lambda: b'"done"' in line.ask("command", **isolate).data)
    line.bus.wait("sections/S1", state="dead")
    line.command("permit.issue", "S1")
    line.command("station.hold", "EST")
    line.command("station.release", "EST", exits=1)  # not confirmed, so its token is unspent
    line.command("station.release", "EST", "--yes")
    with context(line.authority).wrap_socket(
        socket.create_connection(("127.0.0.1", line.console)), server_hostname="127.0.0.1"
    ) as sock:  # a client that sends its body among its headers
        sock.sendall(
            b"POST /api/login HTTP/1.1\r\n" + json.dumps({"password": LOGIN}).encode() + b"\r\n\r\n"
        )
        assert b" 400 " in sock.recv(100)

    wait_for(lambda: line.influxd.ask("SELECT * FROM commands", "example"))
    influx = load(line.site).influxdb
    for change, words in [
        ({"ca_file": None}, why),
        ({"url": influx.url.replace("127.0.0.1", "localhost")}, "mismatch"),
        ({"password_env": "PATH"}, "401"),
    ]:
        with pytest.raises(Unavailable, match=words):
            Database(replace(influx, **change), "example", line.site).write(["m f=1"], pytest.fail)

    family = [gateway := psutil.Process(line.gateway.popen.pid), *gateway.children()]
    held = {it.cmdline()[3]: SERVICE.keys() & it.environ().keys() for it in family[1:]}
    assert held == {"gateway.console": {"CONSOLE"}, "gateway.history.feed": {"HISTORY"}}
    line.said += [" ".join(it.cmdline()) for it in family]

    line.cli("user", "revoke", line.site, "boss")
    ending = "alarms/example.certificate_expiring"
    assert "web.pem" in line.bus.wait(ending, active=True)["details"]["reason"]
    line.authority.issue("web")
    (console,) = [it for it in family if "gateway.console" in it.cmdline()]
    before = console.cmdline()
    line.cli("reload", line.site, "--data", line.data)
    line.bus.wait(ending, active=False)
    assert '"revoked"' in line.command("zone.cut", "B", exits=1)
    assert not line.bus["zones/B"]["cut"] and line.bus["permits/S1"]["holders"] == ["boss"]
    wait_for(
        lambda: [
            body
            for user, body in journal(line.data, "rejected")
            if (user, body["why"]) == ("boss", "revoked")
        ]
    )
    wait_for(lambda: console.cmdline() != before and listening(line.console))
    assert line.ask("events").status == line.ask("login", user="boss", password=LOGIN).status == 401

    line.said.append(str(line.influxd.ask("SELECT * FROM /.*/", "example")))
    line.cli("backup", line.site, "--data", line.data, "--out", line.folder / "backup", env=SERVICE)
    line.gateway.stop()
    for words in (["journal"], ["report", "--out", line.folder / "report"]):
        line.cli(words[0], line.site, "--data", line.data, *words[1:], env=SERVICE)
    line.cli("check", line.site, "--json", env=SERVICE)
    line.cli("dashboards", line.site, "--out", line.folder / "grafana", env=SERVICE)

    tokens = [it["token"] for it in line.bus.all("replies/boss") if it["token"]]
    keys = [path.read_text().split("\n")[1] for path in (line.folder / "pki").glob("*.key")]
    basic = base64.b64encode(f"gw:{SERVICE['HISTORY']}".encode()).decode()
    secrets = [*SERVICE.values(), BOSS, LOGIN, basic, line.headers["Cookie"].partition("=")[2]]
    files = [it for it in line.folder.rglob("*") if it.is_file() and it.suffix != ".key"]
    outputs = {it: it.read_bytes() for it in files} | {"said": "".join(line.said).encode()}
    outputs["bus"] = repr([it for it in line.bus.history if it[0] != "replies/boss"]).encode()
    assert len(tokens) == 2 and b"station.release" in outputs[line.data / "journal.sqlite"]
    found = [
        (place, it)
        for it in secrets + tokens + keys
        for place in outputs
        if it.encode() in outputs[place]
    ]
    assert not found
