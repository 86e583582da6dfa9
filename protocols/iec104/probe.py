"""Lists what an IEC 104 device answers to an interrogation."""

import asyncio
import contextlib
from collections.abc import Sequence
from zoneinfo import ZoneInfo

from hat.drivers import iec104

from mappings.points import Point
from protocols.iec104 import asdus, codec
from protocols.iec104.connection import connect
from protocols.iec104.device import Settings
from protocols.iec104.driver import ALL_COUNTERS, QUIET_S, STATION
from protocols.interface import Context, Found, Trace

_TYPES = {
    iec104.SingleData: "bool", iec104.DoubleData: "position", iec104.StepPositionData: "int16",
    iec104.BitstringData: "uint32", iec104.NormalizedData: "float32", iec104.ScaledData: "int16",
    iec104.FloatingData: "float32", iec104.BinaryCounterData: "int32",
}  # fmt: skip


async def survey(
    device: Settings, context: Context, points: Sequence[Point], where: str | None, trace: Trace
) -> list[Found]:
    address, cause = device.common_address, iec104.CommandReqCause.ACTIVATION
    requests = (
        iec104.InterrogationMsg(False, 0, address, STATION, False, cause),
        iec104.CounterInterrogationMsg(
            False, 0, address, ALL_COUNTERS, iec104.FreezeCode.READ, False, cause
        ),
    )
    heard: dict[int, iec104.DataMsg] = {}
    tls = device.tls_context(context.folder)()
    host, port = device.host, device.port
    connection = await connect(host, port, 15, 1, lambda: None, tls, device.server_name)
    arrived = asyncio.Event()
    connection.listen(arrived.set)
    watching = asyncio.create_task(connection.watch())
    watching.add_done_callback(lambda _: arrived.set())
    try:
        for request in requests:
            trace("→", asdus.encode(request), _told(request))
            await connection.send(asdus.encode(request))
            over = False
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(QUIET_S) as quiet:
                    while not over:
                        if asdu := connection.take():
                            over = _take(asdu, request, heard, trace)
                            if len(asdu) > 2 and asdu[2] & 0x3F >= STATION:
                                quiet.reschedule(asyncio.get_running_loop().time() + QUIET_S)
                        elif watching.done():
                            await watching
                        else:
                            arrived.clear()
                            await arrived.wait()
    finally:
        connection.close()
        await asyncio.gather(watching, return_exceptions=True)
    mapped, zone = {point.address: point for point in points}, ZoneInfo("UTC")
    found = []
    for ioa, message in sorted(heard.items()):
        type_ = _TYPES.get(type(message.data), "")
        sample = codec.sample(Point("", "", ioa, type_ or "string"), message, zone, 0)
        note = " ".join([type(message.data).__name__.removesuffix("Data").lower(), *sample.flags])
        point = mapped.get(ioa)
        fits = not point or _fits(point.type, type_, message.data)
        found.append(Found(str(ioa), type_, sample.value, note, point.id if point else None, fits))
    return found


def _fits(mapped: str, sent: str, data: object) -> bool:
    if sent in ("bool", "position") or mapped in ("bool", "position"):
        return mapped == sent or (mapped, sent) == ("bool", "position")
    if isinstance(data, iec104.FloatingData):
        return mapped.startswith("float")
    return bool(sent) and not (sent.endswith("32") and mapped.endswith("16") and sent != "float32")


def _take(asdu: bytes, request: iec104.Msg, heard: dict[int, iec104.DataMsg], trace: Trace) -> bool:
    """Whether it ends the interrogation."""
    try:
        messages = asdus.decode(asdu)
    except Exception:
        trace("←", asdu, "damaged, or of a type that is not supported")
        return False
    trace("←", asdu, "; ".join(map(_told, messages)))
    for message in messages:
        if isinstance(message, iec104.DataMsg) and message.asdu_address == request.asdu_address:
            heard[message.io_address] = message
        elif type(message) is type(request):
            if message.cause == iec104.CommandResCause.UNKNOWN_ASDU_ADDRESS:
                raise ConnectionError(f"it has no common address {request.asdu_address}")
            confirms = message.cause == iec104.CommandResCause.ACTIVATION_CONFIRMATION
            return bool(message.is_negative_confirm or not confirms)
    return False


def _told(message: iec104.Msg) -> str:
    cause = str(getattr(message.cause, "name", message.cause)).lower()
    what = type(message).__name__.removesuffix("Msg")
    if isinstance(message, iec104.DataMsg):
        value = getattr(message.data.value, "value", message.data.value)
        what = (
            f"IOA {message.io_address} {type(message.data).__name__.removesuffix('Data')} {value}"
        )
    return f"{what} ({cause}{', negative' * getattr(message, 'is_negative_confirm', False)})"
