import asyncio
import signal

import pytest
import uvloop
from hypothesis import HealthCheck, settings

from tests.support.hour import hour  # noqa: F401 - a fixture
from tests.support.servers import Influxd, Mosquitto

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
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


def pytest_collection_modifyitems(items):
    """The longest begin first, so that no worker is left with one when the others have ended."""
    items.sort(key=lambda item: "installed_outside_the_checkout" not in item.name)
