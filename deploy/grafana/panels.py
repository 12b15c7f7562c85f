"""The few kinds of panel that the dashboards are made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import (
    BigValueColorMode,
    BigValueGraphMode,
    GraphDrawStyle,
    LegendDisplayMode,
    LegendPlacement,
    LineInterpolation,
    SortOrder,
    StackingMode,
    TooltipDisplayMode,
    VisibilityMode,
)
from grafana_foundation_sdk.models.dashboard import (
    DataSourceRef,
    DataTransformerConfig,
    DynamicConfigValue,
    FieldColorModeId,
    Threshold,
    ThresholdsMode,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
STORE = DataSourceRef(type_val="grafana-postgresql-datasource", uid="${store}")

_ALARM_LINK = {
    "title": "Why it came",
    "url": "${page:raw}/?alarm=${__value.raw:percentencode}",
    "targetBlank": True,
}
_ASSET_LINK = {
    "title": "Open this asset",
    "url": "/d/modewatch-asset?var-asset=${__value.raw:percentencode}"
    "&${datasource:queryparam}&${__url_time_range}",
}

Panel = TypeVar("Panel", stat.Panel, statetimeline.Panel, table.Panel, timeseries.Panel)


def figure(
    title: str, about: str, expr: str, unit: str = "short", *, bad_from: float | None = None
) -> stat.Panel:
    """One number. Where it has no value it says so in grey, so that a dead worker never shows green."""
    steps = [Threshold(None, "text")] + ([] if bad_from is None else [Threshold(bad_from, "orange")])
    return (
        _framed(stat.Panel(), title, about, width=4, height=4)
        .with_target(_query(expr).instant())
        .unit(unit)
        .no_value("no data")
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(BigValueGraphMode.NONE)
        .color_mode(BigValueColorMode.VALUE)
        .thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
    )


def lines(title: str, about: str, unit: str, series: Mapping[str, str], width: int = 12) -> timeseries.Panel:
    """`series` gives the query for each legend."""
    panel = (
        _framed(timeseries.Panel(), title, about, width, height=8)
        .unit(unit)
        .show_points(VisibilityMode.AUTO)
        .tooltip(common.VizTooltipOptions().mode(TooltipDisplayMode.MULTI).sort(SortOrder.DESCENDING))
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(LegendDisplayMode.LIST)
            .placement(LegendPlacement.BOTTOM)
        )
    )
    for letter, (legend, expr) in zip("ABCDEF", series.items(), strict=False):
        panel.with_target(_query(expr, letter).range().legend_format(legend))
    return panel


def stacked(title: str, about: str, legend: str, expr: str) -> timeseries.Panel:
    return (
        lines(title, about, "short", {legend: expr})
        .stacking(common.StackingConfig().mode(StackingMode.NORMAL))
        .line_interpolation(LineInterpolation.STEP_AFTER)
        .fill_opacity(60)
        .decimals(0)
        .min(0)
    )


def band(title: str, about: str, estimate: str, lower: str, upper: str) -> timeseries.Panel:
    edge = [DynamicConfigValue("custom.lineWidth", 0)]
    fill = [DynamicConfigValue("custom.fillBelowTo", "lower"), DynamicConfigValue("custom.fillOpacity", 25)]
    return (
        lines(title, about, "none", {"estimate": estimate, "lower": lower, "upper": upper}, width=24)
        .color_scheme(_fixed("blue"))
        .override_by_name("lower", edge)
        .override_by_name("upper", edge + fill)
    )


def lanes(title: str, about: str, legend: str, expr: str, colour: str) -> statetimeline.Panel:
    """A lane for each series, filled while it exists."""
    return (
        _framed(statetimeline.Panel(), title, about, width=24, height=6)
        .with_target(_query(expr).range().legend_format(legend))
        .color_scheme(_fixed(colour))
        .merge_values(True)
        .show_value(VisibilityMode.NEVER)
        .fill_opacity(80)
        .legend(common.VizLegendOptions().show_legend(False))
    )


def ranking(
    title: str, about: str, expr: str, value: str, unit: str = "short", width: int = 8
) -> table.Panel:
    """A row for each series, largest first. An asset's name leads to its dashboard."""
    columns = {"excludeByName": {"Time": True}, "renameByName": {"Value": value}}
    return (
        _framed(table.Panel(), title, about, width, height=10)
        .with_target(_query(expr).instant().format(PromQueryFormat.TABLE))
        .with_transformation(DataTransformerConfig("organize", options=columns))
        .sort_by([common.TableSortByFieldState().display_name(value).desc(True)])
        .override_by_name(value, [DynamicConfigValue("unit", unit), DynamicConfigValue("decimals", 0)])
        .override_by_name("asset", [DynamicConfigValue("links", [_ASSET_LINK])])
    )


@dataclass
class _Sql(Dataquery, Builder[Dataquery]):
    """Grafana's library has no query for PostgreSQL."""

    text: str
    form: str = "table"

    def build(self) -> Dataquery:
        return self

    def to_json(self) -> dict[str, object]:
        fixed = {"refId": "A", "datasource": STORE, "editorMode": "code", "rawQuery": True}
        return fixed | {"rawSql": self.text, "format": self.form}


def stored_timeline(title: str, about: str, sql: str) -> statetimeline.Panel:
    """Each row's value holds until the next row."""
    return (
        _framed(statetimeline.Panel(), title, about, width=24, height=5)
        .datasource(STORE)
        .with_target(_Sql(sql))
        .color_scheme(dashboard.FieldColor().mode(FieldColorModeId.PALETTE_CLASSIC))
        .merge_values(True)
        .fill_opacity(80)
    )


def stored_lines(title: str, about: str, sql: str, width: int, *, as_bars: bool = False) -> timeseries.Panel:
    panel = lines(title, about, "short", {}, width).datasource(STORE).with_target(_Sql(sql, "time_series"))
    if as_bars:
        stacking = common.StackingConfig().mode(StackingMode.NORMAL)
        panel.draw_style(GraphDrawStyle.BARS).stacking(stacking).fill_opacity(80).decimals(0)
    return panel


def stored_table(title: str, about: str, sql: str, width: int = 24) -> table.Panel:
    """An alarm's id leads to its page."""
    return (
        _framed(table.Panel(), title, about, width, height=8)
        .datasource(STORE)
        .with_target(_Sql(sql))
        .override_by_name("alarm_id", [DynamicConfigValue("links", [_ALARM_LINK])])
    )


def _framed(panel: Panel, title: str, about: str, width: int, height: int) -> Panel:
    return panel.title(title).description(about).datasource(SOURCE).span(width).height(height)


def _query(expr: str, letter: str = "A") -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(letter).datasource(SOURCE).expr(expr)


def _fixed(colour: str) -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(FieldColorModeId.FIXED).fixed_color(colour)
