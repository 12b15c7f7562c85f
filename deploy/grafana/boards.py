"""The dashboards: the fleet, one asset, the service, and the history."""

import json
from collections.abc import Sequence
from pathlib import Path

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DashboardLinkType,
    DataSourceRef,
    Panel,
    VariableHide,
    VariableRefresh,
    VariableSort,
)

from deploy.grafana import history
from deploy.grafana.panels import (
    SOURCE,
    STORE,
    band,
    figure,
    lanes,
    lines,
    ranking,
    stacked,
    stored_lines,
    stored_table,
    stored_timeline,
)

FOLDER = Path(__file__).with_name("dashboards")

_JOB = 'job="modewatch"'
# Between backticks nothing is escaped, so a name may hold quotes and backslashes.
_ASSET = "asset=`${asset:raw}`"


def render_all() -> dict[str, str]:
    """The text of each dashboard's file, by its name."""
    boards = {
        "fleet.json": _fleet(),
        "asset.json": _asset(),
        "service.json": _service(),
        "history.json": _history(),
    }
    return {
        name: json.dumps(board.build(), cls=JSONEncoder, indent=1, sort_keys=True) + "\n"
        for name, board in boards.items()
    }


def _fleet() -> dashboard.Dashboard:
    def alarms(severity: str) -> str:
        return f'sum(modewatch_active_alarms{{severity="{severity}"}})'

    unknown = 'sum(modewatch_assets_in_mode{mode="unknown"}) or 0 * sum(modewatch_assets)'
    silence = "min by (asset) (modewatch_asset_data_age_seconds)"
    switches = "sum by (asset) (increase(modewatch_asset_switches_total[$__range]))"
    raised = "max by (asset, rule, severity) (modewatch_asset_alarm)"
    alarmed = "sum by (asset) (increase(modewatch_asset_alarms_raised_total[$__range]))"
    panels = [
        figure("Assets", "Assets that the workers watch.", "sum(modewatch_assets)"),
        figure("Critical alarms", "Raised now.", alarms("critical"), bad_from=1),
        figure("Warnings", "Raised now.", alarms("warning"), bad_from=1),
        figure("In no known mode", "Assets whose samples fit none of their modes.", unknown, bad_from=1),
        figure("Longest silence", "The oldest of the assets' newest windows.", f"max({silence})", "s"),
        figure(
            "Assets not listed",
            "Past --metric-assets. They are in the counts, and in none of the tables.",
            "sum(modewatch_assets_without_series)",
            bad_from=1,
        ),
        stacked(
            "Assets by mode",
            "The last known mode of each asset, silent ones included.",
            "{{model}}: {{mode}}",
            "sum by (model, mode) (modewatch_assets_in_mode)",
        ),
        stacked("Alarms", "By severity.", "{{severity}}", "sum by (severity) (modewatch_active_alarms)"),
        ranking("Alarms raised now", "One row for each asset and rule.", raised, "alarms", width=24),
        ranking("Most switches", "In the time range.", f"topk(20, {switches})", "switches"),
        ranking("Most alarms", "Raised in the time range.", f"topk(20, {alarmed})", "alarms"),
        ranking("Longest silent", "Time since the last window.", f"topk(20, {silence})", "silent for", "s"),
    ]
    return _board("fleet", panels)


def _asset() -> dashboard.Dashboard:
    def state(suffix: str) -> str:
        return f'max(modewatch_asset_state{suffix}{{{_ASSET}, state=~"$state"}})'

    def ever(metric: str) -> str:
        """A plain query looks once a step, and over a day would miss what is short."""
        series = f"modewatch_asset_{metric}{{{_ASSET}}}"
        return f"max_over_time({series}[$__interval]) or {series}"

    def share(counter: str) -> str:
        return f"rate(modewatch_asset_{counter}_seconds_total{{{_ASSET}}}[$__rate_interval])"

    scraped = "What is shorter than a scrape can be missed. The history has the exact times."
    panels = [
        lanes("Mode", scraped, "{{mode}}", f"max by (mode) ({ever('mode')})", "blue"),
        lanes(
            "Alarms",
            scraped,
            "{{rule}} ({{severity}})",
            f"max by (rule, severity) ({ever('alarm')})",
            "orange",
        ),
        lines(
            "Age of the data",
            "While this climbs, the mode and the states are the last that were known.",
            "s",
            {"since the last window": f"min(modewatch_asset_data_age_seconds{{{_ASSET}}})"},
        ),
        lines(
            "Switches",
            "Every switch is counted, however short the mode.",
            "short",
            {"per minute": f"60 * sum(rate(modewatch_asset_switches_total{{{_ASSET}}}[$__rate_interval]))"},
        ),
        lines(
            "Time in each mode",
            "The share of the time, from a counter that misses no short stay.",
            "percentunit",
            {"{{mode}}": f"sum by (mode) ({share('mode')})"},
        ),
        lines(
            "Watched",
            "The share of the time whose samples were judged.",
            "percentunit",
            {"watched": f"sum({share('watched')})"},
        ),
        band("$state", "The estimate and its interval.", state(""), state("_lo"), state("_hi"))
        .repeat("state")
        .repeat_direction("v"),
    ]
    states = _variable("state", f"label_values(modewatch_asset_state{{{_ASSET}}}, state)")
    return (
        _board("asset", panels)
        .with_variable(_variable("asset", "label_values(modewatch_asset_data_age_seconds, asset)"))
        .with_variable(states.multi(True).include_all(True).hide(VariableHide.HIDE_VARIABLE))
    )


def _service() -> dashboard.Dashboard:
    def rate(counter: str, by: str = "") -> str:
        return f"sum{by and f' by ({by}) '}(rate({counter}[$__rate_interval]))"

    def quantiles(histogram: str) -> dict[str, str]:
        buckets = rate(f"modewatch_{histogram}_seconds_bucket", "le")
        return {f"p{share}": f"histogram_quantile({share / 100}, {buckets})" for share in (50, 95, 99)}

    unwell = f"count(up{{{_JOB}}}) - (sum(modewatch_healthy) or vector(0))"
    rejections = "modewatch_rejections_total"
    panels = [
        figure("Workers", "Those that answer.", f"sum(up{{{_JOB}}})"),
        figure("Workers unwell", "Down, starting or stalled.", unwell, bad_from=1),
        figure("Samples", "Applied per second.", rate("modewatch_samples_total")),
        figure("Lag", "Messages not yet dealt with.", "sum(modewatch_consumer_lag)", bad_from=10_000),
        figure("Checkpoint age", "The oldest.", "max(modewatch_checkpoint_age_seconds)", "s", bad_from=120),
        figure("Rejected", "In the time range.", f"round(sum(increase({rejections}[$__range])))", bad_from=1),
        lines(
            "Detection delay", "From a switch until its mode was named.", "s", quantiles("detection_delay")
        ),
        lines(
            "Pipeline latency",
            "From a window's Kafka timestamp until the broker has taken its event.",
            "s",
            quantiles("pipeline_latency"),
        ),
        lines(
            "Throughput",
            "Windows applied.",
            "cps",
            {"{{instance}}": rate("modewatch_windows_total", "instance")},
        ),
        lines(
            "Lag", "By partition.", "short", {"{{partition}}": "max by (partition) (modewatch_consumer_lag)"}
        ),
        lines("Events", "By type.", "cps", {"{{type}}": rate("modewatch_events_total", "type")}, 8),
        lines(
            "Rejections",
            "The rejected topic has each reason.",
            "cps",
            {"{{cause}}": rate(rejections, "cause")},
            8,
        ),
        lines(
            "Irregular windows",
            "Windows that did not follow on the one before.",
            "cps",
            {
                "{{kind}}": rate("modewatch_irregular_windows_total", "kind"),
                "gaps": rate("modewatch_gaps_total"),
            },
            8,
        ),
        lines("Assets", "By worker.", "short", {"{{instance}}": "modewatch_assets"}, 8),
        lines(
            "CPU",
            "A worker uses one core at most.",
            "percentunit",
            {"{{instance}}": rate(f"process_cpu_seconds_total{{{_JOB}}}", "instance")},
            8,
        ),
        lines(
            "Memory", "Resident.", "bytes", {"{{instance}}": f"process_resident_memory_bytes{{{_JOB}}}"}, 8
        ),
    ]
    return _board("service", panels)


def _history() -> dashboard.Dashboard:
    above_info = "Warnings and critical alarms that were raised in the time range."
    panels = [
        stored_timeline("Modes of $asset", "Every stay, at its exact times.", history.TIMELINE),
        stored_table("Hours of $asset", "In each mode, in the time range.", history.HOURS, 8),
        stored_lines(
            "Levels of $asset", "Each channel's mean in each mode, by the hour.", history.LEVELS, 16
        ),
        stored_table("Alarms of $asset", above_info, history.alarms(of_asset=True)),
        stored_lines("The fleet's alarms an hour", above_info, history.ALARMS_BY_HOUR, 16, as_bars=True),
        stored_table("The worst ten", above_info, history.WORST, 8),
        stored_table("The fleet's alarms", above_info, history.alarms(of_asset=False)),
        stored_table("Actions", "What operators did.", history.ACTIONS),
    ]
    page = (
        dashboard.TextBoxVariable("page").id("page").label("Live page").default_value("http://127.0.0.1:8765")
    )
    return (
        _board("history", panels, STORE)
        .time("now-24h", "now")
        .refresh("1m")
        .with_variable(_variable("asset", history.ASSETS).datasource(STORE))
        .with_variable(page)
    )


def _board(
    name: str, panels: Sequence[Builder[Panel]], source: DataSourceRef = SOURCE
) -> dashboard.Dashboard:
    # Older Grafanas tell variables apart by their ids.
    variable = str(source.uid).strip("${}")
    sources = (
        dashboard.DatasourceVariable(variable).id(variable).label("Data source").type(str(source.type_val))
    )
    siblings = dashboard.DashboardLink("modewatch").type(DashboardLinkType.DASHBOARDS).tags(["modewatch"])
    board = (
        dashboard.Dashboard(f"modewatch: {name}")
        .uid(f"modewatch-{name}")
        .tags(["modewatch"])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .link(siblings.keep_time(True))
        .with_variable(sources)
    )
    for number, panel in enumerate(panels, 1):
        panel.build().id_val = number
        board.with_panel(panel)
    return board


def _variable(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .id(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(query)
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.ALPHABETICAL_CASE_INSENSITIVE_ASC)
    )
