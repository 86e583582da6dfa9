"""A Modbus server built on libmodbus: `tcp PORT` or `rtu PATH`, then its memory as JSON.

It prints its holding registers and coils after each write.
"""

import ctypes
import json
import sys
from ctypes import POINTER, c_char, c_int, c_uint8, c_uint16, c_void_p

SIZE = 200


class Mapping(ctypes.Structure):
    _fields_ = (
        ("sizes", c_int * 8),
        ("coil", POINTER(c_uint8)),
        ("di", POINTER(c_uint8)),
        ("ir", POINTER(c_uint16)),
        ("hr", POINTER(c_uint16)),
    )


lib = ctypes.CDLL("libmodbus.so.5")
lib.modbus_new_tcp.restype = lib.modbus_new_rtu.restype = c_void_p
lib.modbus_mapping_new.restype = POINTER(Mapping)

kind, where, contents = sys.argv[1:]
mapping = lib.modbus_mapping_new(SIZE, SIZE, SIZE, SIZE)
memory = mapping.contents
for table, cells in json.loads(contents).items():
    for address, value in cells.items():
        getattr(memory, table)[int(address)] = value

if kind == "tcp":
    context = c_void_p(lib.modbus_new_tcp(b"127.0.0.1", int(where)))
    listener = c_int(lib.modbus_tcp_listen(context, 1))
else:
    context = c_void_p(lib.modbus_new_rtu(where.encode(), 19200, c_char(b"N"), 8, 1))
    lib.modbus_set_slave(context, 1)
    assert lib.modbus_connect(context) == 0
print(json.dumps({"ready": True}), flush=True)

request = (c_uint8 * 260)()
while True:
    if kind == "tcp":
        lib.modbus_tcp_accept(context, ctypes.byref(listener))
    while (size := lib.modbus_receive(context, request)) >= 0:
        if size:
            lib.modbus_reply(context, request, size, mapping)
            if request[lib.modbus_get_header_length(context)] > 4:
                print(json.dumps({"hr": memory.hr[:SIZE], "coil": memory.coil[:SIZE]}), flush=True)
