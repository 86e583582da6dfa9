"""The bare relay: on hat-drivers, an input that turns on sends its orders. Nothing else.

python relay.py PORT '{"INPUT": [[ORDER, IS_DOUBLE], ...], ...}'
"""

import json
import sys

import uvloop
from hat.drivers import iec104, net


def order(ioa: int, double: bool) -> iec104.CommandMsg:
    command = (
        iec104.DoubleCommand(iec104.DoubleValue.OFF, False, 0)
        if double
        else iec104.SingleCommand(iec104.SingleValue.OFF, False, 0)
    )
    cause = iec104.CommandReqCause.ACTIVATION
    return iec104.CommandMsg(False, 0, 1, ioa, command, False, None, cause)


async def main(port: int, table: dict[str, list[tuple[int, bool]]]) -> None:
    orders = {int(ioa): [order(*each) for each in row] for ioa, row in table.items()}
    connection = await iec104.connect(net.TcpAddress("127.0.0.1", port))
    while True:
        for message in await connection.receive():
            is_stop = isinstance(message, iec104.DataMsg) and message.io_address in orders
            if is_stop and message.data.value == iec104.SingleValue.ON:
                for each in orders[message.io_address]:
                    await connection.send([each])


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1]), json.loads(sys.argv[2])))
