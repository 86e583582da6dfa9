"""The demo and `watch`, and the product as a wheel and from git, away from the checkout."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import psutil
import pytest

from simulator.copies import write_copy
from tests.support.line import running_line
from tests.support.servers import PASARELA, Gateway, Process, Simulator, pasarela
from tests.support.sites import load
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]
OUR_PACKAGES = Path(sysconfig.get_path("purelib"))
PIP_INSTALL = (
    sys.executable,
    "-m",
    "pip",
    "--python",
    "venv/bin/python",
    "install",
    "--no-compile",
)


def alive(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if is_alive(process)]


@pytest.mark.parametrize(
    ("site", "ending"),
    [
        ("linea1", signal.SIGINT),
        pytest.param(ROOT / "tests/sites/ring", signal.SIGKILL, marks=pytest.mark.slow),
    ],
    ids=["ctrl-c", "kill"],
)
def test_the_demo_plays_a_cut_and_leaves_nothing_running(tmp_path, site, ending):
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "process_group": 0}
    with Process([PASARELA, "demo", site], tmp_path / "log", **options) as demo:
        wait_for(lambda: "Ctrl-C" in demo.output or demo.popen.poll() is not None, 120)
        assert "its feeders are open" in demo.output
        assert re.search(r"InfluxDB has the history.*\d+  dead ", demo.output, re.DOTALL)
        children = psutil.Process(demo.popen.pid).children(recursive=True)
        assert len(children) == 6  # InfluxDB, simulator, gateway, broker, feed, console
        for child in children:
            listeners = [c for c in child.net_connections() if c.status == psutil.CONN_LISTEN]
            assert {listener.laddr.ip for listener in listeners} <= {"127.0.0.1"}
        os.killpg(demo.popen.pid, ending)
        if ending == signal.SIGINT:
            assert (demo.popen.wait(30), alive(children)) == (0, [])
            assert "Traceback" not in demo.output and not list(tmp_path.glob("pasarela-*"))
        wait_for(lambda: not alive(children))


def test_watch_shows_a_cut_and_never_shows_dead_for_a_silent_gateway(tmp_path, mosquitto):
    name = {"name": "[bold]Línea[/bold]"}
    with (
        running_line("example", tmp_path, mosquitto, site=name) as line,
        Process([PASARELA, "watch", line.site.folder], tmp_path / "watch") as watch,
    ):
        wait_for(lambda: re.search(r"A CZ +S1 +con tensión", watch.output))
        line.inject("press", "EST_R1")
        wait_for(lambda: re.search(r"A CORTE +S1 +SIN TENSIÓN .* EST_R1", watch.output))
        assert "Corte de corriente en A" in watch.output and name["name"] in watch.output
        line.gateway.freeze()
        wait_for(lambda: "SIN DATOS" in watch.output)
        once = pasarela("watch", line.site.folder, "--once")
        assert (
            once.returncode == 1
            and "DESCONOCIDO" in once.stdout
            and "SIN TENSIÓN" not in once.stdout
        )
        assert watch.stop(signal.SIGINT) == 0


def test_watch_once_waits_for_the_retained_alarms(light_example, tmp_path):
    site = write_copy(load(light_example), tmp_path / "site")
    with Simulator(site), Gateway(site, tmp_path / "data") as gateway:
        pasarela("inject", site, "press", "EST_R1")
        wait_for(lambda: "Corte de corriente en A" in gateway.output)
        shown = wait_for(lambda: (it := pasarela("watch", site, "--once")).returncode == 0 and it)
        assert "Corte de corriente en A" in shown.stdout


@pytest.fixture
def run(tmp_path):
    """Runs a command beside `repo`, a copy of the working tree as it is, and an empty `venv`."""

    def run(*command, **options):
        return subprocess.run(command, check=True, cwd=tmp_path, text=True, **options)

    listed = run("git", "-C", ROOT, "ls-files", "-zco", "--exclude-standard", capture_output=True)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.stdout.split("\0")):
        (tmp_path / "repo" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / "repo" / name)
    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    return run


@pytest.mark.timeout(500)
def test_it_runs_when_installed_outside_the_checkout(tmp_path, run):
    """The wheel brings its own dependencies, which proves their list."""
    try:
        run(ROOT / "scripts/uv", "build", "--python", sys.executable, "-o", "dist", "repo")
        install = (ROOT / "scripts/uv", "pip", "install", "--python", "venv/bin/python")
    except subprocess.CalledProcessError:
        run(sys.executable, "-m", "build", "-o", "dist", "repo")
        install = PIP_INSTALL
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    run(*install, "-c", ROOT / "requirements.lock", wheel)
    shutil.rmtree(tmp_path / "repo")
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    for cache in OUR_PACKAGES.rglob("__pycache__"):  # Python takes a .pyc only beside its source
        if (copy := packages / cache.relative_to(OUR_PACKAGES)).parent.is_dir():
            being_written = shutil.ignore_patterns("*.pyc.*")
            shutil.copytree(cache, copy, ignore=being_written, dirs_exist_ok=True)

    installed = tmp_path / "venv/bin/pasarela"
    bare = {"PATH": "/nonexistent", "TMPDIR": str(tmp_path)}
    run(installed, "init", "new", env=bare)
    demo = run(installed, "demo", "linea1", "--once", env=bare, capture_output=True)
    assert "its feeders are open" in demo.stdout and "the journal alone" in demo.stdout
    site = write_copy(load("example"), tmp_path / "site")
    with Process(
        [installed, "run", site, "--data", "data"], tmp_path / "log", cwd=tmp_path, env=bare
    ) as gateway:
        wait_for(lambda: "example is running" in gateway.output)
        assert gateway.stop() == 0


def test_pip_installs_every_file_of_the_product_from_git(tmp_path, run):
    git = ("git", "-C", "repo", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for words in (("init", "-q"), ("add", "."), ("commit", "-qm", "Test")):
        run(*git, *words)
    run(*PIP_INSTALL, "--no-deps", f"git+file://{tmp_path}/repo")
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    folders = [path.parent.name for path in packages.glob("*/__init__.py")]
    files = run(*git, "ls-files", "-z", *folders, capture_output=True).stdout.split("\0")[:-1]
    assert (
        "gateway" in folders and [name for name in files if not (packages / name).is_file()] == []
    )
    shutil.rmtree(tmp_path / "repo")
    (packages / "borrowed.pth").write_text(str(OUR_PACKAGES))
    run(tmp_path / "venv/bin/pasarela", "check", "linea1", env={"PATH": "/nonexistent"})
