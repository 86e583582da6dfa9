"""Who is active: the gateway that keeps writing `beat`, each time over its own last write.

etcd's own leases last 2 s at least and end up to 0.5 s late, which leaves no time to take over.
Here each side times itself: the leader is sure for less long than a standby waits.
"""

import asyncio
import contextlib
import logging
import math
import time
import uuid
from collections.abc import Callable
from typing import Any

import msgspec
from paho.mqtt.client import MQTTMessage

from gateway.bus.lane import Lane
from gateway.bus.publisher import broker_address
from gateway.journal.writer import Journal
from gateway.standby import witness
from gateway.standby.etcd import Answer, Etcd, NoAnswer
from gateway.standby.seat import Duties, Seat
from gateway.standby.shared import IN_DOUBT, Shared, Unshared, likeness, pack, unpack
from gateway.standby.witness import RANKS, Standing, Testimony, Witness
from mappings.site import Site
from pasarela_bus import Status

log = logging.getLogger(__name__)

BEAT_S = 0.25
SURE_S = 1.25  # from the sending of a beat that etcd took
TAKE_S = 1.5  # for which a standby must see no beat
LOOK_S = 0.1
GATHER_S = 0.01  # between beats, at least
FROZEN_S, HUSH_S = 1.0, 0.4
PRESENT_S, ABSENT_S = 1.0, 5.0  # a standby's own beat, and its silence before an alarm
UNFIT_S = 5.0  # without the broker or the field, before a leader makes way
COMPACT_S = 300.0
USED_KEYS = 300


class _Beat(msgspec.Struct):
    holder: str  # empty once it has resigned
    history: str
    epoch: int
    batches: int = 0  # of used ids


class _Presence(Unshared, kw_only=True):
    likeness: str
    has_bus: bool
    trouble: str  # of its journal


def _now() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)  # it goes on while the machine is suspended


class Election(Seat):
    def __init__(self, site: Site, journal: Journal) -> None:
        assert site.standby
        self._me, self._journal = uuid.uuid4().hex[:12], journal
        self._etcd = Etcd(site.standby, site.folder, f"pasarela/{site.id}/")
        self._shared = Shared(journal)
        self._witness = Witness(self._shared, self._me)
        self.ear = Lane("standby", self._me, broker_address(site))
        self.ear.subscriptions[f"{site.id}/{witness.TOPIC}"] = self._witness.hear
        self.ear.subscriptions[f"{site.id}/status"] = self._on_status
        self._on_stranger: Callable[[str], None] = lambda boot: None
        self._held: _Beat | None = None  # as we last wrote it, while we take it to be ours
        self._seen: _Beat | None = None  # as we last read it
        self._revision = self._mirrored = 0  # of the beat; of all that the journal has taken
        self._looked_at = self._unchanged_since = self._sure_until = -math.inf
        self._alive_at, self._hushed_until = _now(), -math.inf
        self._presence: _Presence | None = None
        self._present = (0, -math.inf)  # the revision of the standby's key, and since when
        self._trouble = ""
        self._unready_until = -math.inf
        self._waiters: list[asyncio.Future[None]] = []
        self._wanted = asyncio.Event()
        self._shared.on_change = self._wanted.set
        self.describe(site)

    def describe(self, site: Site) -> None:
        self._site, self._likeness = site, likeness(site)

    @property
    def sure(self) -> bool:
        return _now() < self._sure_until

    @property
    def elected(self) -> bool:
        return self._held is not None

    def hushed(self) -> bool:
        now = _now()
        if now - self._alive_at > FROZEN_S:
            self._hushed_until = max(self._hushed_until, now + HUSH_S)
        self._alive_at = now
        return now < self._hushed_until and not self.sure

    async def share(self, timeout_s: float, permissive: bool = False) -> bool:
        if not self.sure:
            return False
        if permissive:
            self._shared.note(epoch=self._shared.mark.confirmed + 1)
        self._waiters.append(taken := asyncio.get_running_loop().create_future())
        self._wanted.set()
        await asyncio.wait([taken], timeout=timeout_s)
        return not taken.cancel() and self.sure

    async def aclose(self) -> None:
        await self._etcd.close()

    async def stand_by(self, on_standby: Callable[[], None]) -> None:
        """Mirror the active gateway until it is our turn: elected, or with no sign of any other."""
        began, told_at, told, first, announced = _now(), -math.inf, None, 0, False
        while not self._held:
            if await self._look(mirror=True):
                if self._is_vacant() and _now() >= self._unready_until:
                    await self._claim()
                    continue
                first = first or self._revision
                if not announced and self._revision != first:
                    announced = True
                    on_standby()
                unshared = self._shared.unshared
                presence = _Presence(
                    unshared.epoch,
                    unshared.latches,
                    likeness=self._likeness,
                    has_bus=self.ear.connected,
                    trouble=self._journal.trouble,
                )
                if presence != told or _now() > told_at + PRESENT_S:
                    with contextlib.suppress(NoAnswer):
                        await self._etcd.write({"standby": msgspec.json.encode(presence)})
                        told, told_at = presence, _now()
            elif (
                _now() - max(began, self._looked_at) > TAKE_S
                and time.monotonic() - self._witness.heard_at > TAKE_S
            ):
                break
            await asyncio.sleep(LOOK_S)
        heard = self._witness.last
        self._shared.take_used(heard.used if heard else [])
        self._shared.take_on(self._site, *filter(None, (heard, self._presence)))
        self._alive_at, self._hushed_until, self._presence = _now(), -math.inf, None

    async def serve(self, boot: str, duties: Duties) -> bool:
        """For as long as we are to be active. True if another now is: we must say no more."""
        ended: asyncio.Future[bool] = asyncio.get_running_loop().create_future()

        def end(replaced: bool) -> None:
            if replaced:
                self._held, self._sure_until, self._hushed_until = None, -math.inf, math.inf
            if not ended.done():
                ended.set_result(replaced)

        def on_rival(rival: Testimony) -> None:
            theirs, ours = RANKS.index(rival.standing), RANKS.index(self._standing())
            if not self.sure and (theirs, rival.gateway) > (ours, self._me):
                end(True)

        async def work() -> None:
            end(await (self._lead(duties) if self._held else self._stand_in()))

        self._witness.on_rival = on_rival
        self._on_stranger = lambda theirs: duties.say_again() if theirs != boot else None
        if self._seen and self._seen.holder not in ("", self._me) and self._held:
            duties.happened("taken_over", {})
        try:
            async with asyncio.TaskGroup() as tasks:
                running = [tasks.create_task(it) for it in (work(), self._testify(duties))]
                await ended
                for task in running:
                    task.cancel()
            return ended.result()
        finally:
            self._witness.on_rival, self._on_stranger = lambda _: None, lambda _: None

    async def leave(self, resign: bool) -> None:
        """Once the gateway is out of service. With `resign`, a standby need not wait."""
        if resign and self._held:
            with contextlib.suppress(NoAnswer):
                for _ in range(2):  # a beat may have been cut off on its way
                    if (await self._beat(holder="")).done:
                        break
            self._held = None
        self._sure_until, self._mirrored = -math.inf, 0
        self._shared.used.clear()
        self._shared.watch(False)

    def _standing(self) -> Standing:
        return "sure" if self.sure else "unsure" if self._held else "unelected"

    def _on_status(self, message: MQTTMessage) -> None:
        """A predecessor's last words, or its will, replace ours among the retained messages."""
        with contextlib.suppress(ValueError, msgspec.DecodeError):
            if not message.retain and self.sure:
                self._on_stranger(msgspec.json.decode(message.payload, type=Status).boot)

    async def _look(self, mirror: bool) -> bool:
        asked = _now()
        try:
            answer = await self._etcd.read("beat", self._mirrored if mirror else 2**62)
        except NoAnswer as error:
            self._note_trouble(str(error))
            return False
        self._note_trouble("")
        entry = answer.entries.get("beat")
        revision, self._seen = entry.mod_revision if entry else 0, _beat_of(answer)
        # While etcd did not answer, the leader could not beat.
        if revision != self._revision or max(asked - self._looked_at, _now() - asked) > 2 * BEAT_S:
            self._unchanged_since = _now()
        self._revision, self._looked_at = revision, _now()
        if mirror and answer.revision < self._mirrored:  # it was restored, or made anew
            self._mirrored = 0
            return await self._look(mirror)
        if mirror:
            self._mirror(answer)
        return True

    def _mirror(self, answer: Answer) -> None:
        self._mirrored, state = answer.revision, answer.entries.get("state")
        self._note_presence(answer)
        if self._seen:
            self._shared.mirror(
                self._seen.history, self._seen.epoch, unpack(state.value) if state else None
            )
        for key, entry in sorted(answer.entries.items(), key=lambda it: it[1].mod_revision):
            if key.startswith("used/"):
                self._shared.take_used(unpack(entry.value))

    def _is_vacant(self) -> bool:
        resigned = self._seen is not None and self._seen.holder in ("", self._me)
        return resigned or self._looked_at - self._unchanged_since >= TAKE_S

    async def _claim(self) -> None:
        """It succeeds only if nothing was written since our last look, so the mirror is whole."""
        mark = self._shared.mark
        beat = self._seen or _Beat("", mark.history or uuid.uuid4().hex, mark.confirmed)
        beat = msgspec.structs.replace(beat, holder=self._me)
        values, sent = {"beat": msgspec.json.encode(beat)}, _now()
        if not self._seen:
            values["state"] = pack(self._shared.state())
            if mark.history:  # etcd has lost everything, and our mirror may be old
                self._shared.note(latches=mark.latches | IN_DOUBT)
        with contextlib.suppress(NoAnswer):
            if (answer := await self._etcd.write(values, ("beat", self._revision))).done:
                self._held, self._revision, self._sure_until = beat, answer.revision, sent + SURE_S
                self._shared.note(history=beat.history)
                self._present = (self._present[0], _now())

    async def _stand_in(self) -> bool:
        """Cut, until etcd says who should. If that is us, we start again from its state."""
        first = None
        while True:
            if await self._look(mirror=False):
                if self._is_vacant():
                    epoch = self._seen.epoch if self._seen else 0
                    self._shared.note(epoch=max(epoch, self._shared.mark.epoch))  # ours are live
                    return False
                if (first := first or self._revision) != self._revision:
                    return True
            await asyncio.sleep(LOOK_S)

    async def _lead(self, duties: Duties) -> bool:
        fit_at, had_field, compacted = _now(), False, (_now(), self._revision)
        while self._held:
            self._wanted.clear()
            due, epoch = _now() + BEAT_S, self._shared.mark.confirmed
            try:
                if not (await self._beat(self._me)).done:
                    continue
                self._note_trouble("")
            except NoAnswer as error:
                self._note_trouble(str(error))
                await asyncio.sleep(LOOK_S)
                continue
            standby = self._presence if _now() - self._present[1] < ABSENT_S else None
            if standby and standby.latches and standby.epoch >= epoch:
                duties.adopt(standby.latches)  # before any permissive command that waited can run
            if standby:
                why = standby.trouble or "its site differs" * (standby.likeness != self._likeness)
                duties.health("standby_lost", not why, why)
            elif _now() - self._present[1] >= ABSENT_S:
                duties.health("standby_lost", False, "it is silent")
            if _now() > compacted[0] + COMPACT_S:  # or the beats would fill etcd in weeks
                revision, compacted = compacted[1], (_now(), self._revision)
                with contextlib.suppress(NoAnswer):
                    await self._etcd.compact(revision)
            # One that never had the field keeps its seat, or two would hand it back and forth.
            had_field |= duties.has_field()
            unfit = not duties.has_bus() or (had_field and not duties.has_field())
            if not (unfit and standby and standby.has_bus):
                fit_at = _now()
            elif _now() - fit_at > UNFIT_S:
                self._unready_until = _now() + ABSENT_S
                return False
            await asyncio.sleep(GATHER_S)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(due - _now()):
                    await self._wanted.wait()
        return True

    async def _beat(self, holder: str) -> Answer:
        """With it goes all that is new, so that nothing of a deposed gateway is ever written."""
        assert self._held
        shared, waiters, sent = self._shared, self._waiters.copy(), _now()
        beat = msgspec.structs.replace(self._held, holder=holder, epoch=shared.mark.epoch)
        values: dict[str, bytes] = {}
        if used := [*shared.used]:
            beat.batches += 1
            values[f"used/{beat.batches % USED_KEYS}"] = pack(used)
        state: dict[str, Any] | None = shared.state() if shared.changed else None
        answer = None
        try:
            if state is not None:
                values["state"] = await asyncio.to_thread(pack, state)
            values["beat"] = msgspec.json.encode(beat)
            answer = await self._etcd.write(values, ("beat", self._revision), "standby")
        finally:
            shared.changed |= state is not None and not (answer and answer.done)
            self._waiters = [waiter for waiter in self._waiters if not waiter.done()]
        self._note_presence(answer)
        if not self._held:
            return answer
        if not answer.done:
            # A beat that got no answer may have been written, and etcd may have been made anew.
            found, shared.changed = _beat_of(answer), True
            self._revision = answer.entries["beat"].mod_revision if found else 0
            if found and found.holder != self._me:
                self._held, self._sure_until = None, -math.inf
            return answer
        self._held, self._revision = beat, answer.revision
        self._sure_until = sent + SURE_S if holder else -math.inf
        shared.note(confirmed=beat.epoch)
        if state is not None:
            shared.was_taken(state)
        taken = set(used)
        while shared.used and shared.used[0] in taken:
            shared.used.popleft()
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)
        return answer

    async def _testify(self, duties: Duties) -> None:
        said, said_at = None, -math.inf
        while True:
            standing = self._standing()
            if not self.hushed():
                duties.health("election_lost", standing == "sure", self._trouble or "etcd is slow")
            if (now := (standing, self._shared.unshared)) != said or _now() > said_at + BEAT_S:
                said, said_at = now, _now()
                duties.publish(witness.TOPIC, self._witness.testify(standing))
            await asyncio.sleep(LOOK_S / 2)

    def _note_presence(self, answer: Answer) -> None:
        if (entry := answer.entries.get("standby")) and entry.mod_revision != self._present[0]:
            self._presence = msgspec.json.decode(entry.value, type=_Presence)
            self._present = (entry.mod_revision, _now())

    def _note_trouble(self, why: str) -> None:
        if why and not self._trouble:
            log.warning("etcd: %s", why)
        self._trouble = why


def _beat_of(answer: Answer) -> _Beat | None:
    entry = answer.entries.get("beat")
    return msgspec.json.decode(entry.value, type=_Beat) if entry else None
