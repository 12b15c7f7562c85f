"""A watch: a model, an estimator and settings, prepared once for all the assets that share them."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import msgspec

from modewatch.core.alarms.rulebook import Rulebook
from modewatch.core.monitor.second_opinions import Candidate, SecondOpinions
from modewatch.core.outages import outage_limit
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.registry import DEFAULT_ESTIMATOR, create_estimator
from modewatch_schemas import limits
from modewatch_schemas.errors import FieldError, InputError
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.fleet import Status, Timing
from modewatch_schemas.model import Model, require_model
from modewatch_schemas.rules import Labels, Rule
from modewatch_schemas.state_space import StateSpaceModel

DEFAULT_MAX_GAP_SAMPLES = 1000
DEFAULT_JITTER_SAMPLES = 0.75
DEFAULT_ESTIMATE_SECONDS = 10.0
DEFAULT_MAX_BACKFILL_SECONDS = 30 * 86_400.0

_SNAPSHOT_RESERVE = 100_000
"""Bytes of a snapshot kept for all but the observer, the alarms and the windows that wait."""

_log = logging.getLogger(__name__)


class Watch:
    """How to watch one kind of machine. Give it to a `Monitor` for each asset of that kind.

    Args:
        model: From `load_model` or `fit`.
        estimator: A name, or a subclass of `modewatch.plugin.Estimator`.
        settings: The estimator's. They take the place of those in the model file.
        timing: How late, early and missing windows are treated.
        estimate_interval: The seconds between the estimates that an outcome yields.
        rules: The alarm rules. One that the estimator can never trigger is logged as a warning.
        labels: Put on every alarm.
        default_rules: Whether the default rules run beside `rules`.
        candidate: Another model, as a watch. It runs on the same windows, and raises no alarm.
        status: Where windows hold the controller's own word on the mode.
        grace: The seconds for which either may disagree with this model before an event says so.
    """

    def __init__(
        self,
        model: Model,
        estimator: str | type[Estimator[Any]] = DEFAULT_ESTIMATOR,
        *,
        settings: Mapping[str, Any] | None = None,
        timing: Timing | None = None,
        estimate_interval: float | None = None,
        rules: Sequence[Rule] = (),
        labels: Labels | None = None,
        default_rules: bool = True,
        candidate: "Watch | None" = None,
        status: Status | None = None,
        grace: float | None = None,
    ) -> None:
        require_model(model)
        timing, period = timing or Timing(), model.sample_period
        _check_sections(timing, rules, status)
        self.model = model
        self.period = period
        self.estimator = create_estimator(model, estimator, settings)
        self.channels = [*model.inputs, *model.outputs]
        self.mode_names: dict[int, str | None] = {
            **dict(enumerate(model.modes)),
            UNKNOWN: UNKNOWN_MODE,
            UNDECIDED: None,
        }
        self.mode_indices = {name: index for index, name in self.mode_names.items()}

        self.max_gap = DEFAULT_MAX_GAP_SAMPLES if timing.max_gap is None else timing.max_gap / period + 1e-6
        if self.max_gap > limits.GAP_SAMPLES + 1:
            problem = f"is more than the limit of {limits.GAP_SAMPLES:,} samples"
            raise FieldError(("timing", "max_gap"), problem)
        self.jitter = DEFAULT_JITTER_SAMPLES if timing.jitter is None else timing.jitter / period
        self.rounding = period / 100
        """A start this close to its sample's time does not count as jitter."""
        self.reorder = timing.reorder
        self.max_backfill = timing.max_backfill or DEFAULT_MAX_BACKFILL_SECONDS
        self.outage = outage_limit(period)
        interval = DEFAULT_ESTIMATE_SECONDS if estimate_interval is None else estimate_interval
        self.estimate_stride = max(1, round(min(interval / period, 1e15)))

        self.opinions: SecondOpinions | None = None
        if candidate or status:
            rival = None
            if candidate:
                rival = Candidate(model, candidate.estimator, candidate.model_id, candidate.structure)
            self.opinions = SecondOpinions(model, rival, status, grace)
        self.optional_channels = self.opinions.channels if self.opinions else []
        """Those that only the candidate or the status needs. A window may lack them."""

        size = self.estimator.layout.size + (candidate.estimator.layout.size if candidate else 0)
        self.waiting_bytes = limits.SNAPSHOT_BYTES - _SNAPSHOT_RESERVE - size
        if self.waiting_bytes < 0:
            raise InputError(
                f"{self.estimator.name} needs {size:,} bytes per asset for the model {model.name}, and a "
                f"checkpoint holds {limits.SNAPSHOT_BYTES - _SNAPSHOT_RESERVE:,}; use fewer modes or states, "
                "shorter windows in its settings, or another estimator"
            )

        self.rules = Rulebook(self.estimator, rules, labels or {}, defaults=default_rules)
        self.waiting_bytes -= self.rules.snapshot_bytes
        if self.waiting_bytes < 0:
            problem = "with all their alarms up, these do not fit in a checkpoint; use fewer rules or labels"
            raise FieldError(("rules",), problem)

        for warning in *self.estimator.warnings, *self.rules.warnings:
            _log.warning("%s", warning)

        numbers = model.without_formulas() if isinstance(model, StateSpaceModel) else model
        essence = msgspec.json.encode(msgspec.structs.replace(numbers, description="", estimators={}))
        self.model_id: str = hashlib.sha256(essence).hexdigest()[:10]
        """Of the model alone. Events and estimates carry it."""
        tuned, untuned = self.estimator.settings, _without_tuning(self.estimator)
        fingerprint = partial(_fingerprint, essence, self.estimator.name)
        self.fingerprint = fingerprint(tuned, timing)
        """Of all that decides the events. It is part of their ids."""
        self.structure: str = fingerprint(untuned, Timing())
        """Of all that gives an observer's arrays their meaning."""
        half_tuned = fingerprint(tuned, Timing()), fingerprint(untuned, timing)
        self.same_structure = {self.structure, self.fingerprint, *half_tuned}
        """A snapshot of format 1 has only the fingerprint, so its tuning must be today's or the default."""


def _fingerprint(model: bytes, estimator: str, settings: Any, timing: Timing) -> str:
    # Defaults are left out, so a release that adds a key keeps every fingerprint.
    # So are the rules, which can change without a fresh start.
    described = msgspec.json.encode([msgspec.Raw(model), estimator, settings, timing])
    return hashlib.sha256(described).hexdigest()[:16]


def _without_tuning(estimator: Estimator[Any]) -> Any:
    settings = estimator.settings
    for field in msgspec.structs.fields(estimator.settings_type):
        if field.name in estimator.tuning:
            settings = msgspec.structs.replace(settings, **{field.name: field.default})
    return settings


def _check_sections(timing: object, rules: Sequence[object], status: object) -> None:
    """`settings` is a mapping, so it is natural to give these as mappings too."""
    for name, value, example in (
        ("timing", timing, "modewatch_schemas.fleet.Timing(max_gap=60)"),
        ("status", status, "modewatch_schemas.fleet.Status(field='state')"),
        *(("rules", rule, "[modewatch_schemas.rules.InMode(mode='unknown')]") for rule in rules),
    ):
        if isinstance(value, Mapping | str):
            raise InputError(f"{name} takes no {type(value).__name__}; give it as in {example}")
