"""Simulated IEC 104 devices."""

import contextlib
from typing import cast
from zoneinfo import ZoneInfo

from hat.drivers import iec104, net

from mappings.points import Point, Raw
from protocols.iec104 import codec
from protocols.iec104.device import Settings
from protocols.iec104.times import to_tag
from protocols.interface import Server

_Cause = iec104.CommandResCause


class Simulated(Server):
    async def start(self) -> int:
        self._settings = cast(dict[str, Settings], self.devices)
        self._commands = {(self._address(p), p.command): p for p in self.points if p.orderable}
        self._image: dict[str, iec104.DataMsg] = {}
        self._connections: set[iec104.Connection] = set()
        self._server = await iec104.listen(
            self._serve, net.TcpAddress("127.0.0.1", 0), supervisory_timeout=0.1, send_queue_size=0
        )
        return int(self._server.info.addresses[0].port)

    async def show(self, point: Point, raw: Raw, valid: bool, ts: int) -> None:
        zone = ZoneInfo(self._settings[point.device].timezone or self.context.timezone)
        self._image[point.id] = message = iec104.DataMsg(
            is_test=False,
            originator_address=0,
            asdu_address=self._address(point),
            io_address=point.address,
            data=codec.data(point, raw, valid),
            time=to_tag(ts, zone),
            cause=iec104.DataResCause.SPONTANEOUS,
        )
        for connection in list(self._connections):
            with contextlib.suppress(ConnectionError):
                await connection.send([message])

    async def close(self) -> None:
        await self._server.async_close()

    def _address(self, point: Point) -> int:
        return self._settings[point.device].common_address

    async def _serve(self, connection: iec104.Connection) -> None:
        self._connections.add(connection)
        selected: set[str] = set()
        try:
            while True:
                for message in await connection.receive():
                    await connection.send(self._answer(message, selected))
        except ConnectionError:
            pass
        finally:
            self._connections.discard(connection)

    def _answer(self, message: iec104.Msg, selected: set[str]) -> list[iec104.Msg]:
        if isinstance(message, iec104.ClockSyncMsg):
            return [message._replace(cause=iec104.ClockSyncResCause.ACTIVATION_CONFIRMATION)]
        if not isinstance(
            message, iec104.CommandMsg | iec104.InterrogationMsg | iec104.CounterInterrogationMsg
        ):
            return []
        confirmed = message._replace(cause=_Cause.ACTIVATION_CONFIRMATION)
        terminated = message._replace(cause=_Cause.ACTIVATION_TERMINATION)
        if not isinstance(message, iec104.CommandMsg):
            counters = isinstance(message, iec104.CounterInterrogationMsg)
            causes = iec104.DataResCause
            cause = causes.INTERROGATED_COUNTER if counters else causes.INTERROGATED_STATION
            values = [
                value._replace(time=None, cause=cause)
                for value in self._image.values()
                if value.asdu_address == message.asdu_address
                and isinstance(value.data, iec104.BinaryCounterData) == counters
            ]
            return [confirmed, *values, terminated]
        if not (point := self._commands.get((message.asdu_address, message.io_address))):
            return [message._replace(cause=_Cause.UNKNOWN_IO_ADDRESS, is_negative_confirm=True)]
        if getattr(message.command, "select", False):
            selected.add(point.id)
            return [confirmed]
        must_select = self._settings[point.device].selects(point) and hasattr(
            message.command, "select"
        )
        allowed = point.id in selected or not must_select
        selected.discard(point.id)
        raw = codec.ordered(point, message.command)
        if allowed and raw is not None and self.on_order(point, raw):
            return [confirmed, terminated]
        return [confirmed._replace(is_negative_confirm=True)]
