"""A switched autoregressive model, as `fit` learns it from a recording."""

from typing import Annotated, Any, Literal

import msgspec

from modewatch_schemas import learned_parts as parts
from modewatch_schemas import shapes
from modewatch_schemas.errors import FieldError, Place, quote
from modewatch_schemas.fields import Matrix, Name, NonNegative, Positive, Section, Vector

MAX_LAGS = 256
MAX_LEVEL_RULES = 16
MAX_UNITS = 256

_FORMAT_1_LIMITS = ("misfit_limit", "bias_limit", "scatter_limit")
_FORMAT_2_KEYS = ("classifier", "calibration")
_FORMAT_2_MODE_KEYS = ("stays", "levels", "checks", "scores")
_Samples = Annotated[int, msgspec.Meta(ge=1, le=10**9)]


class LearnedMode(Section, frozen=True, kw_only=True):
    """y[k] = offset + sum output_lags[i] y[k-1-i] + sum input_lags[i] u[k-i] + e, with e ~ covariance."""

    description: str = ""
    offset: Vector
    output_lags: list[Matrix] = msgspec.field(default_factory=list)
    input_lags: list[Matrix] = msgspec.field(default_factory=list)
    covariance: Matrix
    next: list[Name] | None = None
    level_scores: list[Vector] = msgspec.field(default_factory=list)
    """For each of the `level_rules`: a constant, then a weight for each of its channels and units."""
    stays: parts.Stays | None = None
    levels: parts.Levels | None = None
    checks: list[parts.Check] | None = None
    """One for each output."""
    scores: parts.Scores | None = None


class LevelRule(Section, frozen=True, kw_only=True):
    """Channels whose values tell the mode. Each counts by its place in its range, from -1 to 1."""

    channels: list[Name]
    units: Annotated[Matrix, msgspec.Meta(max_length=MAX_UNITS)] = msgspec.field(default_factory=list)
    """Rectified sums: a constant, a weight for each channel, and one for each a sample earlier."""


class Empirical(Section, frozen=True, kw_only=True):
    """Limits that were measured on held-out samples. None of them is a guarantee."""

    threshold: Positive
    """The evidence, as a log-likelihood ratio, that names a new mode."""
    evidence_cap: Positive
    """The most evidence that one sample can give."""
    dynamics_weight: NonNegative
    """How much the autoregressions count in naming the mode, beside the classifier."""
    noise_tracking: Annotated[float, msgspec.Meta(ge=0, lt=1)]
    """The weight of each sample in a running estimate of the noise. At 0 the noise is as stated."""
    ridge: NonNegative = 0.0
    """How far the autoregressions were regularised. A mode that is taught later gets the same."""
    misfit_limit: Positive | None = None
    """Format 1: a mode is not named while its recent squared errors, in variances, average more than this."""
    false_events_per_day: Positive
    """The rate that the held-out samples support at this threshold."""
    window: _Samples
    """The samples over which errors are averaged to find behaviour that fits no mode."""
    patience: _Samples
    """The samples for which those averages must pass a limit."""
    bias_limit: list[Positive] | None = None
    scatter_limit: list[Positive] | None = None
    interval: list[Positive]
    """Per output, the standard deviations within which 99% of the one-step errors stay."""
    repeat_limit: list[_Samples]
    """Per output, the repeats of one value from which on its sensor is not believed."""


class LearnedModel(Section, frozen=True, kw_only=True):
    """A machine as one autoregression per mode. Format 2 adds what an asset needs to calibrate itself."""

    format: Literal[1, 2]
    kind: Literal["autoregressive"]
    name: Name
    description: str = ""
    sample_period: Positive
    inputs: list[Name] = msgspec.field(default_factory=list)
    outputs: list[Name]
    input_range: Matrix | None = None
    output_range: Matrix | None = None
    min_dwell: NonNegative | None = None
    level_rules: Annotated[list[LevelRule], msgspec.Meta(max_length=MAX_LEVEL_RULES)] = msgspec.field(
        default_factory=list
    )
    """The first that has no missing channel is used."""
    empirical: Empirical | None = None
    classifier: parts.Classifier | None = None
    calibration: parts.Calibrating | None = None
    estimators: dict[Name, dict[str, Any]] = msgspec.field(default_factory=dict)
    modes: dict[Name, LearnedMode]
    excerpt: parts.Excerpt | None = None

    @property
    def states(self) -> list[str]:
        """A learned model has no hidden state: it estimates the outputs themselves."""
        return self.outputs

    def check(self) -> None:
        """Raise a FieldError unless the names and sizes agree with one another."""
        shapes.check_channels(self.inputs, self.outputs)
        shapes.check_mode_names(self.modes)
        u, y = (len(self.inputs), "input"), (len(self.outputs), "output")
        _check_ranges(self.input_range, u, ("input_range",))
        _check_ranges(self.output_range, y, ("output_range",))
        self._check_keys_of_format()
        self._check_level_rules()
        for name, mode in self.modes.items():
            _check_regression(mode, u, y, ("modes", name))
            self._check_level_scores(mode, ("modes", name, "level_scores"))
            for i, successor in enumerate(mode.next or []):
                shapes.check_is_mode(successor, self.modes, ("modes", name, "next", i))
        if self.empirical:
            for key in ("bias_limit", "scatter_limit", "interval", "repeat_limit"):
                shapes.check_vector(getattr(self.empirical, key), y, ("empirical", key))
            if not (self.empirical.dynamics_weight or self.level_rules or self.classifier):
                problem = "is 0 and there are no level_rules, so nothing could name a mode; make it 1"
                raise FieldError(("empirical", "dynamics_weight"), problem)
        if self.classifier and self.calibration:
            self._check_format_2(self.classifier, self.calibration)

    def _check_keys_of_format(self) -> None:
        is_second = self.format == 2
        _check_presence(self, _FORMAT_2_KEYS + ("empirical",) * is_second, self.format, is_second, ())
        if self.empirical:
            _check_presence(self.empirical, _FORMAT_1_LIMITS, self.format, not is_second, ("empirical",))
        for name, mode in self.modes.items():
            _check_presence(mode, _FORMAT_2_MODE_KEYS, self.format, is_second, ("modes", name))
        if is_second and self.level_rules:
            raise FieldError(("level_rules",), "is no key of format 2")
        if self.excerpt and not is_second:
            raise FieldError(("excerpt",), "is no key of format 1")

    def _check_format_2(self, classifier: parts.Classifier, calibration: parts.Calibrating) -> None:
        channels = [*self.inputs, *self.outputs]
        parts.check_classifier(classifier, channels)
        if calibration.span not in (1, *classifier.spans):
            raise FieldError(("calibration", "span"), "expected 1, or one of the classifier's spans")
        for name, mode in self.modes.items():
            place = ("modes", name)
            for key in ("exits", "weights", "evidence"):
                shapes.check_vector(
                    getattr(mode.stays, key), (len(self.modes), "mode"), (*place, "stays", key)
                )
            for key in ("mean", "std", "smooth_std"):
                size = (len(channels), "input and output")
                shapes.check_vector(getattr(mode.levels, key), size, (*place, "levels", key))
            if mode.levels and (mode.levels.like or 0) >= len(self.modes):
                raise FieldError(
                    (*place, "levels", "like"), f"expected a mode from 0 to {len(self.modes) - 1}"
                )
            shapes.check_vector(mode.checks, (len(self.outputs), "output"), (*place, "checks"))
            for i, check in enumerate(mode.checks or []):
                parts.check_check(check, self.inputs, self.outputs, (*place, "checks", i))
            parts.check_scores(mode.scores or parts.Scores(), classifier, (*place, "scores"))

    def _check_level_rules(self) -> None:
        known = [*self.inputs, *self.outputs]
        for i, rule in enumerate(self.level_rules):
            shapes.check_names(rule.channels, len(known), ("level_rules", i, "channels"))
            parts.check_known(rule.channels, known, len(known), ("level_rules", i, "channels"))
            for j, name in enumerate(rule.channels):
                place = ("level_rules", i, "channels", j)
                key = "input_range" if name in self.inputs else "output_range"
                if getattr(self, key) is None:
                    raise FieldError(place, f"{quote(name)} counts by its place in its range; give {key}")
            size = (1 + 2 * len(rule.channels), "constant, channel and earlier channel")
            for j, unit in enumerate(rule.units):
                shapes.check_vector(unit, size, ("level_rules", i, "units", j))

    def _check_level_scores(self, mode: LearnedMode, place: Place) -> None:
        shapes.check_vector(mode.level_scores, (len(self.level_rules), "entry of level_rules"), place)
        for i, (score, rule) in enumerate(zip(mode.level_scores, self.level_rules, strict=True)):
            size = (1 + len(rule.channels) + len(rule.units), "constant, channel and unit")
            shapes.check_vector(score, size, (*place, i))


def _check_ranges(ranges: Matrix | None, channels: shapes.Size, place: Place) -> None:
    shapes.check_matrix(ranges, channels, (2, "end of the range"), place)
    for i, (low, high) in enumerate(ranges or []):
        if not -parts.LARGEST < low <= high < parts.LARGEST:
            raise FieldError((*place, i), f"expected [low, high], each within {parts.LARGEST:g} of zero")


def _check_regression(mode: LearnedMode, u: shapes.Size, y: shapes.Size, place: Place) -> None:
    shapes.check_vector(mode.offset, y, (*place, "offset"))
    for key, lags, columns in (("output_lags", mode.output_lags, y), ("input_lags", mode.input_lags, u)):
        if len(lags) > MAX_LAGS:
            raise FieldError((*place, key), f"has {len(lags)} lags, above the limit of {MAX_LAGS}")
        for i, matrix in enumerate(lags):
            shapes.check_matrix(matrix, y, columns, (*place, key, i))
    parts.check_covariance(mode.covariance, y, (*place, "covariance"))


def _check_presence(
    section: Section, keys: tuple[str, ...], version: int, wanted: bool, place: Place
) -> None:
    for key in keys:
        if (getattr(section, key) is not None) != wanted:
            problem = (
                f"is missing, and format {version} needs it" if wanted else f"is no key of format {version}"
            )
            raise FieldError((*place, key), problem)
