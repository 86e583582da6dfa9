"""`python planted.py BUG ...` is `pasarela ...` with a bug, for the fault run to find."""

import contextlib
import os
import runpy
import sys

from gateway.bus.lane import Lane
from gateway.cli import main
from gateway.commands.gate import Gate
from gateway.history import influx, lines
from gateway.journal import store
from gateway.journal.writer import Journal
from gateway.service import crew
from logic_traccion import closing, cuts
from logic_traccion.refusals import Reason
from protocols.link import Link


def around(owner, name):
    """The decorated function takes the place of another, which it is given first."""
    real = getattr(owner, name)
    return lambda new: setattr(owner, name, lambda *args, **more: new(real, *args, **more))


def closes_under_a_permit():
    @around(closing, "_reasons_not_to_energise")
    def _(real, line, node):
        return (it for it in real(line, node) if Reason.PERMIT not in it)


def stays_dead():
    @around(Lane, "publish")
    def _(real, lane, topic, *rest):
        last = lane._latest.get(topic)
        if not last or getattr(last.message, "state", "") != "dead":
            real(lane, topic, *rest)


def believes_a_silent_switch():
    Link._doubt = lambda link, point: None


def ignores_stops():
    cuts.cut_on_stop = lambda line, stop: None


def forgets_used_ids():
    @around(Gate, "__init__")
    def _(real, gate, site, journal, refuse):
        journal.used = type(journal.used)()
        real(gate, site, journal, refuse)


def forgets_latches():
    Journal.kept_under = lambda journal, prefix: {}


def drops_what_influxdb_missed():
    @around(influx.Database, "write")
    def _(real, *arguments):
        with contextlib.suppress(influx.Unavailable):
            real(*arguments)


def feeds_all_again_beside_itself():
    around(lines, "stamp")(lambda real, *arguments: real(*arguments) + os.getpid() % 1000)
    if sys.argv[1] == "gateway.history.feed":
        with contextlib.suppress(OSError):
            os.remove(f"{sys.argv[2]}/{store.CURSOR}")


def subscribes_once():
    @around(Lane, "_accepted")
    def _(real, lane, client):
        real(lane, client)
        if any(topic.endswith("/commands") for topic in lane.subscriptions):
            lane.subscriptions = {}


if __name__ == "__main__":
    globals()[bug := sys.argv.pop(1)]()
    crew.module_command = lambda *words: [sys.executable, "-P", __file__, bug, *words]
    if sys.argv[1].startswith("gateway."):
        runpy.run_module(sys.argv.pop(1), run_name="__main__")
    else:
        main()
