"""One dashboard in the making: its panels, in the order in which they flow down the page."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as sdk

from dashboards import looks, options, queries
from dashboards.codes import RESTATE_S
from dashboards.fields import defaults, dress, field_config
from dashboards.looks import Word, plain
from dashboards.queries import Query
from dashboards.signals import Signal
from mappings.site import Site

Text = tuple[str, str]  # in Spanish and in English
WIDTH = 24
STEP = f"{RESTATE_S * 3 // 2}s"  # so that no step falls between two restatements


def uid(site: Site, name: str = "") -> str:
    """Grafana's ids have at most 40 characters, and no dot."""
    stem = site.id
    if not re.fullmatch(r"[\w-]{1,20}", stem):
        stem = f"{stem.replace('.', '_')[:11]}-{zlib.crc32(stem.encode()):08x}"
    return f"{stem}-{name}" if name else f"pasarela-{stem}"


def data_source(site: Site) -> common.DataSourceRef:
    return common.DataSourceRef("influxdb", uid(site))


class Board:
    def __init__(self, site: Site, name: str, title: Text) -> None:
        self.site, self.name, self.language = site, name, site.about.language
        self.title, self.subtitle, self.period = self.say(title), "", "now-1h"
        self.panels: list[sdk.Panel] = []
        self.variables: list[sdk.VariableModel] = []
        self._x = self._top = self._bottom = 0

    def say(self, text: Text | Word) -> str:
        return text[self.language == "en"]

    def choice(self, name: str, label: Text, ids: Iterable[str]) -> None:
        choices = [sdk.VariableOption(not n, id_, id_) for n, id_ in enumerate(ids)]
        variable = sdk.VariableModel(sdk.VariableType.CUSTOM, name, self.say(label))
        variable.query, variable.options = ",".join(str(it.value) for it in choices), choices
        variable.current, variable.allow_custom_value = choices[0], False
        self.variables.append(variable)

    def add(
        self,
        kind: str,
        title: Text,
        asked: Sequence[Query],
        size: tuple[int, int],
        signals: Sequence[Signal] = (),
        absent: Word = looks.UNKNOWN,
    ) -> sdk.Panel:
        """`absent` is what it shows when no row comes back."""
        (width, height), source = size, data_source(self.site)
        if self._x + width > WIDTH:
            self._x, self._top = 0, self._bottom
        panel = sdk.Panel(
            kind,
            # From its title, so that a link to it outlives a change of the site or its language.
            id_val=zlib.crc32(f"{kind} {title[1]}".encode()) % 10**9 + 1,
            title=plain(self.say(title)),
            datasource=source,
            targets=[_target(query, n, source) for n, query in enumerate(asked)],
            grid_pos=sdk.GridPos(height, width, self._x, self._top),
            options=options.OPTIONS.get(kind),
            field_config=field_config(kind, signals, absent, self.language),
        )
        self._x, self._bottom = self._x + width, max(self._bottom, self._top + height)
        self.panels.append(panel)
        return panel

    def tiles(self, title: Text, signals: Sequence[Signal], width: int = WIDTH) -> None:
        if signals:
            size = (width, _tiles_height(signals, width))
            self.add("stat", title, [queries.present(self.site, signals)], size, signals)

    def gravest(self, title: Text, groups: Iterable[Sequence[Signal]], width: int = WIDTH) -> None:
        """A tile for each group. It is normal only if all of the group is, and can be read."""
        if groups := [group for group in groups if group]:
            heads = [group[0] for group in groups]
            asked = [queries.gravest(self.site, group) for group in groups]
            self.add("stat", title, asked, (width, _tiles_height(heads, width)), heads)

    def timeline(self, title: Text, signals: Sequence[Signal]) -> None:
        if signals:
            size = (WIDTH, 4 + math.ceil(0.7 * _shown_at_once(signals)))
            asked = [queries.timeline(self.site, signals)]
            self.add("state-timeline", title, asked, size, signals).interval = STEP

    def trend(self, title: Text, signals: Sequence[Signal], width: int = WIDTH) -> None:
        if signals:
            asked = [queries.trend(self.site, signals)]
            self.add("timeseries", title, asked, (width, 8), signals).interval = STEP

    def table(
        self, title: Text, query: Query, columns: Mapping[str, Text], absent: Text, height: int = 9
    ) -> sdk.Panel:
        panel = self.add("table", title, [query], (WIDTH, height))
        defaults(panel).no_value, defaults(panel).mappings = self.say(absent), None
        dress(panel, "Time", unit="time:YYYY-MM-DD HH:mm:ss.SSS")
        for column, heading in {"Time": ("Hora", "Time"), **columns}.items():
            dress(panel, column, displayName=self.say(heading))
        return panel


def _target(query: Query, number: int, source: common.DataSourceRef) -> UnknownDataquery:
    return UnknownDataquery(
        {
            "refId": f"Q{number + 1}",
            "datasource": source,
            "rawQuery": True,
            "query": query.text,
            "alias": query.alias,
            "resultFormat": "time_series" if query.alias else "table",
        }
    )


def _shown_at_once(signals: Sequence[Signal]) -> int:
    return max(Counter(signal.when for signal in signals).values())


def _tiles_height(signals: Sequence[Signal], width: int) -> int:
    return 1 + 2 * math.ceil(_shown_at_once(signals) / (width // 3 if width > 8 else width))
