"""Load a fleet file, and find the watch for an asset."""

import logging
import math
import time
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from modewatch.config.model_file import load_model
from modewatch.config.model_settings import locating_settings
from modewatch.core.monitor.watch import Watch
from modewatch_schemas.document import read_document
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.fleet import Fleet, Group, is_name, parse_fleet
from modewatch_schemas.model import Model

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedFleet:
    """A fleet file with every model read and every estimator prepared. `watches` follows the groups."""

    file: Fleet
    watches: list[Watch]
    read_at: float = field(default=math.inf, compare=False)
    """The Unix time just before its files were read."""

    def watch_for(self, asset: str) -> Watch | None:
        for group, watch in zip(self.file.groups, self.watches, strict=True):
            if group.matches(asset):
                return watch
        return None

    @property
    def expected_assets(self) -> list[str]:
        """The names that the file spells out. They can fall silent before they have ever sent."""
        named = (name for group in self.file.groups for name in group.patterns if is_name(name))
        return [name for name in dict.fromkeys(named) if self.watch_for(name)]

    def model_for(self, asset: str) -> Model | None:
        return None if (watch := self.watch_for(asset)) is None else watch.model


def load_fleet(path: Path) -> LoadedFleet:
    read_at, document = time.time(), read_document(path)
    with document.locating():
        fleet = parse_fleet(document.data)
        _warn_of_hidden_groups(path, fleet.groups)
        watches = [_prepare(group, i, path.parent) for i, group in enumerate(fleet.groups)]
        return LoadedFleet(fleet, watches, read_at)


def watch_of(group: Group, model: Model, model_file: Path | None, candidate: Watch | None = None) -> Watch:
    """A mistake in the group raises a FieldError with its place there."""
    with locating_settings(model_file, group.settings):
        return Watch(
            model,
            group.estimator,
            settings=group.settings,
            timing=group.timing,
            estimate_interval=group.estimate_interval,
            rules=group.rules,
            labels=group.labels,
            default_rules=group.default_rules,
            candidate=candidate,
            status=group.status,
            grace=group.grace,
        )


def _warn_of_hidden_groups(path: Path, groups: list[Group]) -> None:
    """Their rules would never run, and nothing else would show it."""
    taken: list[str] = []
    for group in groups:
        for assets in group.patterns:
            if earlier := next((pattern for pattern in taken if _covers(pattern, assets)), None):
                _log.warning(
                    "%s: the group %s gets no asset, since %s comes first and matches all of them; "
                    "move it up",
                    path,
                    quote(assets),
                    quote(earlier),
                )
        taken += [] if group.exclude else group.patterns


def _covers(pattern: str, other: str) -> bool:
    """Whether it is sure that all that `other` matches also fits `pattern`."""
    only_stars = not set(pattern) & set("?[") and "[" not in other
    return pattern in ("*", other) or ((is_name(other) or only_stars) and fnmatchcase(other, pattern))


def candidate_of(group: Group, model: Model, model_file: Path | None) -> Watch:
    """As it would run if it were named as the group's model."""
    with locating_settings(model_file, group.settings):
        return Watch(model, group.estimator, settings=group.settings, default_rules=False)


def _prepare(group: Group, position: int, folder: Path) -> Watch:
    try:
        model = load_model(folder / group.model)
    except InputError as error:
        raise FieldError(("groups", position, "model"), str(error)) from None
    candidate = None
    try:
        if group.candidate:
            candidate = candidate_of(group, load_model(folder / group.candidate), folder / group.candidate)
    except InputError as error:
        raise FieldError(("groups", position, "candidate"), str(error)) from None
    try:
        return watch_of(group, model, folder / group.model, candidate)
    except FieldError as error:
        raise FieldError(("groups", position, *error.place), error.problem) from None
    except InputError as error:
        raise FieldError(("groups", position, "estimator"), str(error)) from None
