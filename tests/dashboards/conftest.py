import pytest

from tests.support.servers import Influxd


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influx")) as influxd:
        yield influxd
