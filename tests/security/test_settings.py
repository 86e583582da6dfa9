"""What `check` says of certificates and keys."""

import ssl
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization

import protocols
from mappings.expiry import expiring
from mappings.loader import check_site
from mappings.tls import Renewable, Tls
from tests.support.certificates import PEM, Authority
from tests.support.sites import check, example_with

URL = {"url": "https://127.0.0.1:8086"}


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ({"ca_file": "nowhere.pem"}, "ca_file", "There is no file"),
        ({"ca_file": "points.csv"}, "ca_file", "no certificate in PEM"),
        ({"cert_file": "ca-me.pem"}, "key_file", "no key"),
        ({"key_file": "ca-me.key"}, "cert_file", "no certificate"),
    ],
)
def test_a_bad_certificate_is_a_problem(tmp_path, change, key, words):
    Authority(tmp_path).issue("me")
    (problem,) = check(example_with(tmp_path, influxdb=URL | change)).problems
    assert problem.place.key == f"influxdb.{key}" and words in problem.message


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("gone.key", "cannot be read"),
        ("ca-other.key", "not a usable key"),
        ("locked", "passphrase"),
    ],
)
def test_a_bad_key_stops_only_what_connects(tmp_path, key, words):
    authority = Authority(tmp_path)
    authority.issue("other")
    settings = authority.settings("me")
    mine = serialization.load_pem_private_key(Path(settings["key_file"]).read_bytes(), None)
    lock = serialization.BestAvailableEncryption(b"word")
    (tmp_path / "locked").write_bytes(
        mine.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock)
    )
    checked = check(example_with(tmp_path, influxdb=URL | settings | {"key_file": key}))
    assert checked.site and any(words in warning.message for warning in checked.warnings)
    (problem,) = check_site(tmp_path, protocols.device_kinds(), need_secrets=True).problems
    assert problem.place.key == "influxdb.key_file" and words in problem.message


@pytest.mark.parametrize(("days", "words"), [(-1, "expired at"), (0.5, "expires at"), (1, None)])
def test_a_certificate_near_its_end_earns_a_warning(tmp_path, days, words):
    settings = Authority(tmp_path).settings("me", days=days)  # each began 2 days ago
    checked = check(example_with(tmp_path, influxdb=URL | settings))
    found = [it.message for it in checked.warnings if it.place.key == "influxdb.cert_file"]
    assert checked.site and [words in it for it in found] == [True] * bool(words)


def test_a_chain_ends_with_its_first_certificate_and_authorities_with_their_last(tmp_path):
    authority = Authority(tmp_path)
    both = (authority.ca_file, authority.issue("old", days=-1).cert_file)
    (tmp_path / "both").write_text("".join(Path(it).read_text() for it in both))
    assert expiring(tmp_path, "both", authorities=True) is None
    assert "expired" in expiring(tmp_path, "both", authorities=False)
    (tmp_path / "der").write_bytes(ssl.PEM_cert_to_DER_cert(Path(both[1]).read_text()))
    assert "expired" in expiring(tmp_path, "der", authorities=False)


def test_half_a_renewal_leaves_the_last_good_context(tmp_path):
    authority = Authority(tmp_path)
    context = Renewable(tls := Tls(**authority.settings("me")), tmp_path)
    first, new = context(), authority.issue("new")
    Path(new.cert_file).replace(tls.cert_file)
    assert context() is first
    Path(tls.key_file).unlink()
    assert context() is first
    Path(new.key_file).replace(tls.key_file)
    assert context() is not first


FAR, LOGIN = "pcc.example:1", {"user": "u", "password_env": "PATH"}


@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        ({"mqtt": {"url": f"mqtt://{FAR}"} | LOGIN}, ["mqtt.url"]),
        ({"mqtt": {"url": f"mqtts://{FAR}"} | LOGIN}, []),
        ({"mqtt": {"url": "mqtt://[::1]:1"} | LOGIN, "influxdb": {"url": "http://localhost"} | LOGIN}, []),
        ({"influxdb": {"url": f"http://{FAR}", "token_env": "PATH"}}, ["influxdb.url"]),
        ({"console": {"listen": "0.0.0.0:8080"}}, ["console.listen"]),
        ({"console": {"listen": "0.0.0.0:8080", "cert_file": "ca-me.pem", "key_file": "ca-me.key"}}, []),
        ({"console": {"origins": [f"http://{FAR}"]}}, ["console.origins"]),
        ({"standby": {"etcd": ["http://127.0.0.1:1", f"http://{FAR}"]}}, ["standby.etcd"]),
        ({"broker": {"listen": "[::]:1883"}}, ["broker.listen"]),
    ],
)  # fmt: skip
def test_what_crosses_a_network_in_clear_earns_a_warning(tmp_path, tables, keys):
    Authority(tmp_path).issue("me")
    checked = check(example_with(tmp_path, **tables))
    assert checked.site and [warning.place.key for warning in checked.warnings] == keys


def test_certificates_on_a_url_in_clear_are_a_problem(tmp_path):
    (problem,) = check(
        example_with(tmp_path, mqtt={"ca_file": Authority(tmp_path).ca_file})
    ).problems
    assert problem.place.key == "mqtt.url" and '"mqtts://"' in problem.remedy


@pytest.mark.parametrize(
    "text",
    [
        '[metrics]\nlisten = "me:hunter2@host:1"',
        '[metrics]\nlisten = ["http://me:hunter2@host"]',
        '[[metrics]]\npassword = "hunter2"',
        "[metrics]\nlisten = mqtt://me:hunter2@host",
        '[console_mqtt]\npassword = "hunter2"',
        '[console_mqtt]\nuser = "u"\npassword_env = "hunter2"',
        '[console_mqtt]\nuser = "u"\npassword_env = "hunter2!"',
        '[console_mqtt]\nuser = "u"\npassword_env = ["hunter2"]',
        '[console_mqtt]\nuser = "u"\npassword_env = "TWO_LINES"',
        '[console_mqtt]\nca_file = "-----BEGIN PRIVATE KEY-----\\nhunter2"',
        '[devices.x]\nprotocol = "opcua"\nsecurity = "none"\nurl = "opc.tcp://me:hunter2@host"',
        '[devices.x]\nprotocol = "opcua"\nsecurity = "none"\nurl = "opc.tcp://host?p=hunter2"',
        '[devices.x]\nprotocol = "modbus"\nhost = "me:hunter2@host"',
    ],
)
def test_a_secret_in_the_wrong_place_is_refused_and_not_repeated(tmp_path, monkeypatch, text):
    monkeypatch.setenv("TWO_LINES", "hunter2\n")
    with (example_with(tmp_path) / "site.toml").open("a") as file:
        file.write(f"\n{text}\n")
    problems = check_site(tmp_path, protocols.device_kinds(), need_secrets=True).problems
    assert problems and "hunter2" not in repr(problems)
