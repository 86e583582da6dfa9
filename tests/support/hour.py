"""A recorded hour, for all that reads a journal."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.training.virtual import VirtualStage
from simulator.behaviours import Simulation, Stock
from tests.support.sites import example_with, load

BEGAN = round(1000 * datetime(2026, 3, 9, 8, tzinfo=ZoneInfo("America/Mexico_City")).timestamp())
DOORS = [f"door{n}" for n in range(12)]


@pytest.fixture(scope="session")
def hour(tmp_path_factory):
    """An eventful hour from 08:00, and its site's and data folders."""
    folder = tmp_path_factory.mktemp("hour")
    site = example_with(
        folder / "site",
        ["pump", "fan!", *DOORS],
        site={"language": "en", "name": "<b>Line</b>"},
        sumps={"C1": {"pumps": ["pump"]}},
        alarms={"ajar": {"points": ["door*"], "equals": True, "text": "=HYPERLINK(<i>)"}},
        sequences={"smoke": {"at": "08:05", "steps": ["wait 90", "point.write fan true"]}},
    )
    with VirtualStage(
        load(site), Simulation({}, Stock(count=2), []), BEGAN, folder / "data"
    ) as line:
        for minute, steps in {
            2: ["set pump true"], 5: ["set pump false", "deflate 1 5.5"],
            9: ["sequence.run smoke"],  # it spans a checkpoint
            15: ["press EST_R1", "reset A", "release EST_R1"],
            18: ["reset A", "zone.authorize A", "switch.close DV1", "switch.close ITP"],
            25: [f"set {door} true" for door in DOORS], 26: ["alarm.acknowledge door0.ajar", "set door0 false"],
            27: ["set door0 true"], 35: ["down io"], 37: ["mend io"],
            50: ["section.isolate S3", "zone.cufs_on A", "set C1.high true"], 51: ["permit.issue S3"], 60: [],
        }.items():  # fmt: skip
            line.wait(60 * minute - line.now())
            for step in steps:
                action, *words = step.split()
                if "." in action or action == "reset":
                    line.command(action, words[0], {})
                else:
                    line.inject(action, *words)
    return site, folder / "data"
