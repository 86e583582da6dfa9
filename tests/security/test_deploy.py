"""deploy/, as far as it can be checked with no service manager and no container engine."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import yaml
from typer.testing import CliRunner

from gateway.cli import app
from simulator.copies import free_port
from tests.support.bus import Bus
from tests.support.certificates import Authority
from tests.support.secured import GeneratedMosquitto
from tests.support.servers import PASARELA
from tests.support.sites import check, example_with, load

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_systemd_takes_the_units_and_finds_them_confined(tmp_path):
    for unit in (DEPLOY / "systemd").glob("*@.*"):
        text = unit.read_text().replace("/opt/pasarela/current/bin/pasarela", PASARELA)
        (tmp_path / unit.name.replace("@", "@linea1")).write_text(text)
    for words in (
        ["verify", "--man=no", "--recursive-errors=no", *tmp_path.iterdir()],
        ["security", "--offline=yes", "--threshold=20", *tmp_path.glob("*.service")],
    ):
        result = subprocess.run(["systemd-analyze", *words], capture_output=True, text=True)
        assert not result.returncode and "pasarela" not in result.stderr, result


def test_the_standby_example_is_a_site_with_nothing_in_clear(tmp_path):
    tables = tomllib.loads((DEPLOY / "standby/settings.toml").read_text())
    for file, name in zip(Authority(tmp_path / "tls").issue("web"), ("pem", "key"), strict=True):
        Path(file).rename(tmp_path / f"tls/console.{name}")
    checked = check(example_with(tmp_path, **tables))
    assert checked.site.standby and all(it.place.key.endswith("_env") for it in checked.warnings)


def test_the_image_copies_every_package_and_is_not_root():
    text = (DEPLOY / "Dockerfile").read_text()
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert re.findall(r"^COPY (\w+) \1$", text, re.M) == packages
    assert re.findall(r"^USER (\d+)", text, re.M) == ["10001"]


def test_composes_commands_make_a_broker_and_a_grafana_that_fit_its_site(tmp_path):
    shutil.copytree(
        DEPLOY / "compose", tmp_path, dirs_exist_ok=True, ignore=lambda *_: [".env", "site"]
    )
    subprocess.run([tmp_path / "make-env"], check=True)
    assert subprocess.run([tmp_path / "make-env"], capture_output=True).returncode
    env = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())
    text = re.sub(
        r"\$\{(\w+):\?[^}]*\}", lambda it: f"x{env[it[1]]}", (tmp_path / "compose.yaml").read_text()
    )
    services, port = yaml.safe_load(text)["services"], free_port()
    assert all(it.startswith("127.0.0.1:") for s in services.values() for it in s.get("ports", ()))
    site = load(
        example_with(tmp_path / "site", **tomllib.loads((tmp_path / "settings.toml").read_text()))
    )
    secrets = services["gateway"]["environment"]
    assert site.secrets == secrets.keys()

    for name in ("accounts", "dashboards"):
        words = [
            f"{tmp_path}{word}" if word[0] == "/" else word for word in services[name]["command"]
        ]
        words = [word.replace("0.0.0.0:1883", f"127.0.0.1:{port}") for word in words]
        assert not CliRunner().invoke(app, words, env=services[name].get("environment")).exit_code
    settings = tmp_path / services["mosquitto"]["command"][-1][1:]
    gateway, console = (
        (it.user, secrets[it.password_env]) for it in (site.mqtt, site.console_mqtt)
    )
    with (
        GeneratedMosquitto(settings.parent),
        Bus(port, site.id, console) as screen,
        Bus(port, site.id, gateway) as bus,
    ):
        bus.client.publish(f"{site.id}/status", '{"online": true}')
        assert screen["status"] == {"online": True}

    grafana, influxdb = (services[name]["environment"] for name in ("grafana", "influxdb"))
    (file,) = (tmp_path / grafana["GF_PATHS_PROVISIONING"][1:] / "datasources").iterdir()
    (source,) = yaml.safe_load(file.read_text())["datasources"]
    password = grafana[source["secureJsonData"]["basicAuthPassword"].removeprefix("$")]
    assert [source["jsonData"]["dbName"], source["basicAuthUser"], password, site.influxdb.user, secrets[site.influxdb.password_env]] == [
        influxdb[f"INFLUXDB_{key}"] for key in ("DB", "READ_USER", "READ_USER_PASSWORD", "WRITE_USER", "WRITE_USER_PASSWORD")
    ]  # fmt: skip
