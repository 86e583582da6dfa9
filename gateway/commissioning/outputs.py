"""The test of one output. It is ordered through the running gateway, under its interlocks."""

import time
from typing import Any, NamedTuple

from gateway.commands.client import Client
from gateway.commissioning.diagnosis import Finding
from gateway.commissioning.hands import Hands, Skip
from gateway.commissioning.inputs import DISCRETE, Pairs, opposite
from gateway.commissioning.observer import Observer
from mappings.points import Point
from mappings.reserved import reserved_points
from mappings.samples import CLOSED, Value
from mappings.site import Site
from pasarela_bus import Reply


class _Way(NamedTuple):
    """The commands that turn an output off and on."""

    off: str
    on: str
    target: str


class Outputs:
    def __init__(self, site: Site, seen: Observer, hands: Hands, client: Client) -> None:
        self._site, self._seen, self._hands, self._client = site, seen, hands, client
        self._reserved = reserved_points(site)
        self._ways = {
            it.position: _Way("switch.open", "switch.close", id_)
            for id_, it in site.switches.items()
        }
        cufs = {id_: _Way("zone.cufs_off", "zone.cufs_on", id_) for id_ in site.zones}
        self._ways |= {zone.cufs: cufs[id_] for id_, zone in site.zones.items() if zone.cufs}
        for id_, station in site.stations.items():
            self._ways |= dict.fromkeys(
                station.dbo_lamps, _Way("station.release", "station.hold", id_)
            )
            if zone := site.station_zone(id_):
                self._ways |= dict.fromkeys(station.cufs_lamps, cufs[zone])

    def test(self, point: Point) -> tuple[Finding, Pairs]:
        """There and back, with a confirmation of its own for each."""
        if point.id in self._reserved and point.id not in self._ways:
            return Finding("by the logic"), []
        if (first := self._seen.values.get(point.id)) is None:
            return Finding("unreadable", self._seen.flags.get(point.id, "")), []
        pairs = Pairs()
        for value in (
            opposite(first) if point.type in DISCRETE else self._hands.setting(point, first),
            first,
        ):
            self._seen.forget()
            try:
                reply = self._order(point, value)
            except Skip as skip:
                skip.left_changed = bool(pairs)
                raise
            reasons = " ".join(reason.text for reason in reply.reasons)
            if reply.status == "refused" or any(it.rule == "G6" for it in reply.reasons):
                return Finding("left changed" if pairs else "barred", reasons), pairs
            give_up = (
                time.monotonic() + (reply.status == "done") * self._site.rules.feedback_ms / 1000
            )
            written = point.from_raw(point.to_raw(value))
            while self._seen.values[point.id] != written and time.monotonic() < give_up:
                time.sleep(0.01)
            pairs.append((value, self._seen.values[point.id]))
            # A deadband may keep a set point off the bus; the gateway has compared it itself.
            if reply.status != "done" or (point.type in DISCRETE and pairs[-1][1] != written):
                outputs = (self._site.points[id_] for id_ in self._seen.moved() if id_ != point.id)
                others = [it.id for it in outputs if it.orderable and it.type == point.type]
                wrong = others and (reply.status != "done" or point.id not in self._ways)
                if wrong:
                    return Finding("wrong output", ", ".join(others)), pairs
                return Finding("no way back" if len(pairs) == 2 else "no action"), pairs
        return Finding(), pairs

    def _order(self, point: Point, value: Value) -> Reply:
        action, target = "point.write", point.id
        args: dict[str, Any] = {"value": value}
        if way := self._ways.get(point.id):
            action, target, args = way.on if value in (True, CLOSED) else way.off, way.target, {}
        *_, shown = self._client.send(action, target, args | {"preview": True})
        if shown.status == "refused":
            return shown
        if not self._hands.allows(point, [effect.text for effect in shown.effects]):
            raise Skip
        *_, reply = self._client.send(action, target, args)
        if reply.token and reply.effects == shown.effects:
            *_, reply = self._client.send(action, target, args, reply.token)
        elif reply.token:  # the line has changed since they agreed
            return self._order(point, value)
        return reply
