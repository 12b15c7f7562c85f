"""Replay as one function, for notebooks and scripts."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import polars as pl

from modewatch.offline.backtest.backtest import Backtest
from modewatch.offline.backtest.files import replacing
from modewatch.offline.backtest.request import Request, open_backtest
from modewatch.offline.backtest.run import Listener, Step
from modewatch.offline.backtest.scoring import Verdict
from modewatch.offline.backtest.writers import EstimateRows, estimate_columns
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.quality import Quality
from modewatch.offline.report.history import History
from modewatch.offline.report.page import render_report
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError
from modewatch_schemas.event import Event
from modewatch_schemas.model import Model


@dataclass(frozen=True, repr=False)
class Replay:
    """What `replay` found. `score` is None without a `truth`. Print it for a summary."""

    events: list[Event]
    alarms: list[Alarm]
    estimates: pl.DataFrame
    quality: Quality
    score: Verdict | None
    summary: str

    def __repr__(self) -> str:
        return self.summary


@dataclass
class _Messages:
    events: list[Event] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)

    def take(self, step: Step) -> None:
        self.events += step.events
        self.alarms += step.alarms

    def finish(self) -> None:
        pass


def replay(
    model: Model | str | Path,
    recording: str | Path,
    *,
    estimator: str | None = None,
    asset: str | None = None,
    fleet: str | Path | None = None,
    mode_column: str | None = None,
    truth: str | None = None,
    early: float = 0.0,
    report: str | Path | None = None,
    reading: ReadOptions | None = None,
) -> Replay:
    """Run a recording through the code that the workers run, and keep all that it finds in memory.

    The arguments are the flags of `modewatch replay`:

        result = replay("pump.yaml", "export.csv", truth="mode", reading=ReadOptions(decimal="comma"))
        result.events, result.estimates, result.score.accuracy
    """
    if not isinstance(recording, str | PathLike):
        raise InputError(
            f"the recording is a {type(recording).__name__}; save it as Parquet or CSV, and name that file"
        )
    request = Request(
        Path(model) if isinstance(model, str | PathLike) else model,
        Path(recording),
        reading or ReadOptions(),
        estimator=estimator,
        asset=asset,
        fleet=Path(fleet) if fleet else None,
        mode_column=mode_column,
        truth=truth,
        early=early,
    )
    backtest = open_backtest(request, {"report": Path(report) if report else None}, _warn)
    messages, frames = _Messages(), list[pl.DataFrame]()
    with replacing(Path(report)) if report else nullcontext() as page:
        run_backtest(backtest, [messages, EstimateRows(backtest.watch, frames.append, str)], page)
    estimates = pl.concat(frames)
    estimates.columns = estimate_columns(backtest.watch)
    quality, summary = backtest.recording.quality, "\n".join(backtest.lines())
    return Replay(messages.events, messages.alarms, estimates, quality, backtest.verdict, summary)


def run_backtest(
    backtest: Backtest,
    listeners: list[Listener],
    report: BinaryIO | None,
    progress: Callable[[float], None] | None = None,
) -> None:
    if report is None:
        backtest.run(listeners, progress)
        return
    history = History(backtest)
    backtest.run([*listeners, history], progress)
    report.write(render_report(backtest, history))


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=5)
