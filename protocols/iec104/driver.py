"""Follows an IEC 104 device: interrogation, spontaneous events, and its clock."""

import asyncio
import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import msgspec
from hat.drivers import iec104

from mappings.fields import split_address
from mappings.points import NUMBERS, Point, Raw
from mappings.samples import Sample, now_ms
from protocols.iec104 import asdus, codec
from protocols.iec104.catch_up import CatchUp
from protocols.iec104.commands import Commands
from protocols.iec104.connection import Connection, connect
from protocols.iec104.device import Settings
from protocols.iec104.queueing import Queueing
from protocols.iec104.times import to_tag
from protocols.interface import Context, Driver, Leaving, NotDelivered, Report

log = logging.getLogger(__name__)

QUIET_S = 2.0  # an interrogation with no termination is over after this long without an answer
SPACING_S = 0.2  # at least, between interrogations
BURST = 256  # samples that pass the logic at once, before the rest of the loop has a turn
STATION, ALL_COUNTERS = 20, 5  # qualifiers of interrogation

_ACT = iec104.CommandReqCause.ACTIVATION
_CONFIRMED = iec104.CommandResCause.ACTIVATION_CONFIRMATION
_EVENTS = (
    iec104.DataResCause.SPONTANEOUS,
    iec104.DataResCause.REMOTE_COMMAND,
    iec104.DataResCause.LOCAL_COMMAND,
)


class Client(Driver):
    def __init__(self, device: Settings, points: Sequence[Point], context: Context) -> None:
        self._device, self._context = device, context
        self._points = {point.address: point for point in points}
        self._tls = device.tls_context(context.folder)
        self._tls()  # a site with unusable files is refused now
        self._session: _Session | None = None
        self._addresses = deque([(device.host, device.port)])
        self._addresses += [split_address(device.backup)] if device.backup else []

    async def _connect(self, report: Report) -> Connection:
        """Each in turn, and last the one that has just failed us."""
        device, name = self._device, self._device.server_name
        timers = device.lost_after_ms / 1000, device.contact_ms / 1000
        for left in reversed(range(len(self._addresses))):
            host, port = self._addresses[0]
            self._addresses.rotate(-1)
            try:
                return await connect(host, port, *timers, report.contact, self._tls(), name)
            except OSError:
                if not left:
                    raise
        raise AssertionError

    async def session(self, report: Report) -> None:
        device = self._device
        connection = await self._connect(report)
        self._session = session = _Session(device, self._points, self._context, connection, report)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(session.receive())
                if device.clock_sync_s and self._context.may_write:
                    tasks.create_task(session.set_clock())
                tasks.create_task(session.interrogate())
        finally:
            self._session = None
            session.commands.close()
            connection.close()

    async def write(self, point: Point, raw: Raw, leaving: Leaving) -> None:
        if not self._session:
            raise NotDelivered("the link is down")
        await self._session.commands.send(point, raw, leaving)

    def heard_up_to(self) -> float:
        return self._session.heard_up_to if self._session else -math.inf


class _Session:
    def __init__(
        self,
        device: Settings,
        points: dict[str | int, Point],
        context: Context,
        connection: Connection,
        report: Report,
    ) -> None:
        self._device, self._points = device, points
        self._connection, self._report = connection, report
        self._zone = ZoneInfo(device.timezone or context.timezone)
        self.commands = Commands(device, connection, self._zone)
        self._catch_up = CatchUp(now_ms(), time.monotonic())
        self._queueing = Queueing(now_ms(), time.monotonic())
        self._protects = any(point.class_ == "safety" for point in points.values())
        self._confirmed_at = math.inf  # when this interrogation was first answered
        self._unheard = set(points)  # in this session
        self._unanswered: set[str | int] = set()  # in this interrogation
        self._in_interrogation: set[str | int] = set()  # points that one has ever answered for
        self._seen_at: dict[str | int, float] = {}  # when each point was last heard
        self._answered_at = 0.0
        self._refused = False
        self._over, self._again = asyncio.Event(), asyncio.Event()
        self._told_unreadable = False
        self._stops = {p.id for p in points.values() if p.class_ == "safety" and p.type == "bool"}
        self._resuming: asyncio.Handle | None = None
        self._failures = 0  # interrogations in a row with no answer

    @property
    def heard_up_to(self) -> float:
        return min(self._connection.heard_up_to, self._queueing.heard_up_to(time.monotonic()))

    async def receive(self) -> None:
        self._connection.listen(self._on_asdus)
        try:
            await self._connection.watch()
        except ConnectionError:
            while self._take_burst():  # the device may not send these again
                pass
            raise
        finally:
            self._connection.listen(lambda: None)
            if self._resuming:
                self._resuming.cancel()

    def _on_asdus(self, resumed: bool = False) -> None:
        if self._resuming and not resumed:
            return
        try:
            more = self._take_burst()
        except Exception as error:
            self._connection.close(error)
        else:
            loop = asyncio.get_running_loop()
            self._resuming = loop.call_soon(self._on_asdus, True) if more else None

    def _take_burst(self) -> bool:
        """Whether more may wait. A stop ends a burst, so that its orders pass what follows it."""
        received, now = now_ms(), time.monotonic()
        batch: list[Sample] = []
        urgent = False
        while not urgent and len(batch) < BURST and (asdu := self._connection.take()):
            for message in self._decode(asdu):
                if message.asdu_address != self._device.common_address:
                    continue
                if not isinstance(message, iec104.DataMsg):
                    self._on_control(message)
                elif sample := self._on_data(message, received, now):
                    batch.append(sample)
                    if sample.value is True and sample.point in self._stops:
                        urgent |= message.cause in _EVENTS
        self._report.samples(batch)
        if not self._unheard and not self._unanswered:
            self._report.all_read()
        return urgent or len(batch) >= BURST

    def _decode(self, asdu: bytes) -> list[iec104.Msg]:
        try:
            return asdus.decode(asdu)
        except Exception:  # the link lives on
            if not self._told_unreadable:
                self._told_unreadable = True
                text = "%s: an ASDU of type %d is damaged or not supported, and was skipped"
                log.warning(text, self._device.endpoint, asdu[0])
            if len(asdu) < 3 or asdu[2] & 0x3F < STATION:
                self._again.set()  # it answers no interrogation, so it may have held a change
            return []

    def _on_data(self, message: iec104.DataMsg, received: int, now: float) -> Sample | None:
        is_event = message.cause in _EVENTS
        asked_for = not is_event and getattr(message.cause, "value", 0) >= STATION
        if asked_for:
            self._answered_at, self._confirmed_at = now, min(now, self._confirmed_at)
        if not (point := self._points.get(message.io_address)):
            return None
        self._unheard.discard(point.address)
        self._unanswered.discard(point.address)
        sample = codec.sample(point, message, self._zone, received)
        if asked_for:
            self._in_interrogation.add(point.address)
        seen_at, self._seen_at[point.address] = self._seen_at.get(point.address), now
        if not is_event:
            if seen_at is not None:  # some devices tell of a change only when asked, or on a cycle
                sample = msgspec.structs.replace(sample, unseen_ms=1000 * (now - seen_at))
            return self._catch_up.present(sample)
        sample = self._catch_up.event(sample, now, sample.tagged, point.class_ == "safety")
        if sample.tagged and self._protects:
            self._queueing.event(sample.ts, now)
        if self._catch_up.in_doubt or self._queueing.suspected:
            self._again.set()
        return sample

    def _on_control(self, message: iec104.Msg) -> None:
        if isinstance(message, iec104.CommandMsg):
            self.commands.on_answer(message)
        elif isinstance(message, iec104.InitializationMsg):
            self._again.set()
        elif isinstance(message, iec104.InterrogationMsg | iec104.CounterInterrogationMsg):
            self._confirmed_at = min(time.monotonic(), self._confirmed_at)
            terminated = message.cause == iec104.CommandResCause.ACTIVATION_TERMINATION
            if message.is_negative_confirm or message.cause != _CONFIRMED:
                self._refused = not terminated
                self._over.set()

    async def interrogate(self) -> None:
        address = self._device.common_address
        while True:
            self._again.clear()
            self._catch_up.interrogation_begins()
            self._unanswered = set(self._points)
            asked_at, self._confirmed_at = time.monotonic(), math.inf
            answered = await self._ask(
                iec104.InterrogationMsg(False, 0, address, STATION, False, _ACT)
            )
            if any(self._points[ioa].type in NUMBERS for ioa in self._unanswered):
                read = iec104.FreezeCode.READ  # counters answer only an interrogation of their own
                await self._ask(
                    iec104.CounterInterrogationMsg(
                        False, 0, address, ALL_COUNTERS, read, False, _ACT
                    )
                )
            self._conclude(answered)
            self._weigh_the_queue(asked_at)
            await asyncio.sleep(SPACING_S if answered else QUIET_S)
            if answered or not (self._unheard or self._in_interrogation or self._catch_up.in_doubt):
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._device.interrogation_s or None):
                        await self._again.wait()

    async def _ask(self, request: iec104.Msg) -> bool:
        """Send an interrogation, wait for its end, and say whether the device answered it."""
        self._over.clear()
        self._refused = False
        self._answered_at = asked_at = time.monotonic()
        await self._connection.send(asdus.encode(request))
        while (left := self._patience_ends - time.monotonic()) > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(left):
                    await self._over.wait()
                return not self._refused
        return self._answered_at > asked_at

    @property
    def _patience_ends(self) -> float:
        return self._answered_at + QUIET_S + self._queueing.wait_s

    def _weigh_the_queue(self, asked_at: float) -> None:
        if self._confirmed_at < math.inf and self._queueing.answered(asked_at, self._confirmed_at):
            # Or else it answers ahead of its queue, which may yet hold an opening that is over.
            self._catch_up.doubt_openings(time.monotonic())
        if self._queueing.suspected:
            self._again.set()

    def _conclude(self, answered: bool) -> None:
        self._report.samples(self._catch_up.interrogation_ends(time.monotonic(), answered))
        absent = set(self._unheard)
        if answered:  # a point that the device has dropped must not keep its last value for ever
            absent |= self._unanswered & self._in_interrogation
        received = now_ms()
        self._report.samples(
            [self._points[ioa].missing("bad", received, "absent") for ioa in absent]
        )
        self._failures = 0 if answered else self._failures + 1
        if self._failures > 1:  # it answers test frames, and may have stopped telling us anything
            unconfirmed = (self._points[ioa] for ioa in self._unanswered & self._in_interrogation)
            self._report.samples([p.missing("stale", received, "no_answer") for p in unconfirmed])
        self._report.all_read()

    async def set_clock(self) -> None:
        address, cause = self._device.common_address, iec104.ClockSyncReqCause.ACTIVATION
        while True:
            tag = to_tag(now_ms(), self._zone)
            request = iec104.ClockSyncMsg(False, 0, address, tag, False, cause)
            await self._connection.send(asdus.encode(request))
            await asyncio.sleep(self._device.clock_sync_s)
