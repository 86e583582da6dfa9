import asyncio
import re
import shutil
import signal

import pytest
import uvloop
from hypothesis import HealthCheck, settings

from tests.support.hour import hour  # noqa: F401 - a fixture
from tests.support.servers import Influxd, Mosquitto
from tests.support.sites import SITES

LONGEST = ("installed_outside", "links_latches_and_permits", "each_planted_fault", "the_demo_plays", "a_viewer_orders")  # fmt: skip

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=80,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
asyncio.set_event_loop_policy(uvloop.EventLoopPolicy())  # the loop that the product runs on
# A shell starts a background job with SIGINT ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


@pytest.fixture
def influxd(tmp_path):
    with Influxd(tmp_path) as server:
        yield server


@pytest.fixture(scope="session")
def light_example(tmp_path_factory):
    """The example site with its OPC UA device on Modbus: a line on it starts in half the time."""
    folder = shutil.copytree(SITES / "example", tmp_path_factory.mktemp("light") / "site")
    for name, old, new in (
        ("site.toml", r'"opcua"\n.*\nsecurity.*', '"modbus"\nhost = "127.0.0.1"\nport = 5021'),
        ("points.csv", r"nsu=[^,]*Fire", "di:0"),
        ("points.csv", r"nsu=[^,]*Temp", "ir:0"),
    ):
        (folder / name).write_text(re.sub(old, new, (folder / name).read_text()))
    return folder


def pytest_collection_modifyitems(items):
    """The longest begin first, so that no worker is left with one when the others have ended."""
    items.sort(key=lambda item: not any(words in item.name for words in LONGEST))
