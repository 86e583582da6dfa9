import ssl

import pytest
from msgspec.structs import replace

from dashboards.provisioning import data_source
from gateway.history.influx import Database, Unavailable
from mappings.site import Influx
from mappings.tls import Tls
from tests.support.certificates import Authority
from tests.support.influx_stand_in import ORG, StandIn
from tests.support.sites import load


def test_influxdb_2_is_written_with_our_ca_and_our_certificate(tmp_path, monkeypatch):
    """By influxdb-client, which has connections of its own. The real 1.6 is in test_secured_line.py."""
    monkeypatch.setenv("TOKEN", "hunter2")
    authority, server, written = Authority(tmp_path), StandIn("2.7", None, "hunter2"), []
    server.hand_over = lambda path, body=b"", **_: written.append(body)
    tls = Tls(**authority.settings("influx")).server_context(tmp_path)
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    url = server.url.replace("http", "https")
    settings = Influx(url=url, org=ORG, token_env="TOKEN", **authority.settings("me"))
    with server:
        Database(settings, "t", tmp_path).write(["m f=1"], pytest.fail)
        assert written[-1] == b"m f=1"
        with pytest.raises(Unavailable):
            Database(replace(settings, cert_file=None, key_file=None), "t", tmp_path)

        def quote(handler, body):
            return 401, {"message": f"bad {handler.headers['Authorization']}"}

        monkeypatch.setattr(server.RequestHandlerClass, "_answer", quote)
        with pytest.raises(Unavailable, match=r"401.*bad \*\*\*"):
            Database(settings, "t", tmp_path).write(["m f=1"], pytest.fail)


def test_grafana_is_given_the_ca_and_no_key_that_lay_beside_it(tmp_path):
    files = Authority(tmp_path).settings("me").values()
    (tmp_path / "all.pem").write_text("".join((tmp_path / name).read_text() for name in files))
    influx = Influx(url="https://127.0.0.1", ca_file=str(tmp_path / "all.pem"))
    source = data_source(load("example"), influx, str)
    roots = source["secureJsonData"]["tlsCACert"]
    assert source["jsonData"]["tlsAuthWithCACert"] and "PRIVATE" not in roots
    assert len(ssl.create_default_context(cadata=roots).get_ca_certs()) == 1
