"""Opens an IEC 104 connection that tells us of every frame it hears."""

import asyncio
from collections.abc import Callable

from hat.drivers import iec104, net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci.common import APDU, APDUU, ApduFunction
from hat.drivers.iec60870.apci.transport import Transport

from protocols import sockets

# By type: the size of its element. The type before each is the same with no tag.
_SHORT_TAGGED = {2: 1, 4: 1, 6: 2, 8: 5, 10: 3, 12: 3, 14: 5, 16: 5}


class _Heard(Transport):  # type: ignore[misc]
    """hat keeps test frames to itself, and on an idle link they are the only contact (A3)."""

    on_frame: Callable[[], None]

    async def read(self) -> APDU:
        apdu = await super().read()
        self.on_frame()
        return apdu


class Unreadable(Exception):
    def __init__(self, asdu: bytes) -> None:
        super().__init__(f"an ASDU of type {asdu[0]} is damaged or not supported, and was skipped")
        self.asked_for = len(asdu) > 2 and asdu[2] & 0x3F >= 20  # it answers an interrogation


class _Connection(iec104.Connection):  # type: ignore[misc]
    async def receive(self) -> list[iec104.Msg]:
        asdu = bytes(await self._conn.receive())
        try:
            return list(self._encoder.decode(_without_short_tags(asdu)))
        except Exception:
            raise Unreadable(asdu) from None


def _without_short_tags(asdu: bytes) -> bytes:
    """Converters from IEC 101 pass on its types with a 3-byte tag, which names no hour or day."""
    if (size := _SHORT_TAGGED.get(asdu[0])) is None:
        return asdu
    if len(asdu) != 6 + asdu[1] * (size + 6):
        raise ValueError
    objects = (asdu[at : at + 3 + size] for at in range(6, len(asdu), size + 6))
    return bytes([asdu[0] - 1]) + asdu[1:6] + b"".join(objects)


async def connect(
    host: str, port: int, lost_after_s: float, on_frame: Callable[[], None]
) -> iec104.Connection:
    sock = await sockets.connect(host, port)
    transport = _Heard(await net.connect(net.TcpAddress(None, None), sock=sock))
    transport.on_frame = lambda: None
    try:
        await transport.write(APDUU(ApduFunction.STARTDT_ACT))
        async with asyncio.timeout(sockets.CONNECT_S):
            while (apdu := await transport.read()) != APDUU(ApduFunction.STARTDT_CON):
                if apdu == APDUU(ApduFunction.TESTFR_ACT):
                    await transport.write(APDUU(ApduFunction.TESTFR_CON))
    except BaseException:
        transport.close()
        raise
    transport.on_frame = on_frame
    on_frame()
    return _Connection(
        apci.Connection(
            transport,
            always_enabled=True,
            response_timeout=max(15, lost_after_s),  # t1; the link notices silence sooner
            supervisory_timeout=0.1,  # t2; short, for devices whose k is under our w
            test_timeout=min(1, lost_after_s / 4),  # t3
            send_window_size=12,  # k
            receive_window_size=8,  # w
            send_queue_size=1024,
            receive_queue_size=1024,
        )
    )
