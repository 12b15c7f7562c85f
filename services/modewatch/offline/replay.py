"""Replay as one function, for notebooks and scripts."""

import warnings
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import polars as pl

from modewatch.config.model_file import load_model
from modewatch.offline.backtest.backtest import Backtest
from modewatch.offline.backtest.files import check_outputs, replacing
from modewatch.offline.backtest.run import Listener, Step, open_for
from modewatch.offline.backtest.scoring import Verdict
from modewatch.offline.backtest.watches import choose_watch
from modewatch.offline.backtest.writers import EstimateRows, estimate_columns
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.quality import Quality
from modewatch.offline.report.history import History
from modewatch.offline.report.page import render_report
from modewatch.simulation.machines import model_path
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
    reading, model_file = reading or ReadOptions(), None
    if isinstance(model, str | Path):
        model = load_model(model_file := model_path(Path(model)))
    asset = model.name if asset is None else asset
    watch, files = choose_watch(model, model_file, estimator, Path(fleet) if fleet else None, asset, _warn)
    check_outputs({"report": Path(report) if report else None}, [Path(recording), *files])
    opened = open_for(watch, recording, reading, _warn, mode_column=mode_column, truth=truth)
    backtest = Backtest(watch, opened, asset, timezone=reading.timezone, early=early if truth else None)

    messages, frames = _Messages(), list[pl.DataFrame]()
    listeners: list[Listener] = [messages, EstimateRows(watch, frames.append, str)]
    if report:
        listeners.append(history := History(backtest))
    backtest.run(listeners)
    if report:
        with replacing(Path(report)) as file:
            file.write(render_report(backtest, history))
    estimates = pl.concat(frames)
    estimates.columns = estimate_columns(watch)
    summary = "\n".join(backtest.lines())
    return Replay(messages.events, messages.alarms, estimates, opened.quality, backtest.verdict, summary)


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=4)
