"""S6: a detector's counter never comes before the fields that it completes."""

from mappings.samples import Sample
from protocols.opcua.codec import in_order
from tests.support.links import running
from tests.support.modbus_device import ModbusDevice
from tests.support.sites import load, write_site
from tests.support.waiting import until


async def test_s6_modbus_fields_in_another_request_are_read_with_their_counter(tmp_path):
    async with ModbusDevice({0: 0, 500: 0, 900: 0}) as device:
        points = ["before,d,hr:0,uint16", "counter,d,hr:500,uint16", "after,d,hr:900,uint16"]
        site = load(write_site(tmp_path, {"d": device.settings()}, points))

        def pass_a_train_between_two_requests(pdu):
            if len(device.requests) % 7 == 0:
                device.registers = dict.fromkeys(device.registers, device.registers[0] + 1)

        device.ignores = pass_a_train_between_two_requests
        async with running(site, wholes={"counter": ("before", "after")}) as field:
            await until(lambda: len(field.of("counter")) > 20)
    seen = {}
    for sample in field.samples:
        seen[sample.point] = sample.value
        assert sample.point != "counter" or set(seen.values()) == {sample.value}


def test_s6_an_opc_ua_publication_with_two_passages_is_put_back_in_order():
    queued = [("counter", 1), ("counter", 2), ("other", 9), ("bar", 1), ("bar", 2)]
    batch = in_order(
        [Sample(point, ts, "good", ts, 0) for point, ts in queued], {"counter": ["bar"]}
    )
    assert [(s.point, s.value) for s in batch] == [
        ("other", 9),
        ("bar", 1),
        ("counter", 1),
        ("bar", 2),
        ("counter", 2),
    ]
