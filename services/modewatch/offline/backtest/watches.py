"""The watches for a replay: from the model alone, or as a fleet file sets them up for each asset."""

from collections.abc import Callable
from pathlib import Path

import msgspec

from modewatch.config.fleet_file import load_fleet, watch_of
from modewatch.config.model_settings import locating_settings
from modewatch.core.monitor.watch import Watch
from modewatch.core.wording import quoted
from modewatch_estimators.base.registry import DEFAULT_ESTIMATOR
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.fleet import Group
from modewatch_schemas.model import Model


class Watches:
    """`model` and `estimator` overrule the fleet's. `files` are those that were read."""

    def __init__(
        self,
        model: Model,
        model_file: Path | None,
        estimator: str | None,
        fleet_file: Path | None,
        warn: Callable[[str], None],
    ) -> None:
        self.model, self._model_file, self._estimator, self._warn = model, model_file, estimator, warn
        self._fleet_file, self._fleet = fleet_file, load_fleet(fleet_file) if fleet_file else None
        self._prepared: dict[int | None, Watch] = {}
        self.files = [model_file] if model_file else []
        if fleet_file and self._fleet:
            self.files += [
                fleet_file,
                *(
                    fleet_file.parent / group.candidate
                    for group in self._fleet.file.groups
                    if group.candidate
                ),
                *(fleet_file.parent / group.model for group in self._fleet.file.groups),
            ]

    def covers(self, asset: str) -> bool:
        return self._fleet is None or self._fleet.watch_for(asset) is not None

    def possible(self, asset: str | None) -> list[Watch]:
        """The watch of one asset, or before a fleet's assets are known, those that they may get."""
        if asset is not None:
            return [self.for_asset(asset)]
        return self._fleet.watches if self._fleet and not self._estimator else [self._plain()]

    def for_asset(self, asset: str) -> Watch:
        if self._fleet is None:
            return self._plain()
        groups = self._fleet.file.groups
        if (theirs := self._fleet.watch_for(asset)) is None:
            raise InputError(
                f"{self._fleet_file}: no group matches the asset {quote(asset)}; give an --asset that fits "
                f"one of {quoted([str(group.assets) for group in groups])}"
            )
        group = groups[position := self._fleet.watches.index(theirs)]
        if position not in self._prepared:
            same = theirs.model == self.model and self._estimator in (None, group.estimator)
            self._prepared[position] = theirs if same else self._overruled(group)
        return self._prepared[position]

    def _plain(self) -> Watch:
        if None not in self._prepared:
            with locating_settings(self._model_file, ()):
                self._prepared[None] = Watch(self.model, self._estimator or DEFAULT_ESTIMATOR)
        return self._prepared[None]

    def _overruled(self, group: Group) -> Watch:
        self._warn(
            f"the fleet watches {quote(group.assets)} with {group.estimator} on {quote(group.model)}, "
            "so its events will differ"
        )
        if self._estimator not in (None, group.estimator):
            group = msgspec.structs.replace(group, estimator=self._estimator, settings={})
        try:
            return watch_of(group, self.model, self._model_file)
        except FieldError as error:
            problem = f"the group {quote(group.assets)} does not fit: {error}"
            raise InputError(f"{self._fleet_file}: {problem}") from None
