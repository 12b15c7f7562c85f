"""What a replay is asked to do, by the command or from Python, and to which assets."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from modewatch.config.model_file import load_model
from modewatch.core.monitor.watch import Watch
from modewatch.core.wording import counted, quoted
from modewatch.offline.backtest.watches import Watches
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.reader import Recording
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

    def only_asset(self, watches: Watches) -> str | None:
        """None for a fleet."""
        return self.asset or (None if self.reads_a_fleet else watches.model.name)

    def watches(self, warn: Warn) -> Watches:
        model, model_file = self.model, None
        if isinstance(model, Path):
            model = load_model(model_file := model_path(model))
        return Watches(model, model_file, self.estimator, self.fleet, warn)


def mode_column_for(request: Request, watches: Watches, warn: Warn) -> str | None:
    """It is read for an estimator that needs the mode, or as a controller's status. No other sees it."""
    if (asset := request.only_asset(watches)) is not None:
        _require_mode(request, watches, asset)
    needed = any(watch.estimator.needs_mode or status_names(watch) for watch in watches.possible(asset))
    if request.mode_column is not None and not needed:
        warn("the estimator infers the mode, so --mode-column is not read; --truth scores against it")
    return request.mode_column if needed else None


def status_names(watch: Watch) -> list[str]:
    return watch.opinions.status.names if watch.opinions and watch.opinions.status else []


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
        _require_mode(request, watches, asset)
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


def _require_mode(request: Request, watches: Watches, asset: str) -> None:
    estimator = watches.for_asset(asset).estimator
    if estimator.needs_mode and request.mode_column is None:
        raise InputError(
            f"{estimator.name} needs the mode of each sample; name its column with --mode-column, "
            "or use an estimator that infers it, such as bank"
        )
