import csv
import json
import shutil

import pytest
from hypothesis import given, settings

from gateway.verify.search import verify
from tests.support.layouts import layouts
from tests.support.servers import pasarela
from tests.support.sites import SITES


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        header, *body = csv.reader(file)
    return {
        row[0]: {name: cell for name, cell in zip(header[3:], row[3:], strict=True) if cell}
        for row in body
    }


def test_the_example_is_sound_and_its_tables_come_from_the_logic(tmp_path):
    site = shutil.copytree(SITES / "example", tmp_path / "site")
    text = (
        (site / "site.toml").read_text().replace('"es"', '"en"').replace('"control"', '"monitor"')
    )
    (site / "site.toml").write_text(text.replace("Línea de ejemplo", "<b>Línea</b>"))
    result = pasarela("verify", site, "--json", cwd=tmp_path)
    verdict = json.loads(result.stdout)
    assert (result.returncode, result.stderr, verdict["ok"]) == (0, "", True)
    assert verdict["without_backup"] == [{"zone": "B", "switch": "DV3"}]
    assert {c["exhausted"] for c in verdict["coverage"]} == {True, False}
    assert all(c["exhausted"] == (c["tried"] == c["cases"]) for c in verdict["coverage"])

    out = tmp_path / "verify-example"
    effects = rows(out / "cause-and-effect.csv")
    assert effects["EST_R1"] == effects["A.loop"] == {"DUR1": "R", "DV1": "X", "ITP": "X"}
    assert effects["zone.cut B"] == {"ITP": "X", "DV3": "X"}
    closings = rows(out / "incompatibilities.csv")
    assert closings["IAT12"] == {
        "Cut in": "A", "No CZ in": "A", "Earth by": "CC2", "Permit on": "P23 S2",
    }  # fmt: skip
    assert (closings["CC2"], closings["ITP"]["Not live"]) == ({"Not dead": "S2"}, "S2 S3")
    assert closings["DV1"]["Short circuit on"] == "S1"
    assert "&lt;b&gt;Línea" in (out / "incompatibilities.html").read_text()


def test_a_feeder_that_cannot_be_ordered_exits_1_and_is_named(tmp_path):
    site = shutil.copytree(SITES / "example", tmp_path / "site")
    (site / "points.csv").write_text((site / "points.csv").read_text().replace("5202", ""))
    result = pasarela("verify", site, cwd=tmp_path)
    assert result.returncode == 1
    assert "LAYOUT FAULT: DV1 must open when zone A is cut" in result.stdout
    assert "BROKEN" not in result.stdout


@pytest.mark.timeout(400)
@pytest.mark.parametrize("site", [pytest.param("linea1", marks=pytest.mark.slow), SITES / "ring"])
def test_the_other_sites_are_sound(tmp_path, site):
    result = pasarela("verify", site, "--effort", "0.1", cwd=tmp_path)
    assert result.returncode == 0, result.stdout
    assert "Exhausted:" in result.stdout and "Only sampled:" in result.stdout


@pytest.mark.slow
@settings(max_examples=4)
@given(site=layouts())
def test_random_layouts_are_sound(site):
    assert verify(site, effort=0.1).failure is None
