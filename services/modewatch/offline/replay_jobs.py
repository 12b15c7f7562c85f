"""Replay each asset of a recording, in this process or in several, and put the results together.

An asset's replay depends on nothing but its own samples, and results are taken in the order of the assets'
names. So no output depends on the number of processes.
"""

import secrets
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import polars as pl

from modewatch.core.lookalikes import Sightings
from modewatch.core.monitor.watch import Watch
from modewatch.core.spreadsheet import csv_line, inert
from modewatch.core.usage import usage_csv
from modewatch.offline.backtest.backtest import Backtest, Figures
from modewatch.offline.backtest.fleet import (
    FleetFigures,
    UnknownGroup,
    labels_csv,
    unknown_groups,
    unknown_lines,
)
from modewatch.offline.backtest.profile import ModeShares, SignalSampler
from modewatch.offline.backtest.request import Inputs, Request
from modewatch.offline.backtest.run import Listener, Step, part_of
from modewatch.offline.backtest.scoring import Verdict
from modewatch.offline.backtest.watches import Watches
from modewatch.offline.backtest.writers import EstimateRows, EstimateTable, JsonLines, as_csv
from modewatch.offline.diagnosis.cause import Cause
from modewatch.offline.diagnosis.excerpt import Excerpt
from modewatch.offline.recordings.reader import Recording
from modewatch.offline.report.history import Budget, History
from modewatch.offline.report.page import AssetPage, asset_page, asset_report, fleet_report
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError
from modewatch_schemas.event import Event
from modewatch_schemas.state_space import StateSpaceModel

Write = Callable[[bytes], object]
Progress = Callable[[float], None]

_STREAMS = ("events", "alarms", "estimates")
_SAMPLES_FOR_A_PROCESS = 1_000_000
"""Fewer are replayed sooner than another process has loaded its kernels."""
_BINS_ALONE, _BINS_IN_A_FLEET = 800, 240


@dataclass
class Kept:
    """All of an asset's findings, for a caller in Python."""

    events: list[Event] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    estimates: list[pl.DataFrame] = field(default_factory=list)
    verdict: Verdict | None = None

    def take(self, step: Step) -> None:
        self.events += step.events
        self.alarms += step.alarms

    def finish(self) -> None:
        pass


class _Diagnosis:
    def __init__(self, watch: Watch) -> None:
        self._model, self._width = watch.model, len(watch.channels)
        self._excerpt = Excerpt(self._width)

    def take(self, step: Step) -> None:
        self._excerpt.add(step.times, step.values[: self._width].T, step.modes())

    def finish(self) -> None:
        pass

    def causes(self) -> list[Cause]:
        from modewatch.offline.diagnosis.wording import find_causes

        model = self._model
        return find_causes(model, self._excerpt.stretch) if isinstance(model, StateSpaceModel) else []


class Replayed(NamedTuple):
    """One asset's results. What nobody asked for is None."""

    figures: Figures
    shares: ModeShares
    sightings: Sightings
    page: AssetPage | None
    kept: Kept | None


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


@dataclass(frozen=True)
class _Job:
    """What is the same for every asset. It travels to the other processes."""

    request: Request
    source: str
    span: tuple[float, float]
    bins: int
    table: EstimateTable
    budget: Budget | None
    keep: bool
    diagnoses: bool
    token: str = field(default_factory=secrets.token_hex)

    def __hash__(self) -> int:
        return hash(self.token)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Job) and other.token == self.token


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
    processes = _processes(inputs, jobs)
    replays = (
        _apart(job, inputs, streams, processes, progress)
        if processes > 1
        else _here(job, inputs, streams, progress)
    )
    assets = dict(zip(inputs.recordings, replays, strict=True))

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


def _plan(inputs: Inputs, with_report: bool, keep: bool) -> _Job:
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
    return _Job(inputs.request, source, span, bins, table, budget if with_report else None, keep, diagnoses)


def _processes(inputs: Inputs, jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}; give 1 or more")
    if len(inputs.recordings) == 1:
        return 1
    if jobs is None:
        from joblib import cpu_count

        samples = sum((each.end - each.start) / each.period for each in inputs.recordings.values())
        jobs = min(cpu_count(), int(samples // _SAMPLES_FOR_A_PROCESS))
    return min(jobs, len(inputs.recordings))


def _here(job: _Job, inputs: Inputs, streams: Mapping[str, Write], progress: Progress) -> Iterator[Replayed]:
    for done, (asset, recording) in enumerate(inputs.recordings.items()):
        watch, part = inputs.watches.for_asset(asset), part_of(progress, done, len(inputs.recordings))
        yield _replay(job, watch, asset, recording, streams, part)


def _apart(
    job: _Job, inputs: Inputs, streams: Mapping[str, Write], processes: int, progress: Progress
) -> Iterator[Replayed]:
    """Each asset's streams go to files of its own, which are passed on when its turn comes."""
    from joblib import Parallel, delayed

    with tempfile.TemporaryDirectory(prefix="modewatch-") as folder:
        parts = [
            {name: Path(folder, f"{i}.{name}") for name in streams} for i in range(len(inputs.recordings))
        ]
        tasks = (
            delayed(_replay_to_files)(job, asset, recording, paths)
            for (asset, recording), paths in zip(inputs.recordings.items(), parts, strict=True)
        )
        parallel = Parallel(processes, return_as="generator", batch_size=1, max_nbytes=None)
        for done, (replayed, paths) in enumerate(zip(parallel(tasks), parts, strict=True), 1):
            for name, path in paths.items():
                with path.open("rb") as part:
                    while data := part.read(1 << 20):
                        streams[name](data)
                path.unlink()
            progress(done / len(parts))
            yield replayed


def _replay_to_files(job: _Job, asset: str, recording: Recording, paths: Mapping[str, Path]) -> Replayed:
    with ExitStack() as stack:
        streams = {name: stack.enter_context(path.open("wb")).write for name, path in paths.items()}
        return _replay(job, _watches_of(job).for_asset(asset), asset, recording, streams, None)


@lru_cache(maxsize=1)
def _watches_of(job: _Job) -> Watches:
    """Prepared once in each process. The first process has given the warnings."""
    return job.request.watches(lambda warning: None)


def _replay(
    job: _Job,
    watch: Watch,
    asset: str,
    recording: Recording,
    streams: Mapping[str, Write],
    progress: Progress | None,
) -> Replayed:
    backtest = Backtest(job.request, watch, recording, asset)
    shares, sampler = ModeShares(watch, *job.span, job.bins), SignalSampler(watch, recording)
    history, kept = job.budget and History(backtest, job.budget), Kept() if job.keep else None
    listeners: list[Listener] = [shares, sampler, *filter(None, [history, kept])]
    listeners += [JsonLines(streams[name], name) for name in ("events", "alarms") if name in streams]
    if "estimates" in streams:
        listeners.append(EstimateRows(watch, job.table, asset, as_csv(streams["estimates"]), inert))
    if kept:
        listeners.append(EstimateRows(watch, job.table, asset, kept.estimates.append, str))
    diagnosis = _Diagnosis(watch) if job.diagnoses else None
    figures = backtest.run([*listeners, *filter(None, [diagnosis])], progress)
    if diagnosis:
        figures = replace(figures, causes=diagnosis.causes())
    if kept:
        kept.verdict = backtest.verdict
    page = asset_page(backtest, figures, history, job.source) if history else None
    return Replayed(figures, shares, sampler.sightings(asset), page, kept)


def _write_at_the_end(results: Results, outputs: Mapping[str, Write], timezone: str | None) -> None:
    assets = results.assets
    if write := outputs.get("summary"):
        write(b"".join(usage_csv((asset, each.figures.summary.usage) for asset, each in assets.items())))
    if write := outputs.get("unknowns"):
        write(b"".join(labels_csv(results.unknowns)))
    if write := outputs.get("report"):
        pages = {asset: each.page for asset, each in assets.items() if each.page}
        shares = {asset: each.shares for asset, each in assets.items()}
        write(
            fleet_report(results.fleet, shares, pages, timezone)
            if results.fleet
            else asset_report(*pages.values())
        )
