import os
import re
import subprocess
from pathlib import Path

import pytest

from scripts.generate_docs import DOCS
from simulator.copies import free_port
from tests.support.servers import PASARELA, Simulator


@pytest.mark.slow
def test_the_guides_commands_run_from_an_empty_folder_to_a_report(tmp_path):
    first, *rest = re.findall(r"```sh\n(.*?)```", (DOCS / "commissioning.md").read_text(), re.S)
    ports = {"5020": str(free_port()), "2404": str(free_port())}
    env = os.environ | {"PATH": f"{Path(PASARELA).parent}:{os.environ['PATH']}"}

    def moved(text):
        return re.sub("|".join(ports), lambda port: ports[port[0]], text)

    def run(block):
        output = ""
        for line in moved(block).splitlines():
            command = line.removeprefix("! ")
            result = subprocess.run(
                command, shell=True, cwd=tmp_path, env=env, capture_output=True, text=True
            )
            assert result.returncode == (command != line), (line, result.stdout, result.stderr)
            output += result.stdout + result.stderr
        return output

    assert "monitor mode" in run(first)
    (site := tmp_path / "stage1/site.toml").write_text(moved(site.read_text()))
    with Simulator(site.parent):
        output = "".join(map(run, rest))
    for words in (
        "float32 CDAB",
        "IOA 201 Double 1",
        "Correcto: 9, FALLA: 0",
        "scale=0.01",
        "To test again: 1 point",
    ):
        assert words in output
    assert "room.humidity,plc,ir:2,uint16,,0.1" in (tmp_path / "stage1/plc.csv").read_text()
    assert "device.301,device,301,float32" in (tmp_path / "draft.csv").read_text()
    assert 'tests="9" failures="0"' in (tmp_path / "results.xml").read_text()
    assert (
        "Correcto: 0, FALLA: 0, Sin probar: 9"
        in (tmp_path / "commission-stage1/report.html").read_text()
    )
