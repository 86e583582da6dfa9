"""What must never happen, told from the plant, the bus and the commands that were sent.

Nothing here comes from the gateway's logic. Times are on a clock that stops while this process
is starved, since the plant then stands still too.
"""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from benchmarks.faults.onlooker import Payload
from benchmarks.faults.stage import Stage
from mappings.samples import Value

TICK_S = 0.05
NEWS_S = 1.0  # B2: for a change in the field to be on the bus, or an order to be in the field
SILENT_S = 5.0  # A3: for a link that has gone silent to be given up
LAG_S = 2.0  # T2: for a device that is late or silent to stop proving a section dead
TAKEOVER_S = 3.0  # A9
MAKE_WAY_S = 5.0  # for a leader without the field to give its seat to one that may have it

Guard: TypeAlias = tuple[str, str]  # what stands in the way of a closing, and where
LATE = "a latch that a successor did not show"
ENDED_BY = {
    "reset": "cut",
    "zone.authorize": "no CZ",
    "permit.release": "permit",
    "restriction.lift": "restriction",
}


@dataclass
class _Command:
    action: str
    target: str
    user: str
    at: float
    may_order: bool  # it is a second step, and no order has been put down to it
    offered_by: str  # the boot that answered its user's last first step
    offers: bool = False  # it is a first step, and was given a token
    ran: dict[str, set[tuple[str, int]]] = field(default_factory=lambda: defaultdict(set))


class Judges:
    def __init__(self, stage: Stage, slack: float = 1) -> None:
        """`slack` multiplies each time limit, for a machine that is starved."""
        self.slack, self.findings = slack, dict[tuple[str, str], str]()
        self.counts, self.worst = Counter[str](), defaultdict[str, float](float)
        self.last_ordered_by = ""  # a command's id
        self._stage, self._site, self._plant, self._bus = stage, stage.site, stage.plant, stage.bus
        self._ticked, self._clock = time.monotonic(), 0.0
        self._commands: dict[str, _Command] = {}
        self._offered_by: dict[str, str] = {}  # by user
        self._guards: dict[Guard, tuple[float, str]] = {}  # since when, and by which boot's word
        self._ended: dict[Guard, float] = {}  # when its end was last asked for
        self._asked: set[str] = set()  # zones whose cut was called for since their last reset
        self._uncut: dict[str, str] = {}  # by zone: the point that calls for its cut
        self._by_hand: set[str] = set()  # zones last fed by no gateway's order
        self._since: dict[tuple[str, str], float] = {}
        self._held_since: dict[str, tuple[float, float]] = {}  # a frozen device: from, to
        self._blind_at = -SILENT_S  # the last time that a way to the field was at fault
        self._leader = (stage.bus.trusted, stage.active)
        self._switch_at = {it.position: id_ for id_, it in stage.site.switches.items()}
        self._zone_at = {it.cz: id_ for id_, it in stage.site.zones.items()}
        stage.simulator.on_order = self._on_order
        stage.bus.listeners.insert(0, self._hear)

    @property
    def _now(self) -> float:
        return self._clock + min(time.monotonic() - self._ticked, 2 * TICK_S)

    def find(self, judge: str, subject: str, text: str) -> None:
        if (judge, subject) not in self.findings:
            self.findings[judge, subject] = text = f"{judge}: {subject} {text}"
            print(f"{time.time():.3f} FOUND {text}", flush=True)

    def verdict(self) -> int:
        """Prints the longest times and the findings. Returns the exit code."""
        for name, seconds in sorted(self.worst.items()):
            print(f"{seconds:>7.2f} s  at the longest: {name}")
        print(f"\n{len(self.findings)} findings", *self.findings.values(), sep="\n")
        return bool(self.findings)

    @property
    def standing(self) -> set[Guard]:
        return {*self._guards}

    def on_press(self, stop: str, zone: str) -> None:
        self.counts["stops pressed"] += 1
        self._asked.add(zone)
        self._uncut[zone] = self._site.stops[stop].point

    def on_hand(self, switch: str, zone: str) -> None:
        self.counts["feeders closed by hand under a cut"] += 1
        self._uncut[zone] = self._site.switches[switch].position
        self._by_hand.add(zone)

    def on_tried(self, guards: list[Guard], reply: Payload) -> None:
        if reply["status"] == "refused":
            self.counts.update({f"closings refused under {kind}" for kind, _ in guards})

    def on_command(self, id_: str, user: str, action: str, target: str, confirms: bool) -> None:
        self.counts["commands sent"] += 1
        offered_by = self._offered_by.get(user, "")
        self._commands[id_] = _Command(action, target, user, self._now, confirms, offered_by)
        if action == "zone.cut":
            self._asked.add(target)
        elif confirms and action in ENDED_BY:
            self._guards.pop(guard := (ENDED_BY[action], target), None)
            self._ended[guard] = self._now
            if action == "reset":
                self._asked.discard(target)

    def in_the_way(self, switch: str) -> list[Guard]:
        return [guard for guard in self._guards_of(switch) if guard in self._guards]

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self._clock, self._ticked = self._now, time.monotonic()
            self._follow_the_field()
            self._judge_stops()
            self._judge_dead()
            self._judge_memory()
            for member in self._stage.members:
                if member.meant_to_run and (code := member.popen.poll()) is not None:
                    self.find("crash", member.name, f"ended with {code}:\n{member.output[-3000:]}")
                    member.begin()

    def _hear(self, topic: str, message: Payload) -> None:
        kind, _, subject = topic.partition("/")
        if kind == "replies" and (command := self._commands.get(message["id"])):
            self._on_reply(command, message)
        elif kind == "zones" and message["cut"] and subject in self._asked:
            for guard in ("cut", subject), ("no CZ", subject):
                self._guards.setdefault(guard, (self._now, message["boot"]))
        elif kind == "status" and self._bus.trusted not in ("", self._leader[0]):
            active = self._stage.active
            self.counts["takeovers" if active is not self._leader[1] else "returns"] += 1
            self._leader = (self._bus.trusted, active)

    def _on_reply(self, command: _Command, reply: Payload) -> None:
        status, boot, codes = reply["status"], reply["boot"], {r["code"] for r in reply["reasons"]}
        if status == "refused":
            self.counts["replays refused"] += "repeated" in codes
            if boot == command.offered_by and not codes & {"repeated", "stale"}:
                command.may_order = False
            return
        if status == "confirm":  # it runs nothing, and its token needs a new signature
            self.counts["first steps answered twice"] += command.offers
            self._offered_by[command.user], command.offers = boot, True
            return
        answers = command.ran["ended" if status in ("done", "failed") else status]
        answers.add((boot, reply["seq"]))
        if len(answers) > 1 or len({it for each in command.ran.values() for it, _ in each}) > 1:
            what = f"{command.action} {command.target}"
            self.find("run twice", reply["id"], f"({what}) was answered {dict(command.ran)}")
        self.counts["commands done"] += status == "done"
        kind = {"permit.issue": "permit", "restriction.set": "restriction"}.get(command.action)
        guard = (kind or "", command.target)
        if kind and status == "done" and command.at > self._ended.get(guard, -1):
            self.counts[f"{kind}s granted"] += 1
            self._guards[guard] = (self._now, boot)
            if kind == "permit" and self._is_fed(self._island(command.target)):
                self.find("wrong dead", command.target, "is fed, and a permit was granted on it")

    def _follow_the_field(self) -> None:
        site, plant, now = self._site, self._plant, self._now
        for id_, switch in site.switches.items():
            if switch.kind == "CC" and id_ in plant.closed:
                self._guards.setdefault(("earth", id_), (now, ""))
            elif switch.kind == "CC":
                self._guards.pop(("earth", id_), None)
        for device, outage in plant.outages.items():
            if outage == "freeze":
                began, ended = self._held_since.get(device, (now, now))
                self._held_since[device] = (began if now - ended < NEWS_S else now, now)
        voltmeters = {site.points[it.voltage].device for it in site.sections.values()}
        if voltmeters & plant.outages.keys() or any(it.field.trouble for it in self._stage.members):
            self._blind_at = now

    def _on_order(self, point: str, value: Value) -> None:
        self._follow_the_field()
        switch, zone = self._switch_at.get(point), self._zone_at.get(point)
        earths = switch and self._site.switches[switch].kind == "CC"
        if switch and value == "closed":
            self.counts["closings"] += 1
            self._by_hand -= {zone for kind, zone in self._guards_of(switch) if kind == "cut"}
            self._judge_order(point, "switch.close", switch, [*self._guards_of(switch)])
            if earths and self._is_fed(self._island(self._earthed_by(switch))):
                self.find("unsafe closing", switch, "earthed a section that is fed")
        elif switch and earths:
            self._judge_order(point, "switch.open", switch, [("permit", self._earthed_by(switch))])
        elif zone and value:
            self._judge_order(point, "zone.authorize", zone, [("cut", zone)])

    def _judge_order(self, point: str, action: str, target: str, guards: list[Guard]) -> None:
        """A guard binds if it stood when the command was sent, or well before the order left."""
        began, ended = self._held_since.get(self._site.points[point].device, (0, -NEWS_S))
        left = began if self._now - ended < NEWS_S else self._now
        for id_, command in reversed(self._commands.items()):
            if command.may_order and (command.action, command.target) == (action, target):
                command.may_order, self.last_ordered_by = False, id_
                break
        else:
            self.find("unsafe closing", target, f"was ordered ({action}) with no command")
            return
        if left - command.at > 15 * self.slack:
            self.find("unsafe closing", target, f"came {left - command.at:.0f} s after its command")
        for guard in guards:
            if guard not in self._guards:
                continue
            if self._guards[guard][0] < max(command.at, left - NEWS_S * self.slack):
                self.find("unsafe closing", target, f"was ordered ({action}) under {guard}")
            else:
                self.counts["orders that crossed a cut or a permit on their way"] += 1

    def _guards_of(self, id_: str) -> Iterator[Guard]:
        site, switch = self._site, self._site.switches[id_]
        if switch.kind == "CC":
            return
        unfed = (it for it in map(self._island, switch.between) if not self._is_fed(it))
        for node in set(switch.between).union(*unfed) & site.sections.keys():
            yield "permit", node
            if zone := site.sections[node].zone:
                yield from (("cut", zone), ("no CZ", zone))
            yield from (("earth", cc) for cc, it in site.switches.items() if node in it.between)
        yield from (("cut", zone) for zone in switch.guards)

    def _island(self, node: str) -> set[str]:
        joints = [set(self._site.switches[it].between) - {"earth"} for it in self._plant.closed]
        island = {node}
        while more := set().union(*(it for it in joints if it & island)) - island:
            island |= more
        return island

    def _is_fed(self, island: set[str]) -> bool:
        return not island.isdisjoint(self._site.substations)

    def _earthed_by(self, switch: str) -> str:
        return next(it for it in self._site.switches[switch].between if it != "earth")

    def _lasted(self, what: str, subject: str, holds: object) -> float:
        if not holds:
            self._since.pop((what, subject), None)
            return 0
        seconds = self._now - self._since.setdefault((what, subject), self._now)
        self.worst[what] = max(self.worst[what], seconds)
        return seconds

    def _judge_stops(self) -> None:
        site, stage = self._site, self._stage
        reaching = [not it.field.trouble for it in stage.members if it.awake]
        for zone, point in [*self._uncut.items()]:
            if stage.is_cut(zone):
                del self._uncut[zone]
            points = [point, *(site.switches[it].position for it in stage.feeders_of(zone))]
            seen = zone in self._uncut and any(reaching)
            seen = (
                seen and not {site.points[it].device for it in points} & stage.plant.outages.keys()
            )
            for what, holds, limit in (
                ("a stop uncut, in reach of each gateway", seen and all(reaching), 0),
                ("a stop uncut, in reach of some gateway", seen, MAKE_WAY_S + NEWS_S),
            ):
                if self._lasted(what, zone, holds) > (limit + SILENT_S + TAKEOVER_S) * self.slack:
                    self.find("uncut", zone, f"is still fed after {point}: {what}")

    def _judge_dead(self) -> None:
        blind = self._now - self._blind_at < SILENT_S
        for id_, section in self._site.sections.items():
            said = self._bus.trusted and self._bus[f"sections/{id_}"].get("state") == "dead"
            wrong = said and self._plant.values[section.voltage] >= 50
            self.counts["looks at a dead section"] += bool(said)
            unknowable = blind and section.zone in self._by_hand
            for what, holds, limit in (
                ("dead with voltage", wrong and not unknowable, NEWS_S),
                ("dead with voltage, fed by hand behind a bad link", wrong, LAG_S + NEWS_S),
            ):
                if self._lasted(what, id_, holds) > limit * self.slack:
                    self.find("wrong dead", id_, f"is {what}")

    def _judge_memory(self) -> None:
        """What one gateway has granted or latched, its successor must show."""
        bus, boot = self._bus, self._bus.trusted
        for (kind, subject), (since, granted_by) in [*self._guards.items()]:
            if kind in ("earth", "no CZ"):
                continue
            topic = {"cut": f"zones/{subject}", "permit": f"permits/{subject}"}.get(kind)
            said, what = bus[topic or "restrictions"], f"{kind} {subject} of {granted_by}"
            items = [it["id"] for it in said.get("items", ())]
            shown = said.get("cut") or said.get("holders") or subject in items
            missing = said.get("boot") == boot != granted_by and not shown
            if self._lasted(LATE, f"{what} {since}", missing) > NEWS_S * self.slack:
                self.find("forgotten", what, f"is not in {boot}")
                del self._guards[kind, subject]
