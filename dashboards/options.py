"""The options of each kind of panel, in the SDK's models."""

from grafana_foundation_sdk.models import barchart, common, stat, statetimeline, table, timeseries

_TOOLTIP = common.VizTooltipOptions(common.TooltipDisplayMode.SINGLE, common.SortOrder.NONE)


def _legend(shown: bool) -> common.VizLegendOptions:
    return common.VizLegendOptions(
        common.LegendDisplayMode.LIST, common.LegendPlacement.BOTTOM, show_legend=shown
    )


OPTIONS: dict[str, object] = {
    "stat": stat.Options(
        graph_mode=common.BigValueGraphMode.NONE,
        color_mode=common.BigValueColorMode.BACKGROUND_SOLID,
        text_mode=common.BigValueTextMode.VALUE_AND_NAME,
        justify_mode=common.BigValueJustifyMode.CENTER,
        orientation=common.VizOrientation.AUTO,
        wide_layout=False,
        reduce_options=common.ReduceDataOptions(values=False, calcs=["last"]),
        text=common.VizTextDisplayOptions(title_size=12, value_size=16),
    ),
    "timeseries": timeseries.Options(legend=_legend(True), tooltip=_TOOLTIP),
    "state-timeline": statetimeline.Options(
        show_value=common.VisibilityMode.AUTO,
        merge_values=True,
        legend=_legend(True),
        tooltip=_TOOLTIP,
    ),
    "barchart": barchart.Options(
        orientation=common.VizOrientation.VERTICAL,
        stacking=common.StackingMode.NONE,
        legend=_legend(True),
        tooltip=_TOOLTIP,
    ),
    "table": table.Options(show_header=True, cell_height=common.TableCellHeight.SM),
}

# A gap in the data stays a gap.
FIELDS: dict[str, object] = {
    "timeseries": common.GraphFieldConfig(draw_style=common.GraphDrawStyle.LINE, span_nulls=False),
    "state-timeline": statetimeline.FieldConfig(fill_opacity=100, span_nulls=False),
    "barchart": barchart.FieldConfig(),
    "table": common.TableFieldOptions(),
}
DOTS = common.GraphFieldConfig(draw_style=common.GraphDrawStyle.POINTS, point_size=6)
FILLED_CELL = common.TableColoredBackgroundCellOptions(
    mode=common.TableCellBackgroundDisplayMode.BASIC
)
