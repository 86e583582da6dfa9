"""People who keep working, whatever fails: they cut, work under permits, and restore."""

import asyncio
import contextlib
import itertools
import random
import time
from collections import deque
from collections.abc import Callable

from benchmarks.faults.judges import Judges
from benchmarks.faults.onlooker import Payload
from benchmarks.faults.stage import Stage

REPLY_S = 4.0
RETRY_S = 0.3
REPLAY_S = 0.5


class Operator:
    def __init__(
        self, stage: Stage, judges: Judges, user: str, zones: list[str], seed: int
    ) -> None:
        self._stage, self._judges, self._user, self.zones = stage, judges, user, zones
        self._site, self._bus, self._plant = stage.site, stage.bus, stage.plant
        self._random = random.Random(f"{seed} {user}")
        self._waiting: dict[str, asyncio.Future[Payload]] = {}
        self._sent: deque[tuple[float, str]] = deque(maxlen=200)
        self._boot = ""
        self.doing = ""
        stage.bus.listeners.append(self._hear)

    async def work(self, enough: asyncio.Event, pause_s: float = 0) -> None:
        """The first job has every step. It ends with its zones in service."""
        replays = asyncio.create_task(self._replay())
        try:
            for job in itertools.count():
                await self._job(self._random.choice(self.zones), job)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(enough.wait(), pause_s + 0.01)
                    return
        finally:
            replays.cancel()

    async def _job(self, zone: str, job: int) -> None:
        def may(chance: float) -> bool:
            return self._random.random() < chance or not job

        stage, switches, bus = self._stage, self._site.switches, self._bus
        feeder = self._random.choice(
            [s for s in stage.feeders_of(zone) if switches[s].kind != "ITP"]
        )
        (section,) = set(switches[feeder].between).intersection(stage.sections_of(zone))
        limit = {"pk": self._site.sections[section].pk, "kmh": 25}
        await self.ask("restriction.set", f"{self._user}-{job}", args=limit)
        if stage.stops_of(zone) and may(0.75):
            await self.press(self._random.choice(stage.stops_of(zone)), zone)
        else:
            await self._insist(lambda: stage.is_cut(zone), "zone.cut", zone)
        await self._try_closing(feeder)
        if may(0.3):
            await self._close_by_hand(feeder, zone)
        await self._insist(lambda: self._shows(f"zones/{zone}", cut=False), "reset", zone)
        await self._try_closing(feeder)
        await self._give_cz(zone)
        if may(0.7):
            early = await self.step("switch.close", feeder)
            await self._insist(
                lambda: self._user in bus[f"permits/{section}"].get("holders", ()),
                "permit.issue",
                section,
            )
            if early.get("token"):
                await self.step("switch.close", feeder, confirm=early["token"])
            for _ in range(self._random.randint(1, 6)):
                await self._try_closing(feeder)
                await asyncio.sleep(RETRY_S)
        if may(0.4):
            for earth in self._earths(zone)[:1]:
                await self._insist(lambda it=earth: it in self._plant.closed, "switch.close", earth)
                await self._hand_back(zone)
                await self._try_closing(feeder)
        await self.restore(zone)

    async def press(self, stop: str, zone: str) -> None:
        """It stays pressed until the power is off."""
        self.doing = f"waiting for {stop} to cut {zone}"
        self._judges.on_press(stop, zone)
        self._stage.operate(point := self._site.stops[stop].point, True)
        while not self._stage.is_cut(zone):
            await asyncio.sleep(0.02)
        await asyncio.sleep(self._random.uniform(0, 0.5))
        self._stage.operate(point, False)

    async def _close_by_hand(self, feeder: str, zone: str) -> None:
        """T7, and a voltage that no gateway has ordered."""
        if ("cut", zone) in self._judges.standing:
            self.doing = f"waiting for {feeder}, closed by hand, to be opened"
            position = self._site.switches[feeder].position
            self._stage.operate(position, "closed")
            while self._plant.values[position] == "moving" and feeder not in self._plant.closed:
                await asyncio.sleep(0.02)
            self._judges.on_hand(feeder, zone)
            while ("cut", zone) in self._judges.standing and not self._stage.is_cut(zone):
                await asyncio.sleep(0.02)

    async def restore(self, zone: str) -> None:
        """From whatever state: a command that was given up for lost may have run after all."""
        plant, switches = self._plant, self._site.switches
        joining = {id_: it for id_, it in switches.items() if it.kind not in ("CC", "ITP")}
        feeders = joining.keys() & self._stage.feeders_of(zone)
        ends = {end for it in feeders for end in joining[it].between}
        own = [id_ for id_, it in joining.items() if ends.intersection(it.between)]  # T7's too
        while True:
            await self._hand_back(zone)
            for earth in plant.closed.intersection(self._earths(zone)):
                await self.ask("switch.open", earth)
            await self._give_cz(zone)
            for switch in own:
                reply = {} if switch in plant.closed else await self.ask("switch.close", switch)
                if reply.get("status") == "failed":
                    await self._try_permit(switch, zone)
            if plant.closed.issuperset(own):
                break
            await asyncio.sleep(RETRY_S)
        for id_, switch in switches.items():
            if zone in switch.guards and id_ not in plant.closed:
                await self.ask("switch.close", id_)  # refused while the other zone is off
        for item in self._bus["restrictions"].get("items", ()):
            if item["cause"] == self._user:
                await self.ask("restriction.lift", item["id"])
        if any(self._bus[f"stations/{it}"].get("hold") for it in self._site.stations):
            await self.ask("line.release", self._site.id)

    async def _try_permit(self, switch: str, zone: str) -> None:
        """After a closing that has failed, and may have closed."""
        for section in {*self._site.switches[switch].between} & {*self._stage.sections_of(zone)}:
            await self.ask("permit.issue", section)
        await self._hand_back(zone)

    async def _give_cz(self, zone: str) -> None:
        while not self._shows(f"zones/{zone}", cz=True):
            action = "reset" if self._bus[f"zones/{zone}"].get("cut") else "zone.authorize"
            if (await self.ask(action, zone)).get("status") != "done":
                await asyncio.sleep(RETRY_S)

    async def _hand_back(self, zone: str) -> None:
        for section in self._stage.sections_of(zone):
            await self._insist(
                lambda it=section: self._shows(f"permits/{it}", holders=[]),
                "permit.release",
                section,
            )

    async def _try_closing(self, switch: str) -> None:
        """One that must be refused, if anything stands in its way."""
        while guards := self._judges.in_the_way(switch):
            if reply := await self.ask("switch.close", switch):
                self._judges.on_tried(guards, reply)
                await self.ask("switch.open", switch)  # nothing but its id refuses a replay of this
                return

    def _earths(self, zone: str) -> list[str]:
        inside = set(self._stage.sections_of(zone))
        switches = self._site.switches.items()
        return [id_ for id_, it in switches if it.kind == "CC" and inside.intersection(it.between)]

    def _shows(self, topic: str, **fields: object) -> bool:
        said = self._bus[topic]
        return said.get("boot") == self._bus.trusted and said | fields == said

    async def _insist(self, achieved: Callable[[], bool], action: str, target: str) -> None:
        while not achieved():
            await self.ask(action, target)
            if not achieved():
                await asyncio.sleep(RETRY_S)

    async def ask(self, action: str, target: str, **claims: object) -> Payload:
        """With its second step. Empty if no answer came."""
        reply = await self.step(action, target, **claims)
        if reply.get("token"):
            return await self.step(action, target, confirm=reply["token"], **claims)
        return reply

    async def step(self, action: str, target: str, **claims: object) -> Payload:
        id_, token = self._stage.sign(self._user, action, target, **claims)
        self._waiting[id_] = answer = asyncio.get_running_loop().create_future()
        self._judges.on_command(id_, self._user, action, target, "confirm" in claims)
        self._bus.send(token)
        self._sent.append((time.monotonic(), token))
        for _ in range(round(REPLY_S * self._judges.slack / RETRY_S)):
            if (await asyncio.wait([answer], timeout=RETRY_S))[0] or not self._bus.trusted:
                break
        del self._waiting[id_]
        reply = answer.result() if answer.done() else {}
        why = [f"{it['code']} {it['subject']}" for it in reply.get("reasons", ())]
        self.doing = f"{action} {target}: {reply.get('status', 'no answer')} {why}"
        return reply

    def _hear(self, topic: str, message: Payload) -> None:
        if topic == f"replies/{self._user}" and message["status"] != "accepted":
            replayed = any(it["code"] in ("repeated", "stale") for it in message["reasons"])
            if (answer := self._waiting.get(message["id"])) and not (answer.done() or replayed):
                answer.set_result(message)
        elif topic == "status" and message["ready"] and message["boot"] != self._boot:
            self._boot = message["boot"]  # has it learnt what its predecessor ran?
            for token in self._recent()[-15:]:
                self._bus.send(token)

    def _recent(self) -> list[str]:
        return [token for at, token in self._sent if time.monotonic() - at < 12]

    async def _replay(self) -> None:
        chance = random.Random(self._user)
        while True:
            await asyncio.sleep(REPLAY_S)
            if recent := self._recent():
                self._bus.send(chance.choice(recent))
