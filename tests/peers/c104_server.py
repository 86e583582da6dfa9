"""An IEC 104 server built on c104 (lib60870): `PORT`, then orders as JSON lines."""

import json
import sys
from datetime import UTC, datetime

import c104

T = c104.Type
POINTS = {
    1: (T.M_SP_NA_1, True),
    2: (T.M_SP_TB_1, False),
    3: (T.M_DP_NA_1, c104.Double.ON),
    4: (T.M_DP_TB_1, c104.Double.OFF),
    5: (T.M_ST_NA_1, c104.Int7(-5)),
    6: (T.M_ST_TB_1, c104.Int7(12)),
    7: (T.M_BO_NA_1, c104.Byte32(b"\4\3\2\1")),
    8: (T.M_BO_TB_1, c104.Byte32(0x80000001)),
    9: (T.M_ME_NA_1, c104.NormalizedFloat(0.5)),
    10: (T.M_ME_TD_1, c104.NormalizedFloat(-0.25)),
    11: (T.M_ME_NB_1, c104.Int16(-1234)),
    12: (T.M_ME_TE_1, c104.Int16(59)),
    13: (T.M_ME_NC_1, 21.3),
    14: (T.M_ME_TF_1, 750.5),
    15: (T.M_IT_NA_1, 123456),
    16: (T.M_IT_TB_1, 654321),
}
COMMANDS = {101: T.C_SC_NA_1, 103: T.C_DC_NA_1, 104: T.C_DC_NA_1, 107: T.C_BO_NA_1}
COMMANDS |= {109: T.C_SE_NA_1, 111: T.C_SE_NB_1, 113: T.C_SE_NC_1, 102: T.C_SC_NA_1}
MUST_SELECT, REFUSED = 104, 102


def say(**message):
    print(json.dumps(message), flush=True)


def on_command(
    point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
) -> c104.ResponseState:
    if not message.is_select_command:
        value = point.value
        if isinstance(value, c104.NormalizedFloat):
            value = float(value)
        elif isinstance(value, c104.Byte32):
            value = int.from_bytes(bytes(value), "little")
        elif not isinstance(value, bool | float):
            value = getattr(value, "name", None) or int(value)
        say(ioa=point.io_address, value=value)
    return c104.ResponseState.FAILURE if point.io_address == REFUSED else c104.ResponseState.SUCCESS


def on_clock_sync(server: c104.Server, ip: str, date_time: datetime) -> c104.ResponseState:
    say(clock=date_time.timestamp())
    return c104.ResponseState.SUCCESS


server = c104.Server(ip="127.0.0.1", port=int(sys.argv[1]))
server.on_clock_sync(on_clock_sync)
station = server.add_station(common_address=7)
for ioa, (kind, value) in POINTS.items():
    station.add_point(io_address=ioa, type=kind).value = value
for ioa, kind in COMMANDS.items():
    mode = c104.CommandMode.SELECT_AND_EXECUTE if ioa == MUST_SELECT else c104.CommandMode.DIRECT
    station.add_point(io_address=ioa, type=kind, command_mode=mode).on_receive(on_command)
server.start()
say(ready=True)
for line in sys.stdin:
    event = json.loads(line)
    point = station.get_point(event["ioa"])
    quality = getattr(c104.Quality, event["quality"]) if "quality" in event else c104.Quality()
    when = datetime.fromtimestamp(event["ts"] / 1000, UTC)
    if point.type == T.M_SP_TB_1:
        point.info = c104.SingleInfo(event["value"], quality, when)
    else:
        point.info = c104.ShortInfo(event["value"], quality, when)
    point.transmit(c104.Cot.SPONTANEOUS)
server.stop()
