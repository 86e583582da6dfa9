"""What can be done to a running simulator from outside."""

from collections.abc import Mapping
from typing import TypeVar

from mappings import cells
from mappings.points import NUMBERS, Point
from mappings.problems import Unusable, choose, nearest
from mappings.samples import CLOSED, OPEN, Value
from simulator.serving import Simulator

T = TypeVar("T")

ACTIONS = {
    "press": "STOP: press it, and leave it pressed",
    "release": "STOP: release it",
    "pulse": "STOP: press it and release it at once (a polled device may miss that)",
    "open": "SWITCH: open it by hand",
    "close": "SWITCH: close it by hand",
    "stick": "SWITCH: it takes orders, and does not move",
    "refuse": "SWITCH or POINT: its device refuses its orders",
    "set": "POINT VALUE: change what is true, such as a substation's being in service",
    "force": "POINT VALUE: it reports this, whatever is true",
    "invalid": "POINT: its device marks it as invalid",
    "down": "DEVICE: it closes its connections, and takes no more",
    "freeze": "DEVICE: it keeps its connections, and says nothing",
    "clock": "DEVICE SECONDS: its clock is wrong by so much",
    "mend": "SWITCH, POINT or DEVICE: end its faults",
    "show": "SWITCH or POINT: what is true of it",
}
_WITH_VALUE = ("set", "force", "clock")


async def inject(simulator: Simulator, action: str, target: str, text: str | None) -> Value | None:
    """Raises `Unusable`. Only `show` has a result."""
    site, plant = simulator.site, simulator.plant
    if action not in ACTIONS:
        raise Unusable(f'"{action}" is not an action.', choose(action, ACTIONS))
    if (action in _WITH_VALUE) != (text is not None):
        raise Unusable(f'"{action}" does not take that.', f"Write {action} {ACTIONS[action]}.")
    await simulator.catch_up()
    if action in ("press", "release", "pulse"):
        contact = _find(target, site.stops, "stop").point
        for pressed in {"press": [True], "release": [False], "pulse": [True, False]}[action]:
            plant.operate(contact, pressed)
    elif action in ("open", "close"):
        position = _find(target, site.switches, "switch").position
        plant.operate(position, OPEN if action == "open" else CLOSED)
    elif action == "stick":
        _find(target, site.switches, "switch")
        plant.stuck.add(target)
    elif action == "down":
        await _find(target, simulator.wires, "device").cut()
    elif action == "freeze":
        _find(target, simulator.wires, "device").freeze()
    elif action == "clock":
        _find(target, site.devices, "device")
        if abs(seconds := cells.number(str(text))) > 20 * 365 * 86400:
            raise Unusable("That is more than 20 years.", "Give fewer seconds.")
        simulator.clock_errors_ms[target] = round(1000 * seconds)
    elif action == "mend" and target in site.devices:
        simulator.clock_errors_ms.pop(target, None)
        await simulator.wires[target].mend()
    else:
        switches = {id_: site.points[switch.position] for id_, switch in site.switches.items()}
        point = _find(target, site.points | switches, "point or switch")
        if action == "show":
            return plant.values[point.id]
        await _at_point(simulator, action, point, text)
    await simulator.catch_up()
    simulator.stir()
    return None


async def _at_point(simulator: Simulator, action: str, point: Point, text: str | None) -> None:
    plant = simulator.plant
    if action == "set":
        plant.operate(point.id, _value(point, str(text)))
        return
    if action == "force":
        plant.force(point.id, _value(point, str(text)))
        return
    if action == "refuse":
        simulator.refusing.add(point.id)
        return
    if action == "invalid":
        simulator.invalid.add(point.id)
    else:
        simulator.invalid.discard(point.id)
        simulator.refusing.discard(point.id)
        plant.stuck -= {id_ for id_, s in plant.site.switches.items() if s.position == point.id}
        plant.force(point.id, None)
    await simulator.show(point.id, plant.reported(point.id))


def _find(id_: str, things: Mapping[str, T], what: str) -> T:
    if id_ not in things:
        near = nearest(id_, things)
        remedy = f'Did you mean "{near}"?' if near else "Use an id from the site."
        raise Unusable(f'There is no {what} "{id_}".', remedy)
    return things[id_]


def _value(point: Point, text: str) -> Value:
    value: Value = text
    if point.type == "bool":
        value = cells.truth(text)
    elif point.type in NUMBERS:
        value = cells.number(text)
    try:
        point.to_raw(value)
    except ValueError as error:
        raise Unusable(f"{error}.", "Give a value of that type.") from None
    return value
