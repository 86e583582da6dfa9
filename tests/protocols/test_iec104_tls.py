import asyncio

import pytest

from mappings.tls import Tls
from protocols.iec104.probe import survey
from protocols.interface import Context
from tests.support.certificates import Authority
from tests.support.iec104_device import DOUBLE, SINGLE, Iec104Device
from tests.support.links import HEADER, linked
from tests.support.sites import check, write_site

POINTS = ["stop,d,1,bool", "breaker,d,2,position,,,,2"]
OURS = {"tls": True, "ca_file": "ca.pem", "cert_file": "ca-us.pem", "key_file": "ca-us.key"}


@pytest.fixture
def authority(tmp_path):
    (made := Authority(tmp_path)).issue("us")
    return made


def secured(authority, signer=None, **options):
    pair = (signer or authority).issue("rtu", **options)
    context = Tls(ca_file=authority.ca_file, **pair._asdict()).server_context(authority.folder)
    return Iec104Device({1: (SINGLE, 0), 2: (DOUBLE, 2)}, context)


@pytest.mark.parametrize("name", [None, "rtu.example"])
async def test_events_orders_and_a_probe_pass_over_mutual_tls(tmp_path, authority, name):
    async with secured(authority, host=name or "127.0.0.1") as device:
        settings = device.settings(**OURS, **({"server_name": name} if name else {}))
        async with linked(tmp_path, settings, POINTS) as field:
            device.change(1, 1)
            await field.wait("stop", value=True, quality="good")
            await field.write("breaker", "open")
            assert device.commands == [(46, 2, b"\x01")]
        context = Context(tmp_path, "UTC", False)
        found = await survey(field.site.devices["d"], context, [], None, lambda *_: None)
        assert [(it.address, it.value) for it in found] == [("1", True), ("2", "closed")]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("stranger", "not trusted: unable to get local issuer"),
        ("name", "not trusted: IP address mismatch"),
        ("expired", "not trusted: certificate has expired"),
        ("anonymous", "TLS failed|closed|reset"),
    ],
)
async def test_a_wrong_certificate_gives_no_link_and_says_why(tmp_path, authority, fault, reason):
    options = {
        "stranger": {"signer": Authority(tmp_path, "other")},
        "name": {"host": "127.0.0.2"},
        "expired": {"days": -1},
    }.get(fault, {})
    ours = {"tls": True, "ca_file": "ca.pem"} if fault == "anonymous" else OURS
    async with (
        secured(authority, **options) as device,
        linked(tmp_path, device.settings(**ours), POINTS) as field,
    ):
        assert any(words in field.events[0][2] for words in reason.split("|")), field.events
        assert {sample.quality for sample in field.samples} == {"stale"}
        assert not device.connections


async def test_a_renewed_certificate_is_taken_up_with_no_restart(tmp_path, authority):
    authority.issue("us", days=-1)
    async with (
        secured(authority) as device,
        linked(tmp_path, device.settings(**OURS), POINTS) as field,
    ):
        assert field.latest["stop"].quality == "stale"
        authority.issue("us")
        await field.wait("stop", quality="good")


async def test_a_device_that_answers_in_the_clear_gives_no_link(tmp_path, authority):
    async def answer(reader, writer):
        await reader.read(1000)
        writer.write(bytes([0x68, 4, 0x0B, 0, 0, 0]))
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        settings = {"protocol": "iec104", "host": "127.0.0.1", "port": port} | OURS
        async with linked(tmp_path, settings, POINTS) as field:
            assert field.states() == [False] and "TLS failed" in field.events[0][2]


@pytest.mark.parametrize(
    ("keys", "blamed", "words"),
    [
        (OURS | {"ca_file": "nowhere.pem"}, "ca_file", "There is no file"),
        (OURS | {"cert_file": "points.csv"}, "cert_file", "no certificate in PEM"),
        (OURS | {"key_file": "ca.pem"}, "key_file", "not a usable key"),
        ({"tls": True, "cert_file": "ca-us.pem"}, "key_file", "no key"),
        ({"ca_file": "ca.pem"}, "ca_file", "Without TLS"),
    ],
)
def test_check_names_a_bad_file(tmp_path, authority, keys, blamed, words):
    settings = {"protocol": "iec104", "host": "127.0.0.1"} | keys
    checked = check(write_site(tmp_path, {"d": settings}, POINTS, HEADER))
    first = [*checked.problems, *checked.warnings][0]
    assert first.place.key == f"devices.d.{blamed}" and words in first.message
