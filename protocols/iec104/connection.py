"""The controlling station's end of an IEC 104 connection: frames, sequence numbers and timers.

hat's own puts a queue and a task on each side of the socket, and keeps test frames to itself.
"""

import asyncio
import struct
import time
from collections import deque
from collections.abc import Callable
from ssl import SSLCertVerificationError, SSLContext, SSLError
from typing import cast

from protocols import sockets
from protocols.interface import Leaving

K = 12  # frames that we may have unacknowledged
W = 8  # frames after which we acknowledge
T1_S = 15  # at least, for an acknowledgement; the link notices silence sooner
T2_S = 0.1  # before we acknowledge fewer than W; short, for devices whose k is under our w
BACKLOG = 1024  # ASDUs from a device with no window, past which the socket is left unread

_START, _LONGEST, _MODULUS = 0x68, 253, 0x8000
_HEAD = struct.Struct("<BBHH")  # start, length, and the control field's two halves
_SUPERVISORY = 0x01
_STARTDT_ACT, _STARTDT_CON, _STOPDT_ACT, _STOPDT_CON = 0x07, 0x0B, 0x13, 0x23
_TESTFR_ACT, _TESTFR_CON = 0x43, 0x83


class Connection(asyncio.Protocol):
    def __init__(self, lost_after_s: float, test_s: float, on_frame: Callable[[], None]) -> None:
        self._loop, self._on_frame = asyncio.get_running_loop(), on_frame
        self._t1, self._t3 = max(T1_S, lost_after_s), test_s
        self.heard_up_to = time.monotonic()  # when the last test frame to be answered was sent
        self._on_asdus: Callable[[], None] = lambda: None
        self._inbox: deque[bytes] = deque()
        self._buffer = b""
        self._made = self._paused = self._started = False
        self._sent = self._received = 0  # the next sequence numbers
        self._unacknowledged: deque[float] = deque()  # when each of our frames was sent
        self._to_acknowledge = 0
        self._acknowledging: asyncio.TimerHandle | None = None
        self._tested_at: float | None = None  # while a test frame is unanswered
        self._failure: Exception | None = None
        self._changed = asyncio.Event()  # it has started or failed, or its window has room

    async def start(self) -> None:
        self._write(_STARTDT_ACT)
        await self._until(lambda: self._started)
        if (left := self.heard_up_to + self._t3 - time.monotonic()) > 0:
            self._loop.call_later(left, self._test)
        else:  # it has been slow to start, and would seem to lag
            self._test()

    def listen(self, on_asdus: Callable[[], None]) -> None:
        """It is called when some have come, to `take` them. It must not raise."""
        self._on_asdus = on_asdus
        if self._inbox:
            on_asdus()

    def take(self) -> bytes | None:
        """The next ASDU. What came before a failure is still there after it.

        Only what is taken is acknowledged. So a backlog stays in the device, which can put a stop
        ahead of its measurements, and here a stop waits behind no more than the device's window.
        """
        if self._inbox:
            self._owe_acknowledgement()
            return self._inbox.popleft()
        if self._paused and not self._failure:
            self._paused = False
            self._transport.resume_reading()
        return None

    async def send(self, asdu: bytes, leaving: Leaving | None = None) -> None:
        """There is no queue: one that is cancelled while it waits for the window never leaves."""
        if len(self._unacknowledged) >= K:
            await self._until(lambda: len(self._unacknowledged) < K)
        if self._failure or self._transport.is_closing():
            raise ConnectionError
        if leaving:
            leaving()
        self._write(self._sent << 1, self._taken << 1, asdu)
        self._sent, self._to_acknowledge = (self._sent + 1) % _MODULUS, 0
        self._unacknowledged.append(time.monotonic())

    async def watch(self) -> None:
        """Raises what ends the connection."""
        await self._until(lambda: False)

    def close(self, failure: Exception | None = None) -> None:
        if not self._failure:
            self._failure = failure or ConnectionError()
            self._changed.set()
            if self._made:
                self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self._made = cast(asyncio.Transport, transport), True

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(_tls_failure(exc) if isinstance(exc, SSLError) else None)

    def data_received(self, data: bytes) -> None:
        data, at = self._buffer + data, 0
        if not self._made:  # TLS can pass data on before it hands us its transport
            self._buffer = data
            return
        try:
            while len(data) - at >= _HEAD.size:
                start, length, first, second = _HEAD.unpack_from(data, at)
                if start != _START or not 4 <= length <= _LONGEST:
                    raise ConnectionError("it sent something that is not IEC 104")
                if (end := at + 2 + length) > len(data):
                    break
                self._on_apdu(first, second, data[at + _HEAD.size : end])
                at = end
        except ConnectionError as error:
            self.close(error)
        self._buffer = data[at:]
        if at and self._started:
            self._on_frame()
        if self._inbox:
            self._on_asdus()
        if len(self._inbox) > BACKLOG and not (self._paused or self._failure):
            self._paused = True
            self._transport.pause_reading()

    def _on_apdu(self, first: int, second: int, asdu: bytes) -> None:
        if not first & 1:
            self._on_acknowledgement(second >> 1)
            if first >> 1 != self._received:
                raise ConnectionError("a frame is missing from its sequence")
            self._received = (self._received + 1) % _MODULUS
            if asdu:
                self._inbox.append(asdu)
            else:
                self._owe_acknowledgement()
        elif first & 3 == _SUPERVISORY:
            self._on_acknowledgement(second >> 1)
        elif (function := first & 0xFF) == _TESTFR_ACT:
            self._write(_TESTFR_CON)
        elif function == _TESTFR_CON:
            self.heard_up_to, self._tested_at = self._tested_at or self.heard_up_to, None
        elif function == _STARTDT_ACT:
            self._write(_STARTDT_CON)
        elif function == _STARTDT_CON:
            self._started = True
            self._changed.set()
        elif function not in (_STOPDT_ACT, _STOPDT_CON):
            raise ConnectionError("it sent an unknown control frame")

    def _on_acknowledgement(self, number: int) -> None:
        if (left := (self._sent - number) % _MODULUS) > len(self._unacknowledged):
            raise ConnectionError("it acknowledged a frame that was not sent")
        if left < K <= len(self._unacknowledged):
            self._changed.set()
        while len(self._unacknowledged) > left:
            self._unacknowledged.popleft()

    @property
    def _taken(self) -> int:
        return (self._received - len(self._inbox)) % _MODULUS

    def _owe_acknowledgement(self) -> None:
        self._to_acknowledge += 1
        if self._to_acknowledge == W:
            self._loop.call_soon(self._acknowledge)
        elif not self._acknowledging:
            self._acknowledging = self._loop.call_later(T2_S, self._acknowledge_late)

    def _acknowledge(self) -> None:
        if self._to_acknowledge:
            self._to_acknowledge = 0
            self._write(_SUPERVISORY, self._taken << 1)

    def _acknowledge_late(self) -> None:
        self._acknowledging = None
        self._acknowledge()

    def _test(self) -> None:
        """On an idle link, test frames are the only contact (A3)."""
        now = time.monotonic()
        if now - min([self._tested_at or now, *self._unacknowledged]) > self._t1:
            self.close(ConnectionError(f"it acknowledged nothing for {self._t1:g} s"))
        elif not self._failure:
            if self._tested_at is None:
                self._tested_at = now
                self._write(_TESTFR_ACT)
            self._loop.call_later(self._t3, self._test)

    def _write(self, first: int, second: int = 0, asdu: bytes = b"") -> None:
        if not self._transport.is_closing():
            self._transport.write(_HEAD.pack(_START, 4 + len(asdu), first, second) + asdu)

    async def _until(self, holds: Callable[[], bool]) -> None:
        while not holds():
            if self._failure:
                raise self._failure
            self._changed.clear()
            await self._changed.wait()


def _tls_failure(error: SSLError) -> ConnectionError:
    if isinstance(error, SSLCertVerificationError):
        return ConnectionError(f"its certificate is not trusted: {error.verify_message}")
    reason = getattr(error, "reason", None) or str(error)
    return ConnectionError(f"TLS failed: {reason.lower().replace('_', ' ')}")


async def connect(
    host: str,
    port: int,
    lost_after_s: float,
    test_s: float,  # between test frames
    on_frame: Callable[[], None],
    tls: SSLContext | None = None,
    server_name: str | None = None,  # that its certificate must hold; `host` by default
) -> Connection:
    loop, connection = asyncio.get_running_loop(), Connection(lost_after_s, test_s, on_frame)
    sock = await sockets.connect(host, port)
    # A frame that comes in the clear before TLS is up must not pass for the device's.
    transport, _ = await loop.create_connection(
        asyncio.Protocol if tls else lambda: connection, sock=sock
    )
    sockets.write_through(transport)
    try:
        async with asyncio.timeout(sockets.CONNECT_S):
            if tls:
                name = server_name or host
                secure = await loop.start_tls(transport, connection, tls, server_hostname=name)
                connection.connection_made(cast(asyncio.Transport, secure))
            await connection.start()
    except BaseException as error:
        transport.abort()
        if isinstance(error, SSLError):
            raise _tls_failure(error) from None
        raise
    return connection
