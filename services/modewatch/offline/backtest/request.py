"""What a replay is asked to do, by the command or from Python, and its inputs once they are read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from modewatch.config.model_file import load_model
from modewatch.core.wording import counted, quoted
from modewatch.offline.backtest.files import check_outputs
from modewatch.offline.backtest.watches import Watches
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.reader import Readable, Recording, open_recordings, path_of
from modewatch.simulation.machines import model_path
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.model import Model

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Request:
    """The arguments of `modewatch replay`, but for its recording and its outputs."""

    model: Model | Path
    reading: ReadOptions
    estimator: str | None = None
    asset: str | None = None
    fleet: Path | None = None
    mode_column: str | None = None
    truth: str | None = None
    early: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.early < float("inf"):
            raise InputError(f"--early is {self.early:g}; give seconds, 0 or more")
        if self.asset is not None:
            check_asset(self.asset)

    @property
    def reads_a_fleet(self) -> bool:
        return bool(self.reading.asset_column or self.reading.asset_pattern)

    def watches(self, warn: Warn) -> Watches:
        model, model_file = self.model, None
        if isinstance(model, Path):
            model = load_model(model_file := model_path(model))
        return Watches(model, model_file, self.estimator, self.fleet, warn)


@dataclass(frozen=True)
class Inputs:
    """`recordings` has an entry for each asset to replay. One asset picked from an export is no fleet."""

    request: Request
    watches: Watches
    recordings: dict[str, Recording]

    @property
    def is_fleet(self) -> bool:
        return self.request.reads_a_fleet and self.request.asset is None


def open_inputs(
    request: Request,
    source: Readable,
    outputs: Mapping[str, Path | None],
    warn: Warn,
    progress: Callable[[float], None] | None = None,
) -> Inputs:
    """`outputs`, by flag, are checked first, since reading can take long."""
    watches = request.watches(warn)
    check_outputs(outputs, filter(None, [path_of(source), *watches.files]))
    model = watches.model
    recordings = open_recordings(
        source,
        request.reading,
        channels=[*model.inputs, *model.outputs],
        period=model.sample_period,
        label=mode_column_for(request, watches, warn),
        modes=list(model.modes),
        truth=request.truth,
        progress=progress,
    )
    return Inputs(request, watches, by_asset(request, watches, recordings, warn))


def mode_column_for(request: Request, watches: Watches, warn: Warn) -> str | None:
    """An estimator that infers the mode is never shown it."""
    if request.reads_a_fleet and request.asset is None:
        needed = watches.may_need_mode()
    else:
        needed = _needs_mode(request, watches, request.asset or watches.model.name)
    if request.mode_column is not None and not needed:
        warn("the estimator infers the mode, so --mode-column is not read; --truth scores against it")
    return request.mode_column if needed else None


def by_asset(
    request: Request, watches: Watches, recordings: list[Recording], warn: Warn
) -> dict[str, Recording]:
    """Assets that no group of the fleet file matches are left out, as a worker leaves them out."""
    named = pick_assets(recordings, request.asset, watches.model.name)
    covered = {asset: recording for asset, recording in named.items() if watches.covers(asset)}
    if not covered:
        raise InputError(f"{request.fleet}: no group matches any of {quoted(list(named))}; add one")
    if others := [asset for asset in named if asset not in covered]:
        warn(
            f"no group of the fleet file matches {counted(len(others), 'asset')}, left out: {quoted(others)}"
        )
    for asset in covered:
        _needs_mode(request, watches, asset)
    return covered


def pick_assets(recordings: list[Recording], asset: str | None, default: str) -> dict[str, Recording]:
    """`asset` names the machine of a recording that has one, and picks among those of a fleet."""
    named = {check_asset(each.asset or asset or default): each for each in recordings}
    if asset is not None and asset not in named:
        raise InputError(f"--asset {quote(asset)} is not in the recording, which has {quoted(list(named))}")
    return named if asset is None else {asset: named[asset]}


def check_asset(asset: str) -> str:
    if not 0 < len(asset) <= limits.NAME_LENGTH or not asset.isprintable():
        raise InputError(
            f"the name of an asset needs 1 to {limits.NAME_LENGTH} printable characters, not {quote(asset)}"
        )
    return asset


def _needs_mode(request: Request, watches: Watches, asset: str) -> bool:
    estimator = watches.for_asset(asset).estimator
    if estimator.needs_mode and request.mode_column is None:
        raise InputError(
            f"{estimator.name} needs the mode of each sample; name its column with --mode-column, "
            "or use an estimator that infers it, such as bank"
        )
    return estimator.needs_mode
