"""A Modbus device with habits, written from the specification and on no library."""

import asyncio
import struct

from simulator.copies import free_port


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


class ModbusDevice:
    """A register that is not in `registers` is a hole. It answers in order, as a real one does."""

    def __init__(self, registers, rtu=False):
        self.registers, self.rtu, self.port = registers, rtu, free_port()
        self.requests, self.connections = [], 0
        self.limit, self.silent_units, self.zero_ids, self.hang_up = 125, set(), False, False
        self.ignores = lambda pdu: False
        self.delays = []  # of the next replies
        self.mangle = lambda reply: reply
        self.writers = []
        self.bridge = False  # a late reply goes to whichever connection is open by then
        self._one_at_a_time = asyncio.Lock()

    def settings(self, **more):
        framing = {"framing": "rtu"} if self.rtu else {}
        return (
            {"protocol": "modbus", "host": "127.0.0.1", "port": self.port, "poll_ms": 10}
            | framing
            | more
        )

    async def __aenter__(self):
        self.server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        return self

    async def __aexit__(self, *_):
        self.server.close()
        for writer in self.writers:
            writer.close()

    async def _serve(self, reader, writer):
        self.connections += 1
        self.writers.append(writer)
        try:
            while True:
                if self.rtu:
                    frame = await reader.readexactly(8)
                    assert frame[-2:] == crc(frame[:-2])
                    tid, unit, pdu = 0, frame[0], frame[1:-2]
                else:
                    tid, _, size, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                    pdu = await reader.readexactly(size - 1)
                self.requests.append((unit, pdu))
                if unit in self.silent_units or self.ignores(pdu):
                    continue
                async with self._one_at_a_time:
                    reply = bytes([unit]) + self.mangle(self._answer(pdu))
                    if self.delays:
                        await asyncio.sleep(self.delays.pop(0))
                    head = struct.pack(">HHH", 0 if self.zero_ids else tid, 0, len(reply))
                    out = self.writers[-1] if self.bridge else writer
                    if not out.is_closing():
                        out.write(reply + crc(reply) if self.rtu else head + reply)
                if self.hang_up:
                    return
        except (asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            pass
        finally:
            writer.close()

    def _answer(self, pdu):
        function, start, number = struct.unpack(">BHH", pdu[:5])
        if function == 6:
            self.registers[start] = number
        if function in (5, 6, 15, 16):
            return pdu[:5]
        if function != 3:
            return bytes([function | 0x80, 1])
        if number > self.limit:
            return b"\x83\x03"
        if any(address not in self.registers for address in range(start, start + number)):
            return b"\x83\x02"
        values = [self.registers[address] for address in range(start, start + number)]
        return struct.pack(f">BB{number}H", 3, 2 * number, *values)
