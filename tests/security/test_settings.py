"""What `check` says of certificates and keys."""

from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization

import protocols
from mappings.loader import check_site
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
