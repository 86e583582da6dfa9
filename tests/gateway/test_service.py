"""The gateway with no line layout, on a device that the test plays."""

import asyncio
import gc
import itertools
import json
import socket
import subprocess
import types
import weakref

import psutil
import pytest

from gateway.service import memory
from gateway.service.image import Image
from gateway.service.run import run_gateway
from simulator.copies import free_port
from tests.support.bus import Bus
from tests.support.iec104_device import FLOAT, SINGLE, Iec104Device
from tests.support.line import journal
from tests.support.servers import Gateway, Mosquitto, listening, pasarela
from tests.support.sites import load, write_site
from tests.support.waiting import until, wait_for

HEADER = "id,device,address,type,deadband,class"
POINTS = ["level,d,1,float32,0.2,", "fire,d,2,bool,,safety"]
NOWHERE = {"protocol": "iec104", "host": "127.0.0.1"}


@pytest.fixture
async def device():
    async with Iec104Device({1: (FLOAT, 1.0), 2: (SINGLE, 0)}) as device:
        yield device


async def test_topics_carry_the_contracts_fields_and_count_up(tmp_path, mosquitto, device):
    site = write_site(
        tmp_path, {"d": device.settings()}, POINTS, HEADER, mqtt={"url": mosquitto.url}
    )
    stop, ready = asyncio.Event(), asyncio.Event()
    with Bus(mosquitto.port, "t") as bus:
        running = asyncio.create_task(run_gateway(load(site), tmp_path / "data", stop, ready.set))
        await ready.wait()
        for value in (1.1, 1.2, 1.3, 1.3, 1.5):
            device.change(1, value)
        device.change(1, 9.0, quality=0x40)
        for value in (1, 0, 1):
            device.change(2, value)
        await until(lambda: len(bus.all("points/fire")) == 4 and len(bus.all("points/level")) == 4)
        stop.set()
        await running
        await until(lambda: not bus.latest["status"]["online"])

    assert [(m["value"], m["quality"], m["flags"]) for m in bus.all("points/level")] == [
        (1.0, "good", []), (1.2, "good", []), (1.5, "good", []), (1.5, "uncertain", ["not_topical"]),
    ]  # fmt: skip
    assert [
        body["value"] for point, body in journal(tmp_path / "data", "sample") if point == "level"
    ] == [1, 1.2, 1.5, 9]
    assert bus["points/fire"].keys() == {
        "ts",
        "boot",
        "seq",
        "value",
        "quality",
        "flags",
        "received",
    }
    assert bus["devices/d"].keys() == {"ts", "boot", "seq", "connected"}
    assert (bus["status"]["mode"], bus["alarms/d.link_lost"]["active"]) == ("monitor", False)
    for topic in bus.latest:
        assert all(b["seq"] == a["seq"] + 1 for a, b in itertools.pairwise(bus.all(topic)))
    assert {(topic, message.qos) for topic, _, message in bus.history if "points" in topic} == {
        ("points/level", 0), ("points/fire", 1),
    }  # fmt: skip
    with Bus(mosquitto.port, "t") as late:
        wait_for(lambda: late.latest == bus.latest)  # all of it is retained


async def test_an_error_in_the_logic_ends_the_gateway_and_its_will_says_so(
    tmp_path, mosquitto, device, monkeypatch
):
    site = write_site(
        tmp_path, {"d": device.settings()}, POINTS, HEADER, mqtt={"url": mosquitto.url}
    )
    with Bus(mosquitto.port, "t") as bus:
        running = asyncio.create_task(
            run_gateway(load(site), tmp_path / "data", asyncio.Event(), lambda: None)
        )
        await until(lambda: bus.latest.get("status", {}).get("ready"))
        monkeypatch.setattr(Image, "news", lambda *_: 1 / 0)
        device.change(2, 1)
        with pytest.raises(ExceptionGroup) as raised:
            await running
        assert raised.group_contains(ZeroDivisionError)
        await until(lambda: not bus.latest["status"]["online"])


async def test_an_old_cycle_is_freed_in_service(tmp_path, mosquitto, device, monkeypatch):
    site = write_site(
        tmp_path, {"d": device.settings()}, POINTS, HEADER, mqtt={"url": mosquitto.url}
    )
    monkeypatch.setattr(memory, "TIDY_S", 0.2)
    stop, ready = asyncio.Event(), asyncio.Event()
    running = asyncio.create_task(run_gateway(load(site), tmp_path / "data", stop, ready.set))
    await ready.wait()
    lost = types.ModuleType("a connection")
    lost.itself, seen = lost, weakref.ref(lost)
    gc.collect()  # it is now of the oldest generation
    del lost
    try:
        await until(lambda: seen() is None)
    finally:
        stop.set()
        await running


def test_safety_topics_have_a_connection_of_their_own_and_log_in(tmp_path, monkeypatch):
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", tmp_path / "users", "scada", "s3cret"], check=True
    )
    monkeypatch.setenv("SECRET", "s3cret")
    with Mosquitto(
        tmp_path, f"password_file {tmp_path}/users\nlog_type all\nlog_dest stderr"
    ) as broker:
        mqtt = {"url": broker.url, "user": "scada", "password_env": "SECRET"}
        site = write_site(
            tmp_path, {"d": NOWHERE | {"port": free_port()}}, POINTS, HEADER, mqtt=mqtt
        )

        def senders(topic):
            lines = [line for line in broker.output.splitlines() if f"'t/{topic}'" in line]
            return {line.split()[4] for line in lines if "Received PUBLISH" in line}

        with Gateway(site, tmp_path / "data") as gateway:
            wait_for(lambda: senders("points/level") and senders("points/fire"))
            assert senders("status") == senders("alarms/d.link_lost") == senders("points/fire")
            assert senders("status").isdisjoint(senders("points/level"))
            assert "s3cret" not in gateway.output


def test_an_alarm_that_an_earlier_gateway_left_on_the_broker_is_cleared(tmp_path, mosquitto):
    site = write_site(
        tmp_path,
        {"d": NOWHERE | {"port": free_port()}},
        POINTS,
        HEADER,
        mqtt={"url": mosquitto.url},
    )
    old = {
        "active": True,
        "acknowledged": False,
        "priority": 1,
        "text": "",
        "guidance": "",
        "details": {},
    }
    with Bus(mosquitto.port, "t") as bus:
        for alarm in ("A.cut", "d.link_lost"):
            bus.client.publish(
                f"t/alarms/{alarm}", json.dumps(old), 1, retain=True
            ).wait_for_publish()
        with Gateway(site, tmp_path / "data"):
            bus.wait("alarms/A.cut", active=False)
            bus.wait("alarms/d.link_lost", text="No communication with d")
            assert all(message["active"] for message in bus.all("alarms/d.link_lost"))


def test_the_embedded_broker_serves_and_is_started_again_when_it_dies(tmp_path):
    port = free_port()
    devices, broker = {"d": NOWHERE | {"port": free_port()}}, {"listen": f"127.0.0.1:{port}"}
    site = write_site(tmp_path, devices, POINTS, HEADER, broker=broker)
    with Gateway(site, tmp_path / "data") as gateway:
        (helper,) = psutil.Process(gateway.popen.pid).children()
        helper.kill()
        wait_for(lambda: "lost the MQTT bus" in gateway.output)
        with Bus(port, "t") as bus:
            bus.wait("points/level", quality="stale", value=None)
            bus.wait("status", online=True, ready=True)
            gateway.freeze()
            bus.wait("status", online=False)  # the will, by keep-alive


def test_a_stranger_on_the_embedded_brokers_port_is_a_clear_refusal(tmp_path):
    with socket.create_server(("127.0.0.1", port := free_port())):
        devices, broker = {"d": NOWHERE | {"port": free_port()}}, {"listen": f"127.0.0.1:{port}"}
        result = pasarela(
            "run", write_site(tmp_path, devices, POINTS, HEADER, broker=broker), "--data", tmp_path
        )
    assert (
        result.returncode == 1
        and "[broker] listen" in result.stderr
        and "Traceback" not in result.stderr
    )


def test_the_embedded_broker_ends_with_a_killed_gateway_and_sends_its_will_first(tmp_path):
    port = free_port()
    devices, broker = {"d": NOWHERE | {"port": free_port()}}, {"listen": f"127.0.0.1:{port}"}
    site = write_site(tmp_path, devices, POINTS, HEADER, broker=broker)
    with Gateway(site, tmp_path / "data") as gateway, Bus(port, "t") as bus:
        bus.wait("status", online=True)
        gateway.kill()
        bus.wait("status", online=False)
        wait_for(lambda: not listening(port))
