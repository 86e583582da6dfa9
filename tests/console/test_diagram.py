"""The diagram must be true to the site, whatever its shape."""

import itertools

import pytest
from hypothesis import given, settings

from gateway.console.diagram import overview, zone_detail
from tests.support.layouts import layouts
from tests.support.sites import example_with, load

NODES = ("section", "busbar", "substation")


def touched(items, x, y):
    """The nodes that a wire's end reaches, over any plain wires."""
    ends, wires = [(x, y)], [it for it in items if it["kind"] == "wire"]
    for x, y in ends:
        for it in wires:
            pair = [(it["x1"], it["y1"]), (it["x2"], it["y2"])]
            if (x, y) in pair or (y == it["y1"] == it["y2"] and it["x1"] <= x <= it["x2"]):
                ends += [end for end in pair if end not in ends]
    return {
        it["id"]
        for it, (x, y) in itertools.product((it for it in items if it["kind"] in NODES), ends)
        if it["x"] - 1 <= x <= it["x"] + it.get("w", 0) + 1
        and abs(y - it["y"]) <= 8 * (it["kind"] == "section")
    }


def assert_true_to(site, drawing):
    items = drawing["items"]
    for it in items:
        if it["kind"] == "earthing":
            assert touched(items, it["x"], it["y"]) | {"earth"} == set(
                site.switches[it["id"]].between
            )
        elif it["kind"] == "switch":
            ends = (
                [(it["x"] + dx, it["y"]) for dx in (-18, 18)]
                if it.get("flat")
                else [(it["x"], it["top"]), (it["x"], it["bottom"])]
            )
            assert sorted(id_ for end in ends for id_ in touched(items, *end)) == sorted(
                site.switches[it["id"]].between
            )
    symbols = [it for it in items if it["kind"] in ("switch", "earthing", "substation", "station")]
    for one, other in itertools.combinations(symbols, 2):
        assert max(abs(one["x"] - other["x"]), abs(one["y"] - other["y"])) >= 22, (one, other)
    assert all(0 < it["x"] < drawing["width"] and 0 < it["y"] < drawing["height"] for it in symbols)
    return {it["id"] for it in items}


def assert_all_drawn(site):
    assert assert_true_to(site, overview(site)) >= {*site.switches, *site.sections, *site.stations}
    for zone in site.zones:
        own = {id_ for id_, it in site.sections.items() if it.zone == zone}
        boundary = {id_ for id_, it in site.switches.items() if own & set(it.between)}
        assert assert_true_to(site, zone_detail(site, zone)) >= own | boundary


@pytest.mark.parametrize("name", ["example", "ring", "linea1"])
def test_each_switch_is_drawn_between_its_own_two_ends_and_no_symbols_collide(name):
    assert_all_drawn(load(name))


@settings(max_examples=60)
@given(site=layouts())
def test_so_it_is_on_random_layouts(site):
    assert_all_drawn(site)


def test_a_depot_zone_on_another_zones_busbar_has_a_frame_of_its_own(tmp_path):
    depot = {"zone": "D", "track": "depot", "pk": [0, 99], "voltage": "v"}
    feeder = {"kind": "DVS", "between": ["BUS1", "TALLER_ZARAGOZA_1"], "position": "p"}
    tables = {
        "zones": {"D": {}},
        "sections": {"TALLER_ZARAGOZA_1": depot},
        "switches": {"F": feeder},
    }
    site = load(example_with(tmp_path, ["v float32", "p position!"], **tables))
    assert_all_drawn(site)
    drawn = {it["id"]: it for it in overview(site)["items"]}
    frame, bar = drawn["D"], drawn["TALLER_ZARAGOZA_1"]
    assert frame["x"] <= bar["x"] and bar["x"] + bar["w"] <= frame["x"] + frame["w"] + 1
