"""Plan the replay of every asset of a recording, and put the results together."""

from collections.abc import Mapping
from typing import NamedTuple

from modewatch.core.spreadsheet import csv_line
from modewatch.core.usage import usage_csv
from modewatch.offline.backtest.fleet import (
    FleetFigures,
    UnknownGroup,
    labels_csv,
    unknown_groups,
    unknown_lines,
)
from modewatch.offline.backtest.forks import Progress
from modewatch.offline.backtest.inputs import Inputs
from modewatch.offline.backtest.writers import EstimateTable
from modewatch.offline.replay_asset import Job, Replayed, Write
from modewatch.offline.replay_processes import replay_each
from modewatch.offline.report.history import Budget
from modewatch_schemas.errors import InputError

_STREAMS = ("events", "alarms", "estimates")
_BINS_ALONE, _BINS_IN_A_FLEET = 800, 240


class Results(NamedTuple):
    assets: dict[str, Replayed]
    fleet: FleetFigures | None
    unknowns: list[UnknownGroup]
    table: EstimateTable

    def lines(self) -> list[str]:
        if self.fleet:
            return self.fleet.lines()
        (only,) = self.assets.values()
        return [*only.figures.lines(), *unknown_lines(self.unknowns)]


def replay_all(
    inputs: Inputs,
    outputs: Mapping[str, Write],
    *,
    keep: bool = False,
    jobs: int | None = None,
    progress: Progress = lambda share: None,
) -> Results:
    """`outputs` takes the bytes of `events`, `alarms`, `estimates`, `summary`, `unknowns` and `report`."""
    job = _plan(inputs, "report" in outputs, keep)
    streams = {name: write for name, write in outputs.items() if name in _STREAMS}
    if "estimates" in streams:
        streams["estimates"](csv_line(job.table.columns()))
    assets = dict(zip(inputs.recordings, replay_each(job, inputs, streams, jobs, progress), strict=True))

    model, figures = inputs.watches.model, [each.figures for each in assets.values()]
    sightings = [each.sightings for each in assets.values()]
    if job.request.truth and not any(each.score for each in figures):
        raise InputError(f"{job.source}: no sample has a label in the column for --truth; name another")
    fleet = FleetFigures(job.source, model, figures, sightings) if inputs.is_fleet else None
    wants_groups = keep or "unknowns" in outputs
    groups = fleet.unknowns if fleet else unknown_groups(model, sightings) if wants_groups else []
    results = Results(assets, fleet, groups, job.table)
    _write_at_the_end(results, outputs, job.request.reading.timezone)
    return results


def _plan(inputs: Inputs, with_report: bool, keep: bool) -> Job:
    recordings, is_fleet = inputs.recordings, inputs.is_fleet
    first = next(iter(recordings.values()))
    if inputs.request.truth and not first.labels[-1]:
        raise InputError(f"{first.name}: the column for --truth is empty; name another")
    source = first.name.removesuffix(f": {first.asset}")
    start, end = (
        min(each.start for each in recordings.values()),
        max(each.end for each in recordings.values()),
    )
    has_bands = any(inputs.watches.for_asset(asset).estimator.interval != "none" for asset in recordings)
    table = EstimateTable(list(inputs.watches.model.states), has_bands, is_fleet)
    budget = Budget.in_a_fleet_of(len(recordings)) if is_fleet else Budget()
    bins = _BINS_IN_A_FLEET if is_fleet else _BINS_ALONE
    span = start, end + first.period
    # A diagnosis can take seconds, so a fleet's assets get one only when they are replayed alone.
    estimator = inputs.watches.for_asset(next(iter(recordings))).estimator
    diagnoses = estimator.honours_plant_keys and len(recordings) == 1
    return Job(inputs.request, source, span, bins, table, budget if with_report else None, keep, diagnoses)


def _write_at_the_end(results: Results, outputs: Mapping[str, Write], timezone: str | None) -> None:
    assets = results.assets
    if write := outputs.get("summary"):
        write(b"".join(usage_csv((asset, each.figures.summary.usage) for asset, each in assets.items())))
    if write := outputs.get("unknowns"):
        write(b"".join(labels_csv(results.unknowns)))
    if write := outputs.get("report"):
        from modewatch.offline.report.page import asset_report, fleet_report

        pages = {asset: each.page for asset, each in assets.items() if each.page}
        shares = {asset: each.shares for asset, each in assets.items()}
        write(
            fleet_report(results.fleet, shares, pages, timezone)
            if results.fleet
            else asset_report(*pages.values())
        )
