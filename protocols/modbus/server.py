"""Simulated Modbus devices."""

import asyncio
import struct
from typing import cast

from mappings.points import Point, Raw
from mappings.samples import CLOSED, OPEN, POSITIONS
from protocols.interface import Server
from protocols.modbus import codec
from protocols.modbus.channel import MAX_BUFFER
from protocols.modbus.device import BIT_TABLES, Settings, Span, spans
from protocols.modbus.framing import framer

_TABLES = {function: table for table, function in codec.READ.items()}


class _Unit:
    """One unit's memory. Addresses that no point maps read as 0."""

    def __init__(self) -> None:
        self.memory: dict[tuple[str, int], int] = {}
        self.failed: dict[str, list[Span]] = {}
        self.commands: list[tuple[Point, list[Span]]] = []

    def read(self, table: str, start: int, count: int) -> bytes:
        values = [self.memory.get((table, index), 0) for index in range(start, start + count)]
        if table in BIT_TABLES:
            bits = sum(value << index for index, value in enumerate(values))
            return bits.to_bytes(codec.data_size(table, count), "little")
        return struct.pack(f">{count}H", *values)

    def store(self, point: Point, parts: list[Span], raw: Raw) -> None:
        for index, span in enumerate(parts):
            key = (span.table, span.start)
            if not span.is_contact:
                words = struct.unpack(f">{span.size}H", codec.encode(point, span, raw))
                self.memory.update({(span.table, span.start + i): w for i, w in enumerate(words)})
                continue
            mask = 1 if span.bit is None else codec.bit_mask(point, span.bit)
            self.memory[key] = self.memory.get(key, 0) & ~mask | mask * (int(raw) >> index & 1)


class Simulated(Server):
    async def start(self) -> int:
        devices = cast(dict[str, Settings], self.devices)
        self._units = {device.unit: _Unit() for device in devices.values()}
        self._by_device = {id_: self._units[device.unit] for id_, device in devices.items()}
        for point in self.points:
            if point.orderable:
                parts = spans(str(point.command), point.type)
                self._by_device[point.device].commands.append((point, parts))
        self._framer = framer(next(iter(devices.values())).rtu, server=True)
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        return int(self._server.sockets[0].getsockname()[1])

    async def show(self, point: Point, raw: Raw, valid: bool, ts: int) -> None:
        unit, parts = self._by_device[point.device], spans(str(point.address), point.type)
        unit.store(point, parts, raw)
        if valid:
            unit.failed.pop(point.id, None)
        else:
            unit.failed[point.id] = parts

    async def close(self) -> None:
        self._server.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        buffer = b""
        try:
            while data := await reader.read(MAX_BUFFER):
                buffer = buffer[-MAX_BUFFER:] + data
                while buffer and (frame := self._framer.decode(buffer))[0]:
                    used, unit, tid, request = frame
                    buffer = buffer[used:]
                    if request and unit in self._units:
                        reply = self._answer(self._units[unit], request)
                        if isinstance(reply, int):
                            reply = bytes((request[0] | codec.EXCEPTION, reply))
                        writer.write(self._framer.encode(reply, unit, tid))
        except (ConnectionError, asyncio.CancelledError):
            pass
        finally:
            writer.close()

    def _answer(self, unit: _Unit, request: bytes) -> bytes | int:
        """The reply, or an exception code."""
        function, body = request[0], request[6:]
        start, number = int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
        if table := _TABLES.get(function):
            if not 1 <= number <= (2000 if table in BIT_TABLES else 125):
                return codec.ILLEGAL_VALUE
            failed = (span for parts in unit.failed.values() for span in parts)
            if any(s.table == table and s.start < start + number and start < s.end for s in failed):
                return codec.DEVICE_FAILURE
            data = unit.read(table, start, number)
            return bytes((function, len(data))) + data
        touched = 0xFFFF
        if function == codec.WRITE_COIL:
            table, values = "coil", [int(number != 0)]
        elif function == codec.WRITE_COILS and len(body) == codec.data_size("coil", number):
            table, values = "coil", [body[i >> 3] >> (i & 7) & 1 for i in range(number)]
        elif function == codec.WRITE_REGISTER:
            table, values = "hr", [number]
        elif function == codec.WRITE_REGISTERS and len(body) == 2 * number:
            table, values = "hr", list(struct.unpack(f">{number}H", body))
        elif function == codec.MASK_WRITE:
            touched = number ^ 0xFFFF
            kept = unit.memory.get(("hr", start), 0) & number
            table, values = "hr", [kept | int.from_bytes(request[5:7]) & touched]
        else:
            return codec.ILLEGAL_FUNCTION
        if not self._write(unit, Span(table, start, len(values)), values, touched):
            return codec.DEVICE_FAILURE
        return codec.reply_shape(request)[0]

    def _write(self, unit: _Unit, written: Span, values: list[int], touched: int) -> bool:
        before = dict(unit.memory)
        unit.memory.update({(written.table, written.start + i): v for i, v in enumerate(values)})
        orders: list[tuple[Point, Raw | None]] = []
        for point, parts in unit.commands:
            for index, span in enumerate(parts):
                if span.table != written.table or not written.start < span.end <= written.end:
                    continue
                if span.bit is not None and not codec.bit_mask(point, span.bit) & touched:
                    continue
                data = unit.read(span.table, span.start, span.size)
                raw = codec.decode(point, [span], data, span.start)
                if point.type == "position" and span.is_contact:
                    if len(parts) == 2 and not raw:
                        continue  # the end of a pulse
                    closing = index if len(parts) == 2 else raw
                    raw = POSITIONS.index(CLOSED if closing else OPEN)
                orders.append((point, raw))
        for point, _ in orders:  # where an order shares its point's address, the plant has the word
            for span in spans(str(point.address), point.type):
                for key in ((span.table, index) for index in range(span.start, span.end)):
                    unit.memory[key] = before.get(key, 0)
        taken = [raw is not None and self.on_order(point, raw) for point, raw in orders]
        return all(taken)
