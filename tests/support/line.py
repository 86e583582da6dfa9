"""A simulated site with a real gateway on it, each a process."""

import contextlib
import json
from dataclasses import dataclass

from gateway.journal import store
from simulator import control
from simulator.copies import write_copy
from tests.support.bus import Bus
from tests.support.servers import Gateway, Simulator
from tests.support.sites import load


def journal(data, *kinds):
    """The records of these kinds, each as its subject and body."""
    with contextlib.closing(store.open_for_reading(data)) as db:
        records = store.records_after(db, 0, 10**7)
    return [(r.subject, json.loads(r.body)) for r in records if r.kind in kinds]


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

    def journal(self, *kinds):
        return journal(self.gateway.data, *kinds)


@contextlib.contextmanager
def running_line(name, tmp_path, mosquitto, influxd=None, **tables):
    tables["mqtt"] = {"url": mosquitto.url}
    if influxd:
        tables["influxdb"] = {"url": influxd.url}
    site = load(write_copy(load(name), tmp_path / "site", **tables))
    with (
        Simulator(site.folder) as simulator,
        Bus(mosquitto.port, site.id) as bus,
        Gateway(site.folder, tmp_path / "data") as gateway,
    ):
        bus.wait("status", ready=True)
        for section in site.sections:
            bus.wait(f"sections/{section}", state="live", regeneration="allowed")
        yield Line(site, simulator, gateway, bus)
