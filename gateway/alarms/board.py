"""Turns conditions into alarms, and keeps the bus and the journal right about them."""

import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec

from gateway.alarms.catalogue import KINDS
from mappings.loader import THINGS
from mappings.samples import now_ms
from mappings.site import Site
from pasarela_bus import Alarm

log = logging.getLogger(__name__)


class Board:
    """An alarm is published once it has been active, in this run or an earlier one."""

    def __init__(
        self, site: Site, emit: Callable[[str, Alarm], None], acknowledged: Iterable[str]
    ) -> None:
        """`acknowledged` were so when the last run ended, and stay so if they come back (G3)."""
        self._acknowledged = set(acknowledged)
        self._language, self._emit = site.about.language, emit
        self._names = {site.id: site.about.name}
        self._names |= {id_: device.description for id_, device in site.devices.items()}
        self._names |= {
            id_: point.description
            for id_, point in site.points.items()
            if point.orderable or id_ in site.used_points
        }
        for table in THINGS:
            self._names |= {
                id_: getattr(it, "name", "") for id_, it in getattr(site, table).items()
            }
        self._shown: dict[str, Alarm] = {}

    def set(self, id_: str, active: bool, details: Mapping[str, Any], show: bool = False) -> None:
        """`show` publishes it even if it has never been active."""
        before = self._shown.get(id_)
        if not (active or before or show):
            return
        details = dict(details) if active or not before else before.details
        if before and (before.active, before.details) == (active, details):
            return
        subject, _, name = id_.rpartition(".")
        kind = KINDS[name]
        words = kind.es if self._language == "es" else kind.en
        known_as = self._names.get(subject)
        self._shown[id_] = alarm = Alarm(
            ts=now_ms(),
            active=active,
            acknowledged=id_ in self._acknowledged if active else not before or before.acknowledged,
            priority=kind.priority,
            text=words.text.format(name=f"{known_as} ({subject})" if known_as else subject),
            guidance=words.guidance,
            details=details,
        )
        self._acknowledged.discard(id_)
        self._emit(id_, alarm)
        if active and not (before and before.active):
            why = details.get("reason") or ", ".join(details.get("causes", ()))
            log.warning("%s%s", alarm.text, f": {why}" if why else "")
        elif not active and before and before.active:
            log.warning(
                "%s: %s", "Normalizado" if self._language == "es" else "Cleared", alarm.text
            )

    def knows(self, id_: str) -> bool:
        return id_ in self._shown

    def acknowledge(self, id_: str) -> None:
        if not (alarm := self._shown[id_]).acknowledged:
            self._shown[id_] = msgspec.structs.replace(alarm, acknowledged=True)
            self._emit(id_, self._shown[id_])

    def inherit(self, id_: str) -> None:
        """An earlier run left this alarm active. Unless it is raised here, say that it is not."""
        if id_ not in self._shown and id_.rpartition(".")[2] in KINDS:
            self.set(id_, False, {}, show=True)
