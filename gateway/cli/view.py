"""The line as a terminal shows it: plain when normal, and never colour alone."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gateway.alarms.life_cycle import SILENCED
from mappings.site import Site
from pasarela_bus import (
    Alarm,
    Device,
    Message,
    Permits,
    Proposals,
    Restrictions,
    Sequence,
    Station,
    Status,
    Subscriber,
    Train,
)

MAX_ALARMS = 12
URGENT, DOUBTFUL = "bold red", "bold yellow"

_SPANISH = {
    "Zone": "Zona", "Section": "Sección", "State": "Estado", "Traction": "Tracción",
    "Entry": "Entrada", "Causes": "Causas",
    "live": "con tensión", "dead": "sin tensión", "unknown": "desconocido",
    "allowed": "permitida", "reduced": "reducida",
    "permit": "permiso", "inhibited": "inhibida", "forbidden": "prohibida",
    "cut": "corte", "no CZ": "sin CZ", "No alarms.": "Sin alarmas.", "devices": "equipos",
    "monitor": "monitoreo", "shadow": "sombra", "control": "control", "more": "más",
    "REPLAY": "REPRODUCCIÓN", "Proposed": "Se propone", "Sequence": "Secuencia",
    "held": "retención", "skipped": "sin parada", "restricted": "restricciones",
    "cleared": "normalizada",
    "NO DATA: the gateway is silent. Treat every section as live.":
        "SIN DATOS: la pasarela no responde. Considere toda sección con tensión.",
}  # fmt: skip
_STYLES = {"dead": URGENT, "inhibited": URGENT, "forbidden": URGENT, "cut": URGENT}
_STYLES |= dict.fromkeys(("unknown", "reduced", "no CZ", "CUFS", "permit"), DOUBTFUL)


def view(site: Site, bus: Subscriber) -> RenderableType:
    heard = bus.last_heard()
    title = Text(site.about.name or site.id, "bold")
    if not bus.trusted or not isinstance(status := heard.get("status"), Status):
        warning = _say(site, "NO DATA: the gateway is silent. Treat every section as live.")
        return Group(title, Text(warning, "bold white on red"), sections(site, bus))
    if status.replay:
        when = datetime.fromtimestamp(status.replay / 1000, ZoneInfo(site.about.timezone))
        title.append(f" {_say(site, 'REPLAY')} {when:%Y-%m-%d %H:%M:%S} ", "bold white on blue")
    devices = [heard.get(f"devices/{id_}") for id_ in site.devices]
    linked = sum(isinstance(device, Device) and device.connected for device in devices)
    title.append(f" · {_say(site, status.mode)} · ", "not bold")
    title.append(
        f"{linked}/{len(devices)} {_say(site, 'devices')}",
        "not bold" if linked == len(devices) else DOUBTFUL,
    )
    alarms = [m for m in heard.values() if isinstance(m, Alarm) and m.state not in SILENCED]
    listed = [alarm for alarm in alarms if alarm.active or not alarm.acknowledged]
    # Alarms first: on a small screen it is the end that is cut off.
    return Group(title, _alarms(site, listed), *_notices(site, heard), sections(site, bus))


def sections(site: Site, bus: Subscriber) -> RenderableType:
    if not site.sections:
        return Text()
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0), header_style="underline")
    for header in ("Zone", "Section", "State", "Traction", "Regen.", "Entry"):
        table.add_column(_say(site, header), no_wrap=True)
    table.add_column(_say(site, "Causes"), overflow="fold")
    trusted, heard, shown = bus.trusted, bus.last_heard(), set()
    for id_ in dict.fromkeys([*site.main_line(), *site.sections]):
        zone, section = site.sections[id_].zone, bus.section(id_)
        label = Text(zone or "")
        if zone and trusted and zone not in shown:
            shown.add(zone)
            state = bus.zone(zone)
            marks = ["cut" if state.cut else "CZ" if state.cz else "no CZ", *["CUFS"] * state.cufs]
            label = Text(" ").join([label, *(_word(site, mark) for mark in marks)])
        words = (section.state, section.traction, section.regeneration, section.entry)
        causes = Text(", ".join(section.causes) if trusted else "")
        if isinstance(permits := heard.get(f"permits/{id_}"), Permits) and permits.holders:
            holders = Text(f": {', '.join(permits.holders)} ", DOUBTFUL)
            causes = Text.assemble(_word(site, "permit"), holders, causes)
        table.add_row(label, Text(id_), *(_word(site, word) for word in words), causes)
    return table


def _notices(site: Site, heard: Mapping[str, Message]) -> Iterator[Text]:
    """What the gateway proposes, the sequences that run, and what trains are told."""
    if isinstance(proposals := heard.get("proposals"), Proposals):
        for it in proposals.items:
            args = "".join(f" --arg '{k}={json.dumps(v)}'" for k, v in it.args.items())
            yield Text(
                f"{_say(site, 'Proposed')}: {it.text} ({it.action} {it.target}{args})", "bold"
            )
    marks: dict[str, list[str]] = {"held": [], "skipped": [], "restricted": []}
    for topic, message in heard.items():
        id_ = topic.partition("/")[2]
        if isinstance(message, Sequence) and message.state == "running":
            step = f"{message.done + 1}/{len(message.steps)} {message.steps[message.done]}"
            yield Text(f"{_say(site, 'Sequence')} {id_}: {step}", "bold")
        elif isinstance(message, Station | Train):
            marks["held"] += [id_] * message.hold
            marks["skipped"] += [id_] * (isinstance(message, Station) and message.skip)
        elif isinstance(message, Restrictions):
            marks["restricted"] += [f"{it.id} {it.kmh} km/h" for it in message.items]
    for mark, ids in marks.items():
        yield from [Text(f"{_say(site, mark).capitalize()}: {', '.join(ids)}", DOUBTFUL)] * bool(
            ids
        )


def _alarms(site: Site, active: list[Alarm]) -> RenderableType:
    if not active:
        return Text(_say(site, "No alarms."))
    lines = []
    for alarm in sorted(active, key=lambda a: (not a.active, a.priority, -(a.since or a.ts)))[
        :MAX_ALARMS
    ]:
        when = datetime.fromtimestamp(
            (alarm.since or alarm.ts) / 1000, ZoneInfo(site.about.timezone)
        )
        style = URGENT if alarm.priority == 1 else DOUBTFUL
        marks = "*" * (not alarm.acknowledged) + "1" * alarm.first
        ended = f" ({_say(site, 'cleared')})" * (not alarm.active)
        line = f"P{alarm.priority} {when:%H:%M:%S} {marks:2} {alarm.text}{ended}"
        lines.append(Text(line, style if alarm.active else ""))
    if len(active) > MAX_ALARMS:
        lines.append(Text(f"+{len(active) - MAX_ALARMS} {_say(site, 'more')}", DOUBTFUL))
    return Group(*lines)


def _say(site: Site, english: str) -> str:
    return _SPANISH.get(english, english) if site.about.language == "es" else english


def _word(site: Site, english: str) -> Text:
    style = _STYLES.get(english, "")
    return Text(_say(site, english).upper() if style else _say(site, english), style)
