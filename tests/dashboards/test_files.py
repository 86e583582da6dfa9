import itertools
import json
import re

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.cog.runtime import panelcfg_config
from grafana_foundation_sdk.models import dashboard, units
from typer.testing import CliRunner

from dashboards.catalogue import BOARDS, build
from dashboards.diagram import lay_out
from gateway.cli import app
from mappings.problems import Unusable
from tests.support.sites import SITES, example_with, load

VARIABLE = re.compile(r"\$(\w+)|\[\[(\w+)[^\]]*\]\]|\$\{(\w+)[^}]*\}")
BUILT_IN = {"timeFilter", "__interval", "__all", "__field", "tag_kind", "tag_id", "tag_point", "tag_train", "tag_budget"}  # fmt: skip
NASTY = 'O\'Hara "x" $zone ${a} [[b]] <b>$m</b>'


@pytest.fixture(scope="module", params=["linea1", "example", "ring", "odd"])
def made(request, tmp_path_factory):
    name = request.param
    if name == "odd":
        name = example_with(
            tmp_path_factory.mktemp("odd"),
            ["tie.pos position!", "far.pos position!"],
            site={"id": "a.very-long.site-id.that-no-uid-could-hold", "name": NASTY},
            line={"busbars": ["BUS1", "BUS.2"]},
            zones={"A": {"name": NASTY}},
            rooms={"LT_CEN": {"name": NASTY}},
            switches={
                "TIE-1": {"kind": "DV", "between": ["BUS1", "BUS.2"], "position": "tie.pos"},
                "FAR": {"kind": "IAT", "between": ["S1", "S2"], "position": "far.pos"},
            },
        )
    return (site := load(name)), build(site)


def run(*arguments):
    return CliRunner().invoke(app, ["dashboards", *map(str, arguments)])


def test_the_sdk_s_models_keep_every_key_of_every_core_panel(made):
    register_default_plugins()
    for board in made[1].values():
        assert json.loads(JSONEncoder().encode(dashboard.Dashboard.from_json(board))) == board
        for panel in board["panels"]:
            assert panelcfg_config(panel["type"]) or panelcfg_config(panel["type"].replace("-", ""))
    known = {value for value in vars(units).values() if isinstance(value, str)}
    used = re.findall(r'"unit"(?::|, "value":) "([^"]+)"', json.dumps(made[1]))
    assert {unit for unit in used if not unit.startswith(("suffix:", "time:"))} <= known


def test_ids_links_variables_and_places(made):
    uids = [board["uid"] for board in made[1].values()]
    for board in made[1].values():
        assert re.fullmatch(r"[\w-]{1,40}", board["uid"])
        assert [link["url"] for link in board["links"]] == [f"/d/{uid}" for uid in uids]
        assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])
        variables = board["templating"].get("list", [])
        assert all(variable["current"]["value"] for variable in variables)
        used = {"".join(it) for it in VARIABLE.findall(json.dumps(board, ensure_ascii=False))}
        assert used - BUILT_IN == {variable["name"] for variable in variables}
        cells = [
            (x, y)
            for at in (panel["gridPos"] for panel in board["panels"])
            for x in range(at["x"], at["x"] + at["w"])
            for y in range(at["y"], at["y"] + at["h"])
        ]
        assert len(cells) == len(set(cells)) and max(cells)[0] == 23


def test_the_diagram_has_every_section_and_switch_and_nothing_overlaps(made):
    site, cells = made[0], lay_out(made[0])
    shown = {cell.shows.series for cell in cells if hasattr(cell.shows, "series")}
    assert shown >= {f"power:{id_}" for id_ in site.sections}
    assert shown >= {f"point:{it.position}" for it in site.switches.values()}
    assert shown >= {f"point:{it.in_service}" for it in site.substations.values()}
    for a, b in itertools.combinations(cells, 2):
        across = min(a.left + a.width, b.left + b.width) - max(a.left, b.left)
        assert across < 1e-9 or min(a.top + a.height, b.top + b.height) <= max(a.top, b.top), (a, b)


def test_a_site_gets_only_what_it_has_in_its_language_and_with_the_same_ids():
    ring, example = build(load("ring")), build(load("example"))
    assert list(ring) == ["line", "zone", "substation", "alarms", "points", "health"]
    assert set(BOARDS) - set(example) == {"energy"}
    assert (ring["line"]["title"], example["line"]["title"]) == ("Line", "Línea")
    ids = [[panel["id"] for panel in it["line"]["panels"]] for it in (ring, example)]
    assert ids[0] == ids[1]


@pytest.mark.parametrize(
    ("login", "secure"),
    [
        ({"token_env": "HISTORY_KEY"}, {"httpHeaderValue1": "Token $HISTORY_KEY"}),
        ({"user": "u", "password_env": "HISTORY_KEY"}, {"basicAuthPassword": "$HISTORY_KEY"}),
    ],
)
def test_the_files_name_the_secret_and_a_second_run_changes_nothing(tmp_path, monkeypatch, login, secure):  # fmt: skip
    monkeypatch.setenv("HISTORY_KEY", "hunter2")
    site, out = (
        example_with(tmp_path / "site", influxdb=login, site={"name": "$5"}),
        tmp_path / "out",
    )

    def files():
        assert run(site, "--out", out, "--seen-as", "/etc/g", "--influxdb", "http://db:1").exit_code == 0  # fmt: skip
        return {p: (p.read_text(), p.stat().st_mtime_ns) for p in out.rglob("*") if p.is_file()}

    first = files()
    (out / "dashboards/pasarela-example/energy.json").write_text("{}")
    assert files() == first and len(first) == 12 and "hunter2" not in str(first)
    (source,) = json.loads((out / "datasources/pasarela-example.yaml").read_text())["datasources"]
    assert (source["secureJsonData"], source["url"]) == (secure, "http://db:1")
    (provider,) = json.loads((out / "dashboards/pasarela-example.yaml").read_text())["providers"]
    assert (provider["folder"], provider["options"]) == ("$$5", {"path": "/etc/g/dashboards/pasarela-example"})  # fmt: skip
    line = json.loads((out / "dashboards/pasarela-example/line.json").read_text())
    assert {panel["datasource"]["uid"] for panel in line["panels"]} == {source["uid"]}


def test_bad_input_is_told_with_its_remedy(tmp_path):
    (tmp_path / "file").touch()
    error = run(SITES / "ring", "--out", tmp_path / "file").exception
    assert isinstance(error, Unusable) and "--out" in error.remedy
    for url in ("grafana", "http://me:secret@127.0.0.1", "http://127.0.0.1:port"):
        result = run(SITES / "ring", "--out", tmp_path, "--push", url)
        assert result.exit_code == 2 and "secret" not in result.output
