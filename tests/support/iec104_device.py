"""An IEC 104 device with habits, written from the standard and on no library."""

import asyncio
import struct
from datetime import UTC, datetime

from simulator.copies import free_port

SINGLE, DOUBLE, SCALED, FLOAT, COUNTER = 1, 3, 11, 13, 15
TAGGED = {SINGLE: 30, DOUBLE: 31, SCALED: 35, FLOAT: 36}
SPONTANEOUS, CONFIRMED, TERMINATED, INTERROGATED, NEGATIVE, TEST = 3, 7, 10, 20, 0x40, 0x80


def tag(moment=None, summer=False, invalid=False):
    m = moment or datetime.now(UTC)
    return struct.pack(
        "<HBBBBB", m.second * 1000 + m.microsecond // 1000, m.minute | 0x80 * invalid,
        m.hour | 0x80 * summer, m.day, m.month, m.year % 100,
    )  # fmt: skip


def element(kind, value, quality=0):
    if kind in (SINGLE, DOUBLE):
        return bytes([value | quality])
    return struct.pack({SCALED: "<hB", FLOAT: "<fB", COUNTER: "<iB"}[kind], value, quality)


def asdu(kind, cause, ioa, body, address=1):
    return struct.pack("<BBBBH", kind, 1, cause, 0, address) + ioa.to_bytes(3, "little") + body


class Iec104Device:
    def __init__(self, values, tls=None):
        self.values, self.port = values, free_port()  # by IOA: kind, value
        self.commands, self.connections = [], 0
        self.terminates = self.answers = True
        self.before_interrogation, self.after_interrogation = [], []  # ASDUs, sent once
        self.on_command = lambda ioa, body: CONFIRMED
        self.writer, self._tls = None, tls
        self.interrogations = 0
        self.queue = None  # a list holds its ASDUs back; test frames pass it

    def settings(self, **more):
        return {"protocol": "iec104", "host": "127.0.0.1", "port": self.port} | more

    async def __aenter__(self):
        self.server = await asyncio.start_server(self._serve, "127.0.0.1", self.port, ssl=self._tls)
        return self

    async def __aexit__(self, *_):
        self.server.close()
        if self.writer:
            self.writer.close()

    def send(self, *asdus):
        if self.queue is not None:
            self.queue += asdus
            return
        for data in asdus:
            control = struct.pack("<HH", self._sent << 1, self._received << 1)
            self.writer.write(bytes([0x68, len(data) + 4]) + control + data)
            self._sent += 1

    def let_out(self, count):
        held, self.queue = self.queue, None
        self.send(*held[:count])
        self.queue = held[count:] or None

    def change(self, ioa, value, when=None, quality=0, cause=SPONTANEOUS):
        kind = self.values[ioa][0]
        self.values[ioa] = (kind, value)
        self.send(asdu(TAGGED[kind], cause, ioa, element(kind, value, quality) + (when or tag())))

    async def _serve(self, reader, writer):
        self.connections += 1
        self.writer, self._sent, self._received = writer, 0, 0
        try:
            while True:
                frame = await reader.readexactly((await reader.readexactly(2))[1])
                if frame[0] in (0x07, 0x43):  # STARTDT or TESTFR
                    writer.write(bytes([0x68, 4, {0x07: 0x0B, 0x43: 0x83}[frame[0]], 0, 0, 0]))
                elif not frame[0] & 1:
                    self._received += 1
                    self._answer(frame[4:])
        except (asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            writer.close()

    def _answer(self, request):
        kind, ioa, body = request[0], int.from_bytes(request[6:9], "little"), request[9:]
        if kind not in (100, 101):
            self.commands.append((kind, ioa, body))
            if cause := self.on_command(ioa, body):
                self.send(asdu(kind, cause, ioa, body))
            return
        self.interrogations += 1
        if not self.answers:
            return
        self.send(*self.before_interrogation, asdu(kind, CONFIRMED, 0, body))
        for ioa, (form, value) in self.values.items():
            if (form == COUNTER) == (kind == 101):
                self.send(
                    asdu(form, 37 if kind == 101 else INTERROGATED, ioa, element(form, value))
                )
        if self.terminates:
            self.send(asdu(kind, TERMINATED, 0, body))
        self.send(*self.after_interrogation)
        self.before_interrogation, self.after_interrogation = [], []
