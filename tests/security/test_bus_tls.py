"""Every MQTT client over TLS."""

import asyncio
import contextlib
import shutil
import socket
import ssl

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import replace

from gateway.bus import lane
from gateway.bus.accounts import address_of
from gateway.bus.publisher import subscriber
from gateway.commands.client import Client
from mappings.problems import Unusable
from mappings.site import Mqtt
from mappings.tls import Tls
from pasarela_bus import Device, Subscriber
from simulator.copies import free_port
from tests.support.bus import Bus
from tests.support.certificates import Authority
from tests.support.servers import Mosquitto
from tests.support.sites import load
from tests.support.waiting import until


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@contextlib.contextmanager
def broker_with(pair, authority):
    """It has a plain port too, for an observer."""
    port = free_port()
    settings = (
        f"allow_anonymous true\nlistener {port} 127.0.0.1\ncafile {authority.ca_file}\n"
        f"certfile {pair.cert_file}\nkeyfile {pair.key_file}\nrequire_certificate true"
    )
    with Mosquitto(authority.folder, settings) as broker:
        broker.secure_url = f"mqtts://127.0.0.1:{port}"
        yield broker


@contextlib.asynccontextmanager
async def running(mqtt, folder, subscriptions=()):
    connection = lane.Lane("test", "boot", address_of(mqtt, folder))
    connection.changes, connection.subscriptions = [], dict(subscriptions)
    connection.on_change = lambda _, reason: connection.changes.append(reason)
    task = asyncio.create_task(connection.run())
    try:
        await until(lambda: connection.changes)
        yield connection
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("stranger", "its certificate is not trusted: unable to get local issuer"),
        ("name", "mismatch"),
        ("expired", "certificate has expired"),
        ("system_roots", "its certificate is not trusted"),
        ("anonymous", "client certificate"),
        ("forged", "client certificate"),
    ],
)
async def test_each_client_says_why_a_certificate_will_not_do(authority, fault, words):
    other = Authority(authority.folder, "other")
    how = {"name": {"host": "elsewhere.example"}, "expired": {"days": -1}}.get(fault, {})
    settings = authority.settings("me") | {
        "system_roots": {"ca_file": None},
        "anonymous": {"cert_file": None, "key_file": None},
        "forged": other.issue("me")._asdict(),
    }.get(fault, {})
    pair = (other if fault == "stranger" else authority).issue("broker", **how)
    with broker_with(pair, authority) as broker:
        site = replace(load("example"), mqtt=Mqtt(url=broker.secure_url, **settings))
        async with running(site.mqtt, site.folder) as connection:
            assert words in connection.changes[0] and not connection.connected
        with pytest.raises(Unusable, match=words):
            Client(site, "dispatch", Ed25519PrivateKey.generate()).__enter__()
        if fault in ("name", "forged"):  # it takes a second to stop
            with subscriber(site) as bus:
                assert words in await until(lambda: bus.refusal)
                assert bus.section("S1").state == "unknown"


async def test_a_renewed_certificate_is_taken_up_with_no_restart(authority):
    with broker_with(authority.issue("broker"), authority) as broker:
        mqtt = Mqtt(url=broker.secure_url, **authority.settings("me", days=-1))
        async with running(mqtt, authority.folder) as connection:
            assert not connection.connected
            for new, old in zip(
                authority.issue("new"), (mqtt.cert_file, mqtt.key_file), strict=True
            ):
                shutil.copyfile(new, old)
            await until(lambda: connection.connected)


async def test_a_stalled_broker_gets_every_message_whole_and_in_order(authority, monkeypatch):
    monkeypatch.setattr(lane, "KEEP_ALIVE_S", 60)
    with broker_with(authority.issue("broker"), authority) as broker, Bus(broker.port, "t") as bus:
        mqtt = Mqtt(url=broker.secure_url, **authority.settings("me"))
        async with running(mqtt, authority.folder) as connection:
            connection._client.socket().setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            topics, sent = [f"t/{'x' * 900}{number}" for number in range(2)], [0, 0]

            async def publish(qos, count):
                for _ in range(count):
                    sent[qos] += 1
                    connection.publish(topics[qos], Device(ts=sent[qos], connected=True), qos)
                await asyncio.sleep(0)

            for stuck in (0, 1):  # our own frames meet the full socket, and then paho's
                broker.freeze()
                while not connection._awaiting_room:
                    assert connection.connected and sent[stuck] < 50_000
                    await publish(stuck, 20)
                for qos in (0, 1) * 10:  # behind a record that is half written
                    await publish(qos, 3)
                broker.thaw()
                await until(lambda: connection.idle)
            await until(lambda: len(bus.history) == sum(sent))
            for topic, count in zip(topics, sent, strict=True):
                assert [m["ts"] for m in bus.all(topic[2:])] == [*range(1, count + 1)]
            assert connection.changes == [""]


async def test_commands_that_share_one_tls_record_are_all_read(authority, monkeypatch):
    """Mosquitto gives each its own record. A proxy, or another broker, does not."""
    monkeypatch.setattr(lane, "KEEP_ALIVE_S", 60)

    async def answer(reader, writer):
        await reader.read(1)
        writer.write(b"\x20\x02\0\0" + b"".join(b"\x30\x04\0\x01c%c" % n for n in range(200)))
        with contextlib.closing(writer), contextlib.suppress(OSError):
            await reader.read()

    tls, heard = Tls(**authority.issue("broker")._asdict()).server_context(authority.folder), []
    async with await asyncio.start_server(answer, "127.0.0.1", port := free_port(), ssl=tls):
        mqtt = Mqtt(url=f"mqtts://127.0.0.1:{port}", ca_file=authority.ca_file)
        async with running(mqtt, authority.folder, {"c": lambda it: heard.append(it.payload[0])}):
            await until(lambda: heard == [*range(200)])


def test_a_subscriber_takes_no_password_in_its_url_and_no_tls_in_clear():
    with pytest.raises(ValueError, match="must not hold") as raised:
        Subscriber("t", "mqtts://me:hunter2@127.0.0.1")
    assert "hunter2" not in str(raised.value)
    with pytest.raises(ValueError, match="protect nothing"):
        Subscriber("t", "mqtt://127.0.0.1", tls=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
