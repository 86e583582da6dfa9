"""A simulated site with a real gateway on it, each a process."""

import contextlib
import json
import time
import uuid
from dataclasses import dataclass

import jwt

from gateway.commands.users import add_user
from gateway.journal.reader import Reader
from simulator import control
from simulator.copies import free_port, write_copy
from tests.support.bus import Bus
from tests.support.servers import Gateway, Simulator
from tests.support.sites import edit_site, load
from tests.support.waiting import wait_for

ROLES = ("supervisor", "dispatcher", "controller", "maintainer", "viewer")  # a user of each name


def journal(data, *kinds):
    """The records of these kinds, each as its subject and body."""
    with contextlib.closing(Reader(data)) as reader:
        records = reader.select(0, where=f"kind IN ({','.join('?' * len(kinds))})", arguments=kinds)
    return [(r.subject, json.loads(r.body)) for r in records]


def codes(reply):
    return reply["status"], {reason["code"] for reason in reply["reasons"]}


@dataclass
class Line:
    site: object
    simulator: Simulator
    gateway: Gateway
    bus: Bus

    def inject(self, *words):
        return control.send(self.site.folder, *words)

    def open_switches(self):
        feeders = [id_ for id_, switch in self.site.switches.items() if switch.kind != "CC"]
        return {id_ for id_ in feeders if self.inject("show", id_) != "closed"}

    def key(self, user):
        return self.site.folder.parent / f"{user}.key"

    def sign(self, action, target, user="supervisor", signer=None, **claims):
        """As any other program would, from the contract. Returns the id and the token."""
        usual = {"jti": uuid.uuid4().hex, "sub": user, "aud": self.site.id, "iat": int(time.time())}
        claims = usual | {"action": action, "target": target} | claims
        return claims["jti"], jwt.encode(claims, self.key(signer or user).read_bytes(), "EdDSA")

    def send(self, token, retain=False):
        self.bus.client.publish(f"{self.site.id}/commands", token, 1, retain)

    def replies(self, id_):
        return [
            p
            for topic, p, _ in list(self.bus.history)
            if topic.startswith("replies/") and p["id"] == id_
        ]

    def step(self, action, target, user="supervisor", **claims):
        """One command, and the reply that ends it."""
        id_, token = self.sign(action, target, user, **claims)
        before = len(self.replies(id_))
        self.send(token)
        return wait_for(
            lambda: [r for r in self.replies(id_)[before:] if r["status"] != "accepted"]
        )[0]

    def command(self, action, target, user="supervisor", **claims):
        """With its second step, if it is asked for."""
        reply = self.step(action, target, user, **claims)
        return self.step(action, target, user, confirm=reply["token"]) if reply["token"] else reply

    def do(self, *words, **claims):
        reply = self.command(*words, **claims)
        assert reply["status"] == "done", reply

    def restart(self):
        self.gateway.kill()
        self.bus.wait("status", online=False)
        self.gateway.start()
        return self.bus.wait("status", ready=True)["boot"]

    def journal(self, *kinds):
        return journal(self.gateway.data, *kinds)


@contextlib.contextmanager
def running_line(name, tmp_path, mosquitto, influxd=None, reporting=False, **tables):
    """With no `mosquitto`, on the embedded broker. With `reporting`, its trains report."""
    tables.setdefault("console", None)
    port = mosquitto.port if mosquitto else free_port()
    tables |= (
        {"mqtt": {"url": mosquitto.url}}
        if mosquitto
        else {"broker": {"listen": f"127.0.0.1:{port}"}}
    )
    if influxd:
        tables["influxdb"] = {"url": influxd.url}
    site = load(write_copy(load(name), tmp_path / "site", **tables))
    # On a starved machine every device lags, and refusals would gain reasons.
    edit_site(
        site.folder, lambda it: [d.setdefault("lag_ms", 60_000) for d in it["devices"].values()]
    )
    for role in ROLES:
        add_user(load(site.folder), role, role, tmp_path / f"{role}.key")
    add_user(load(site.folder), "cbtc", "cbtc", key := tmp_path / "cbtc.key")
    site = load(site.folder)
    with (
        Simulator(site.folder, *["--cbtc", "cbtc", "--key", key] * reporting) as simulator,
        Gateway(site.folder, tmp_path / "data") as gateway,
        Bus(port, site.id) as bus,
    ):
        bus.wait("status", ready=True)
        for section in site.sections:
            bus.wait(f"sections/{section}", state="live", regeneration="allowed")
        yield Line(site, simulator, gateway, bus)
