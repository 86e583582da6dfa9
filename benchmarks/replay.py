"""How much faster than real time an hour of Line 1 is run through the logic again, and played back.

    make bench

The hour is recorded on the virtual clock, with 37 trains and every shipped scenario's faults.
"""

import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gateway.training.player import play
from gateway.training.script import read_scenario, scenario_files
from gateway.training.virtual import VirtualStage
from simulator.behaviours import read_simulation
from tests.support.servers import Mosquitto, pasarela
from tests.support.sites import load

HOUR_S, AT_LEAST = 3600, 100


def main() -> int:
    logging.disable(logging.WARNING)
    site, missed = load("linea1"), False
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch) / "data"
        with VirtualStage(site, read_simulation(site), 1_773_064_800_000, data) as stage:
            for path in scenario_files(site, []):
                # Each finds the line as the last left it, so only its faults are of interest.
                steps = [step for step in read_scenario(path)[0].steps if step.inject]
                for step in steps:
                    play(read_scenario(path)[0]._replace(steps=[step]), stage, lambda _: None)
                    stage.wait(45)
            stage.wait(HOUR_S - stage.now())
        recorded = stage.now()
        broker = Mosquitto(Path(scratch)).start()
        try:
            print("| measure | times real time | must reach |\n| --- | --- | --- |")
            for text, options in (
                ("`replay --check`", ["--check"]),
                ("`replay` onto Mosquitto, asked for 1000", ["--speed", 1000, "--url", broker.url]),
            ):
                began = time.perf_counter()
                arguments = ("replay", "linea1", "--data", data, *options)
                result = pasarela(*arguments, stdin=subprocess.DEVNULL)
                ratio = recorded / (time.perf_counter() - began)
                print(f"| {text} | {ratio:.0f} | {AT_LEAST} |")
                print(result.stdout.splitlines()[0], result.stderr, file=sys.stderr)
                missed |= ratio < AT_LEAST or bool(result.returncode)
        finally:
            broker.kill()
    return missed


if __name__ == "__main__":
    sys.exit(main())
