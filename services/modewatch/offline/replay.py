"""Replay as one function, for notebooks and scripts."""

import dataclasses
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from modewatch.config.model_file import load_model
from modewatch.offline.backtest.files import replacing
from modewatch.offline.backtest.inputs import open_inputs
from modewatch.offline.backtest.request import Request
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.reader import Readable
from modewatch.offline.replay_jobs import replay_all
from modewatch.offline.replay_result import Replay, result_of
from modewatch_schemas.model import Model


def replay(
    model: Model | str | Path | Mapping[str, Any],
    recording: Readable,
    *,
    estimator: str | None = None,
    asset: str | None = None,
    asset_column: str | None = None,
    asset_pattern: str | None = None,
    fleet: str | Path | None = None,
    mode_column: str | None = None,
    truth: str | None = None,
    early: float = 0.0,
    report: str | Path | None = None,
    reading: ReadOptions | None = None,
    jobs: int | None = None,
) -> Replay:
    """Run a recording, a file or a frame, through the code that the workers run, and keep all that it finds.

    The arguments are the flags of `modewatch replay`:

        result = replay("pump.yaml", "export.csv", truth="mode", reading=ReadOptions(decimal="comma"))
        result.events, result.estimates, result.score.accuracy
    """
    reading = reading or ReadOptions()
    if asset_column or asset_pattern:
        reading = dataclasses.replace(reading, asset_column=asset_column, asset_pattern=asset_pattern)
    given = _model_or_path(model)
    request = Request(
        given, reading, estimator, asset, Path(fleet) if fleet else None, mode_column, truth, early
    )
    paths, cautions = {"report": Path(report)} if report else {}, list[str]()
    inputs = open_inputs(request, recording, paths, cautions.append, jobs=jobs)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    with ExitStack() as stack:
        outputs = {name: stack.enter_context(replacing(path)).write for name, path in paths.items()}
        return result_of(replay_all(inputs, outputs, keep=True, jobs=jobs))


def _model_or_path(model: Model | str | Path | Mapping[str, Any]) -> Model | Path:
    if isinstance(model, str | PathLike):
        return Path(model)
    return model if isinstance(model, Model) else load_model(model)
