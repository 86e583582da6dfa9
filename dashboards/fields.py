"""Gives each series of a panel its name, unit, words and colours."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from grafana_foundation_sdk.models import dashboard as sdk

from dashboards import looks, options
from dashboards.looks import Word, plain
from dashboards.signals import Signal
from mappings.site import Language

MOST_NAMES = 300  # Grafana tries every override on every series: past this, they show their ids


def field_config(
    kind: str, signals: Sequence[Signal], absent: Word, language: Language
) -> sdk.FieldConfigSource:
    # Coloured by thresholds, a timeline would show their bands in place of our words.
    modes = {"timeseries": "palette-classic", "barchart": "palette-classic"}
    mode = (modes | {"state-timeline": "fixed"}).get(kind, "thresholds")
    base = sdk.FieldConfig(
        no_value=absent[language == "en"],
        mappings=looks.mappings({}, language, absent),
        thresholds=looks.thresholds(None),
        color=sdk.FieldColor(sdk.FieldColorModeId(mode), fixed_color=looks.GREY),
        custom=options.FIELDS.get(kind),
    )
    alike = defaultdict(list)
    for signal in (unique := {signal.series: signal for signal in signals}.values()):
        alike[signal.look, signal.unit, signal.normal].append(signal.series)
    overrides = []
    for (look, unit, normal), names in alike.items():
        words = looks.mappings(looks.LOOKS[look], language, absent)
        unit, steps = looks.unit(unit), looks.thresholds(normal)
        if len(alike) == 1:
            base.mappings, base.unit, base.thresholds = words, unit, steps
        else:
            overrides.append(_override(names, mappings=words, unit=unit, thresholds=steps))
    if kind == "canvas":  # whose elements find their fields by name
        return sdk.FieldConfigSource(base, overrides)
    if len(unique) > MOST_NAMES:
        base.display_name = "${__field.labels.id}"
    else:
        overrides += [_override([it.series], displayName=plain(it.label)) for it in unique]
    return sdk.FieldConfigSource(base, overrides)


def defaults(panel: sdk.Panel) -> sdk.FieldConfig:
    assert panel.field_config
    return panel.field_config.defaults


def dress(panel: sdk.Panel, name: str, **values: object) -> None:
    """Ahead of any other override: once a field is renamed, none finds it."""
    assert panel.field_config
    overrides = panel.field_config.overrides
    overrides.insert(len(overrides) if "displayName" in values else 0, _override([name], **values))


def _override(names: Iterable[str], **values: object) -> sdk.DashboardFieldConfigSourceOverrides:
    return sdk.DashboardFieldConfigSourceOverrides(
        matcher=sdk.MatcherConfig("byNames", {"mode": "include", "names": list(names)}),
        properties=[sdk.DynamicConfigValue(key, value) for key, value in values.items()],
    )
