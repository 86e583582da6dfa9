"""Opens an IEC 104 connection that tells us of every frame it hears."""

import asyncio
from collections.abc import Callable

from hat.drivers import iec104, net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci.common import APDU, APDUU, ApduFunction
from hat.drivers.iec60870.apci.transport import Transport

from protocols import sockets

BURST = 32  # few, so that a stop at the head of one does not wait long for the rest


class _Heard(Transport):  # type: ignore[misc]
    """hat keeps test frames to itself, and on an idle link they are the only contact (A3)."""

    on_frame: Callable[[], None]

    async def read(self) -> APDU:
        apdu = await super().read()
        self.on_frame()
        return apdu


class Connection(iec104.Connection):  # type: ignore[misc]
    async def receive_asdus(self) -> list[bytes]:
        """The next one, with those that wait behind it: a burst then passes the logic once."""
        asdus = [bytes(await self._conn.receive())]
        while len(asdus) < BURST and not self._conn._receive_queue.empty():
            asdus.append(bytes(await self._conn.receive()))
        return asdus


async def connect(
    host: str, port: int, lost_after_s: float, on_frame: Callable[[], None]
) -> Connection:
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
    return Connection(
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
