"""The fault run in short, and a planted bug for each of its judges."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SLOW = [pytest.mark.slow, pytest.mark.timeout(300)]


def fault_run(site, *options, kinds=()):
    command = [sys.executable, "-m", "benchmarks.faults", "--site", site, "--no-console", *options]
    command += ["--longest=2", f"--faults={len(kinds)}", *(f"--only={kind}" for kind in kinds)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, process_group=0) as run:  # fmt: skip
        try:
            said = run.stdout.read()
        except BaseException:
            os.killpg(run.pid, signal.SIGKILL)  # with its servers
            raise
    print(said)
    return run.returncode, said


def test_a_short_fault_run_finds_nothing(light_example):
    kinds = (
        "active process kill", "active disk full", "active field half-open", "broker process kill",
        "influxd process kill", "etcd process freeze", "traction device down",
    )  # fmt: skip
    code, said = fault_run(light_example, "--slack=10", kinds=kinds)
    assert code == 0 and "\n0 findings" in said


@pytest.mark.parametrize(
    ("bug", "kinds", "finding"),
    [
        ("closes_under_a_permit", [], "unsafe closing: DV1 was ordered (switch.close) under ('permit'"),
        pytest.param("stays_dead", [], "wrong dead:", marks=SLOW),
        pytest.param("ignores_stops", [], "uncut:", marks=SLOW),
        pytest.param("forgets_used_ids", ["active process kill"] * 2, "run twice:", marks=SLOW),
        pytest.param("forgets_latches", ["active process kill"], "forgotten:", marks=SLOW),
        pytest.param("drops_what_influxdb_missed", ["influxd process kill"] * 3, "lost:", marks=SLOW),
        pytest.param("feeds_all_again_beside_itself", ["active helper kill"], "doubled:", marks=SLOW),
        pytest.param("subscribes_once", ["broker process kill"], "no recovery:", marks=SLOW),
    ],
)  # fmt: skip
def test_a_planted_bug_fails_the_fault_run(light_example, bug, kinds, finding):
    gateway = shlex.join([sys.executable, "-P", str(ROOT / "tests/support/planted.py"), bug])
    slack = 10 if finding.startswith("unsafe") else 1
    options = "--until", finding.partition(":")[0], f"--slack={slack}", "--gateway", gateway
    code, said = fault_run(light_example, *options, kinds=kinds)
    assert code == 1 and f"FOUND {finding}" in said
