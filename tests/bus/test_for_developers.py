import json
import re
import sys

import jsonschema

from gateway.commands import words
from logic_traccion.plans import Does
from logic_traccion.refusals import Reason
from pasarela_bus import Subscriber
from scripts.generate_docs import DOCS
from tests.support.line import running_line
from tests.support.servers import Process
from tests.support.waiting import wait_for


def test_all_that_a_gateway_publishes_fits_the_asyncapi_document(tmp_path, mosquitto):
    api = json.loads((DOCS / "asyncapi.json").read_text())
    with running_line("linea1", tmp_path, mosquitto) as line:
        line.do("restriction.set", "R1", args={"pk": [0, 100], "kmh": 20})
        line.do("train.report", "7", args={"pk": 9000, "fire": True, "car": 2})
        line.inject("set", "MER.fire_v1", "true")
        line.bus.wait("stations/MER", skip=True)
        line.command("zone.test_cu", "Z2")
        line.command("switch.close", "DV_GOM")
        history = [(topic, payload) for topic, payload, _ in line.bus.history]
    assert {topic.partition("/")[0] for topic, _ in history} == api["channels"].keys() - {
        "commands"
    }
    for name, channel in api["channels"].items():
        validator = jsonschema.Draft7Validator(
            channel["messages"][name]["payload"] | {"components": api["components"]}
        )
        for topic, payload in history:
            if topic.partition("/")[0] == name:
                assert re.fullmatch(
                    re.sub(r"\{\w+\}", "[^/]+", channel["address"]), f"linea1/{topic}"
                )
                validator.validate(payload)


def test_the_example_follows_a_section_and_falls_back_when_the_gateway_dies(
    tmp_path, light_example, mosquitto
):
    command = [sys.executable, DOCS.parent / "examples/cbtc.py", "example", "S1", mosquitto.url]
    with (
        running_line(light_example, tmp_path, mosquitto) as line,
        Process(command, tmp_path / "cbtc.log") as example,
        Subscriber("example", mosquitto.url) as bus,
    ):
        wait_for(lambda: "S1 is live: traction allowed" in example.output)
        line.do("restriction.set", "slow", args={"pk": [0, 900], "kmh": 35})
        line.inject("set", "S1.bar", "true")
        wait_for(
            lambda: [bus.speed_limit(pk) for pk in (500, 4000)] == [10, None]
        )  # S2: the lowest
        line.gateway.kill()
        wait_for(
            lambda: (
                "S1 is unknown: traction inhibited" in example.output.rpartition("S1 is live")[2]
            )
        )
        wait_for(lambda: bus.speed_limit(4000) == 0)


def test_every_reason_and_effect_has_words_in_both_languages():
    for table, names in ((words.REASONS, [*Reason, *words.Fault]), (words.EFFECTS, Does)):
        assert table.keys() == set(names)
        assert all(es != en and es.count("{}") == en.count("{}") for es, en in table.values())
