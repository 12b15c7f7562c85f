"""Replay one asset, with a listener for each thing that was asked for."""

import secrets
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from modewatch.core.lookalikes import Sightings
from modewatch.core.monitor.watch import Watch
from modewatch.core.spreadsheet import inert
from modewatch.offline.backtest.backtest import Backtest, Figures
from modewatch.offline.backtest.forks import Progress
from modewatch.offline.backtest.profile import ModeShares, SignalSampler
from modewatch.offline.backtest.request import Request
from modewatch.offline.backtest.run import Listener, Step
from modewatch.offline.backtest.scoring import Verdict
from modewatch.offline.backtest.writers import EstimateTable, JsonLines
from modewatch.offline.diagnosis.cause import Cause
from modewatch.offline.diagnosis.excerpt import Excerpt
from modewatch.offline.recordings.reader import Recording
from modewatch.offline.report.history import Budget, History
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event
from modewatch_schemas.state_space import StateSpaceModel

if TYPE_CHECKING:
    import polars as pl

    from modewatch.offline.report.page import AssetPage

Write = Callable[[bytes], object]


@dataclass
class Kept:
    """All of an asset's findings, for a caller in Python."""

    events: list[Event] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    estimates: list["pl.DataFrame"] = field(default_factory=list)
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
        from modewatch.offline.diagnosis.diagnose import find_causes

        model = self._model
        return find_causes(model, self._excerpt.stretch) if isinstance(model, StateSpaceModel) else []


class Replayed(NamedTuple):
    """One asset's results. What nobody asked for is None."""

    figures: Figures
    shares: ModeShares
    sightings: Sightings
    page: "AssetPage | None"
    kept: Kept | None


@dataclass(frozen=True)
class Job:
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
        return isinstance(other, Job) and other.token == self.token


def replay_asset(
    job: Job,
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
    listeners += _estimate_listeners(watch, job.table, asset, streams.get("estimates"), kept)
    diagnosis = _Diagnosis(watch) if job.diagnoses else None
    figures = backtest.run([*listeners, *filter(None, [diagnosis])], progress)
    if diagnosis:
        figures = replace(figures, causes=diagnosis.causes())
    if kept:
        kept.verdict = backtest.verdict
    page = None
    if history:
        from modewatch.offline.report.page import asset_page

        page = asset_page(backtest, figures, history, job.source)
    return Replayed(figures, shares, sampler.sightings(asset), page, kept)


def _estimate_listeners(
    watch: Watch, table: EstimateTable, asset: str, write: Write | None, kept: Kept | None
) -> Iterator[Listener]:
    if not (write or kept):
        return
    # It loads polars, whose threads forbid a fork.
    from modewatch.offline.backtest.estimate_rows import EstimateRows, as_csv

    if write:
        yield EstimateRows(watch, table, asset, as_csv(write), inert)
    if kept:
        yield EstimateRows(watch, table, asset, kept.estimates.append, str)
