"""What a replay is asked to do, by the command or from Python, and the back-test that does it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from modewatch.config.model_file import load_model
from modewatch.offline.backtest.backtest import Backtest
from modewatch.offline.backtest.files import check_outputs
from modewatch.offline.backtest.run import open_for
from modewatch.offline.backtest.watches import choose_watch
from modewatch.offline.recordings.options import ReadOptions
from modewatch.simulation.machines import model_path
from modewatch_schemas.model import Model


@dataclass(frozen=True)
class Request:
    """The arguments of `modewatch replay`, but for its outputs."""

    model: Model | Path
    recording: Path
    reading: ReadOptions
    estimator: str | None = None
    asset: str | None = None
    fleet: Path | None = None
    mode_column: str | None = None
    truth: str | None = None
    early: float = 0.0


def open_backtest(
    request: Request,
    outputs: Mapping[str, Path | None],
    warn: Callable[[str], None],
    progress: Callable[[float], None] | None = None,
) -> Backtest:
    """Read the inputs. `outputs`, by flag, are checked first, since reading can take long."""
    model, model_file = request.model, None
    if isinstance(model, Path):
        model = load_model(model_file := model_path(model))
    asset = model.name if request.asset is None else request.asset
    watch, files = choose_watch(model, model_file, request.estimator, request.fleet, asset, warn)
    check_outputs(outputs, [request.recording, *files])
    reading, truth = request.reading, request.truth
    recording = open_for(
        watch,
        request.recording,
        reading,
        warn,
        mode_column=request.mode_column,
        truth=truth,
        progress=progress,
    )
    return Backtest(
        watch, recording, asset, timezone=reading.timezone, early=request.early if truth else None
    )
