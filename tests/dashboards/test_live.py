"""A real gateway and its own feed, read by the server's real clock."""

from tests.dashboards.viewer import Viewer
from tests.support.line import running_line
from tests.support.waiting import wait_for


def test_a_running_gateway_fills_the_health_page(tmp_path, mosquitto, server):
    with running_line("example", tmp_path, mosquitto, server) as line:
        view = Viewer(line.site, server, "example")
        line.do("zone.cufs_on", "A")
        line.inject("press", "EST_R1")
        wait_for(lambda: len(server.rows("example", "SELECT max(ms) FROM latencies GROUP BY budget")) == 4)  # fmt: skip
        wait_for(lambda: view.diagram()["power:S1"] == "SIN TENSIÓN")
        assert view.tiles("line", "Pasarela")["Estado"] == "en línea: control"
        worst = {id_: view.tiles("health", id_)["peor del periodo"] for id_ in ("B1", "B2", "B5", "B6")}  # fmt: skip
        assert 200 <= worst["B1"] < 3100 and all(0 < ms < 3100 for ms in worst.values())
        for panel in view.boards["health"]["panels"]:
            if panel["type"] == "timeseries":
                curves = view.curves("health", panel["title"], "timeseries").values()
                assert min(value for curve in curves for value in curve if value is not None) >= 0
        line.gateway.stop()
