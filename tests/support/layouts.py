"""Random line layouts."""

from pathlib import Path

from hypothesis import strategies as st

from mappings import layout
from mappings.points import Point
from mappings.site import About, Site
from protocols.iec104.device import Settings


@st.composite
def layouts(draw):
    """One to three zones in a row, with or without stretches, shared busbars, CCs and read-backs."""
    points, zones, sections, switches, substations, stations, stops = ({} for _ in range(7))
    busbars, main = [], []

    def point(id_, kind, ordered=False):
        address = len(points) + 1
        points[id_] = Point(
            id_,
            draw(st.sampled_from("ab")),
            address,
            kind,
            command=address if ordered else "",
            class_="safety",
        )
        return id_

    def maybe(id_, ordered=False):
        return point(id_, "bool", ordered) if draw(st.booleans()) else None

    def switch(kind, *between):
        id_ = f"{kind}{len(switches)}"
        switches[id_] = layout.Switch(
            kind=kind, between=between, position=point(f"{id_}.pos", "position", True)
        )

    def section(zone):
        id_, start = f"S{len(sections)}", 1000 * len(sections)
        short = maybe(f"{id_}.short") if zone else None
        sections[id_] = layout.Section(
            zone=zone,
            pk=(start, start + 1000),
            voltage=point(f"{id_}.v", "float32"),
            short_circuit=short,
        )
        main.append(id_)
        return id_

    def source():
        substations[id_ := f"SR{len(substations)}"] = layout.Substation(
            in_service=point(f"SR{len(substations)}.ok", "bool")
        )
        return id_

    for zone in (f"Z{number}" for number in range(draw(st.integers(1, 3)))):
        zones[zone] = layout.Zone(
            cz=maybe(f"{zone}.cz", True), cufs=maybe(f"{zone}.cufs", True),
            loop_open=maybe(f"{zone}.loop"), test_output=maybe(f"{zone}.test", True),
        )  # fmt: skip
        joint = (
            draw(st.sampled_from(["none", "IAT", "ITP", "stretch", "stretch, both ends"]))
            if main
            else "none"
        )
        if "stretch" in joint:
            switch("ITP", main[-1], section(None))
        for index in range(draw(st.integers(1, 2))):
            id_ = section(zone)
            if index or joint in ("IAT", "ITP", "stretch, both ends"):
                switch("IAT" if index or joint == "IAT" else "ITP", main[-2], id_)
            feed = draw(st.sampled_from(["direct", "busbar", "shared", *["none"] * index]))
            if feed == "direct":
                switch("DV", source(), id_)
            elif feed != "none":
                if feed == "busbar" or not busbars:
                    busbars.append(f"B{len(busbars)}")
                    switch("DUR", source(), busbars[-1])
                switch("DV", busbars[-1], id_)
            if draw(st.booleans()):
                switch("CC", id_, "earth")
            stations[f"E{id_}"] = layout.Station(pk=sections[id_].pk[0] + 500)
            stops[f"R{id_}"] = layout.Stop(
                kind="ruptor", station=f"E{id_}", point=point(f"R{id_}.on", "bool")
            )
    return Site(
        folder=Path(), about=About(id="random", mode="control"),
        devices={id_: Settings(protocol="iec104", host="127.0.0.1", common_address=ord(id_)) for id_ in "ab"},
        points=points, used_points=frozenset(points), line=layout.Line(busbars=tuple(busbars)),
        zones=zones, sections=sections, switches=switches, substations=substations, stations=stations, stops=stops,
    )  # fmt: skip
