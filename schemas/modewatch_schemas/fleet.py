"""The fleet file: which model watches which assets, and how."""

from fnmatch import fnmatchcase
from typing import Any, Literal

import msgspec

from modewatch_schemas.convert import convert, resolve
from modewatch_schemas.errors import FieldError
from modewatch_schemas.fields import Name, NonNegative, Positive, Section, check_format
from modewatch_schemas.rules import Labels, Names, Rule
from modewatch_schemas.telegraf import TelegrafSettings

FLEET_FORMAT = 1


class Timing(Section, frozen=True, kw_only=True):
    """How windows are put in order. All are seconds of sample time."""

    max_gap: Positive | None = None
    jitter: NonNegative | None = None
    reorder: NonNegative = 0.0
    max_backfill: Positive | None = None


class Status(Section, frozen=True, kw_only=True):
    """The controller's own word on the mode: the numbers of a channel, or the text in a window's `modes`."""

    field: Name | None = None
    modes: dict[Name, Names] = msgspec.field(default_factory=dict)
    """The modes that agree with each value. By default, a value is a mode's name."""


class Group(Section, frozen=True, kw_only=True):
    """The assets whose names match a pattern and no exclusion, and what watches them."""

    assets: Names
    exclude: Names = msgspec.field(default_factory=list)
    model: str
    estimator: Name = "bank"
    settings: dict[str, Any] = msgspec.field(default_factory=dict)
    timing: Timing = Timing()
    estimate_interval: NonNegative | None = None
    labels: Labels = msgspec.field(default_factory=dict)
    rules: list[Rule] = msgspec.field(default_factory=list)
    default_rules: bool = True
    candidate: str | None = None
    """A model that runs beside the live one, and raises no alarm."""
    status: Status | None = None
    grace: Positive | None = None
    """The seconds for which either may disagree with the live model before that counts."""

    @property
    def patterns(self) -> list[str]:
        return [self.assets] if isinstance(self.assets, str) else self.assets

    def matches(self, asset: str) -> bool:
        excluded = [self.exclude] if isinstance(self.exclude, str) else self.exclude
        return _fits_any(asset, self.patterns) and not _fits_any(asset, excluded)


def _fits_any(asset: str, patterns: list[str]) -> bool:
    # A long list is mostly plain names, which need no regular expression each.
    return asset in patterns or any(not is_name(each) and fnmatchcase(asset, each) for each in patterns)


def is_name(pattern: str) -> bool:
    """Whether it spells out one asset."""
    return not ("*" in pattern or "?" in pattern or "[" in pattern)


class Fleet(Section, frozen=True, kw_only=True):
    """Groups of assets. An asset belongs to the first group that matches it."""

    format: Literal[1]
    groups: list[Group]
    telegraf: TelegrafSettings = TelegrafSettings()


def parse_fleet(data: object) -> Fleet:
    """Validate the content of a fleet file. A mistake raises a FieldError."""
    if not isinstance(data, dict):
        raise FieldError((), "not a fleet: expected the keys format and groups")
    check_format(resolve(data.get("format", FLEET_FORMAT)), FLEET_FORMAT, "fleet")
    fleet = convert(data, Fleet)
    if not fleet.groups:
        raise FieldError(("groups",), "needs at least one entry")
    for position, group in enumerate(fleet.groups):
        if not group.patterns:
            raise FieldError(("groups", position, "assets"), "needs at least one name or pattern")
    return fleet
