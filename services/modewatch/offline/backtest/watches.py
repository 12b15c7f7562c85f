"""The watch for a replay: from the model alone, or as a fleet file sets it up for the asset."""

from collections.abc import Callable
from pathlib import Path

import msgspec

from modewatch.config.fleet_file import load_fleet, watch_of
from modewatch.config.model_settings import locating_settings
from modewatch.core.monitor.watch import Watch
from modewatch.core.wording import quoted
from modewatch_estimators.base.registry import DEFAULT_ESTIMATOR
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.model import Model


def choose_watch(
    model: Model,
    model_file: Path | None,
    estimator: str | None,
    fleet_file: Path | None,
    asset: str,
    warn: Callable[[str], None],
) -> tuple[Watch, list[Path]]:
    """The watch, and the files that were read for it. `model` and `estimator` overrule the fleet's."""
    files = [model_file] if model_file else []
    if fleet_file is None:
        with locating_settings(model_file, ()):
            return Watch(model, estimator or DEFAULT_ESTIMATOR), files
    fleet = load_fleet(fleet_file)
    groups = fleet.file.groups
    files += [fleet_file, *(fleet_file.parent / group.model for group in groups)]
    if (theirs := fleet.watch_for(asset)) is None:
        raise InputError(
            f"{fleet_file}: no group matches the asset {quote(asset)}; give an --asset that fits one of "
            f"{quoted([group.assets for group in groups])}"
        )
    group = groups[fleet.watches.index(theirs)]
    same_estimator = estimator in (None, group.estimator)
    if theirs.model == model and same_estimator:
        return theirs, files
    warn(
        f"the fleet watches {quote(asset)} with {group.estimator} on {quote(group.model)}, "
        "so its events will differ"
    )
    if not same_estimator:
        group = msgspec.structs.replace(group, estimator=estimator, settings={})
    try:
        return watch_of(group, model, model_file), files
    except FieldError as error:
        raise InputError(f"{fleet_file}: the group {quote(group.assets)} does not fit: {error}") from None
