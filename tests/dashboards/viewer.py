"""What Grafana would show: its macros, series names, overrides and mappings, over real queries."""

import re

import urllib3

from dashboards.catalogue import build
from gateway.history.feed import Feed
from mappings.site import Influx

HTTP = urllib3.PoolManager(retries=False, timeout=60)


def feed(data, influxd, bucket):
    feeding = Feed(data, Influx(url=influxd.url, bucket=bucket))
    while feeding.step():
        pass


class Viewer:
    def __init__(self, site, influxd, database, began=0):
        self.boards, self.began = build(site), began
        self._url, self._database = influxd.url, database

    def series(self, board, query, at=None, span=3600, **chosen):
        """`at` is in seconds from the beginning. With none, the server's own clock is used."""
        for variable in self.boards[board]["templating"].get("list", ()):
            value = chosen.get(name := variable["name"], variable["current"]["value"])
            pattern = variable["allValue"] if value == "$__all" else re.escape(value)
            query = query.replace(f"${{{name}}}", value).replace(f"${{{name}:regex}}", pattern)
        query = query.replace("$timeFilter", f"time >= now() - {span}s and time <= now()")
        query = query.replace("$__interval", f"{max(15, span // 240)}s")
        if at is not None:  # what came later had not been written yet
            now = f"{self.began + round(1000 * at)}ms"
            if not query.startswith("SHOW"):
                query = re.sub(r'(FROM "\w+" WHERE)', rf"\1 time <= {now} AND", query)
            query = query.replace("now()", now)
        assert not re.search(r"\$[\w{]", query), query
        url = f"{self._url}/query?db={self._database}&epoch=ms"
        answer = HTTP.request("POST", url, fields={"q": query}, encode_multipart=False).json()
        assert "error" not in answer and "error" not in answer["results"][0], (answer, query)
        return answer["results"][0].get("series", [])

    def panel(self, board, title, kind=None):
        (found,) = (
            it
            for it in self.boards[board]["panels"]
            if it["title"].startswith(title) and kind in (None, it["type"])
        )
        return found

    def fields(self, board, panel, **when):
        """Each series by its name: its settings, and its times and values."""
        found = {}
        for target in panel["targets"]:
            for series in self.series(board, target["query"], **when):
                name = target["alias"]
                for tag, value in series.get("tags", {}).items():
                    name = name.replace(f"$tag_{tag}", value)
                config = dict(panel["fieldConfig"]["defaults"])
                for override in panel["fieldConfig"]["overrides"]:
                    if name in override["matcher"]["options"]["names"]:
                        config |= {it["id"]: it["value"] for it in override["properties"]}
                label = config.get("displayName", name)
                label = label.replace("${__field.labels.id}", series.get("tags", {}).get("id", ""))
                found[label] = (config, series["values"])
        return found

    def tiles(self, board, title, colours=False, **when):
        return self.tiles_of(board, self.panel(board, title, "stat"), colours, **when)

    def tiles_of(self, board, panel, colours=False, **when):
        fields = self.fields(board, panel, **when)
        fields = fields or {"": (panel["fieldConfig"]["defaults"], [[0, None]])}
        return {
            name: shown(config, rows[-1][1])[colours] for name, (config, rows) in fields.items()
        }

    def diagram(self, colours=False, **when):
        """What each element that is bound to a series shows."""
        (panel,) = (it for it in self.boards["line"]["panels"] if it["type"] == "canvas")
        fields, found = self.fields("line", panel, **when), {}
        for element in panel["options"]["root"]["elements"]:
            text, colour = element["config"]["text"], element["background"]["color"]
            if name := text.get("field"):
                assert colour["field"] == name
                config, rows = fields.get(name, (None, None))
                pair = shown(config, rows[-1][1]) if rows else (text["fixed"], colour["fixed"])
                found[name] = pair[colours]
        return found

    def curves(self, board, title, kind, **when):
        fields = self.fields(board, self.panel(board, title, kind), **when)
        return {
            name: [shown(config, value)[0] if kind == "state-timeline" else value for _, value in rows]
            for name, (config, rows) in fields.items()
        }  # fmt: skip

    def table(self, board, title, **when):
        return self._rows(board, self.panel(board, title, "table")["targets"][0], **when)

    def marks(self, name, **when):
        (found,) = (it for it in self.boards["alarms"]["annotations"]["list"] if it["name"] == name)
        return [row["text"] for row in self._rows("alarms", found["target"], **when)]

    def _rows(self, board, target, **when):
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in self.series(board, target["query"], **when)
            for row in series["values"]
        ]

    def presents(self):
        return [
            (name, panel)
            for name, board in self.boards.items()
            for panel in board["panels"]
            if "now()" in panel["targets"][0]["query"]
        ]


def shown(config, value):
    """Its word, or else the number itself, and its colour."""
    for mapping in config["mappings"]:
        if mapping["type"] == "special" and value is None:
            result = mapping["options"]["result"]
        elif mapping["type"] == "value" and value is not None and value == int(value):
            result = mapping["options"].get(str(int(value)))
        else:
            result = None
        if result:
            return result["text"], result["color"]
    steps = [
        it for it in config["thresholds"]["steps"] if it["value"] is None or it["value"] <= value
    ]
    return value, steps[-1]["color"]
