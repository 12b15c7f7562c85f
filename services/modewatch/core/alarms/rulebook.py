"""The rules of a group, checked against its model, with the defaults filled in."""

import re
from collections.abc import Sequence
from typing import Any

import msgspec

from modewatch.core.alarms.changes import ForbiddenTransitionCheck, TooShortCheck, TransitionCheck
from modewatch.core.alarms.check import Check
from modewatch.core.alarms.limit import LimitCheck
from modewatch.core.alarms.signals import BlindCheck, SensorFaultCheck, SilentCheck
from modewatch.core.alarms.stays import InModeCheck, TooLongCheck, TooManySwitchesCheck
from modewatch.core.alarms.wear import CalibrationCheck, DriftCheck
from modewatch_estimators.base.interface import Estimator
from modewatch_schemas import rules as schema
from modewatch_schemas.errors import FieldError, Place, quote
from modewatch_schemas.fields import UNKNOWN_MODE

MAX_RULES = 100
MAX_LABELS = 20
RESERVED_LABELS = ("alarm_id", "alertname", "asset", "channel", "kind", "severity")
"""The labels that every alert in Alertmanager gets from its alarm."""

_LABEL_NAME = re.compile(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*")
_BYTES_PER_ALARM = 4000
"""Room in a snapshot for an alarm's ids, names and sentence."""

_HOLD_SECONDS, _HOLD_SAMPLES, _LEAST_HOLD_SAMPLES = 3600.0, 10_000, 10
"""A fault often shows in one mode only. The default alarm for `unknown` stays up while the machine cycles."""

_CANNOT = {
    "mode_change": "reports no changes of mode",
    "unknown": "never says unknown",
    "sensor_fault": "reports no sensor faults",
    "drift": "reports no drift for it",
    "calibration": "reports no trouble with its calibration",
}

_CHECKS: dict[type[schema.Rule], type[Check]] = {
    schema.InMode: InModeCheck,
    schema.Transition: TransitionCheck,
    schema.ForbiddenTransition: ForbiddenTransitionCheck,
    schema.TooManySwitches: TooManySwitchesCheck,
    schema.TooLong: TooLongCheck,
    schema.TooShort: TooShortCheck,
    schema.Limit: LimitCheck,
    schema.SensorFault: SensorFaultCheck,
    schema.Silent: SilentCheck,
    schema.Blind: BlindCheck,
    schema.Drift: DriftCheck,
    schema.Calibration: CalibrationCheck,
}


class Rulebook:
    """Shared by all assets of a group. A mistake raises a FieldError with its place in the group."""

    def __init__(
        self,
        estimator: Estimator[Any],
        rules: Sequence[schema.Rule],
        labels: schema.Labels,
        *,
        defaults: bool,
    ) -> None:
        if len(rules) > MAX_RULES:
            raise FieldError(("rules",), f"has {len(rules)} rules, above the limit of {MAX_RULES}")
        _check_labels(labels, ("labels",))
        self.checks: list[Check] = []
        for position, rule in enumerate([*rules, *(_defaults(rules, estimator) if defaults else ())]):
            try:
                self.checks.append(self._prepare(rule, estimator, labels))
            except FieldError as error:
                raise FieldError(("rules", position, *error.place), error.problem) from None
        self.warnings = [text for check in self.checks[: len(rules)] if (text := _warning(check, estimator))]
        self.limits = [check for check in self.checks if isinstance(check, LimitCheck)]
        self.silences = [check for check in self.checks if isinstance(check, SilentCheck)]
        self.snapshot_bytes = sum(map(_largest_state, self.checks))

    def _prepare(self, rule: schema.Rule, estimator: Estimator[Any], labels: schema.Labels) -> Check:
        _check_labels(rule.labels, ("labels",))
        check = _CHECKS[type(rule)](rule, estimator, labels)
        if any(other.name == check.name for other in self.checks):
            problem = f"an earlier rule is also called {quote(check.name)}; give each a name of its own"
            raise FieldError(("name",), problem)
        return check


def _warning(check: Check, estimator: Estimator[Any]) -> str | None:
    needed = check.needs()
    # Where the windows give the mode, they may give any.
    given = {"mode_change", "unknown"} if estimator.needs_mode else set()
    if needed is None or needed in {*estimator.reports, *given}:
        return None
    return (
        f"the rule {quote(check.name)} can never raise an alarm for the model {check.model.name}, since "
        f"{estimator.name} {_CANNOT[needed]}; remove the rule, or use another estimator"
    )


def _defaults(rules: Sequence[schema.Rule], estimator: Estimator[Any]) -> list[schema.Rule]:
    """The warnings stay beside a group's own rules, so that writing a first rule hides nothing."""
    defaults: list[schema.Rule] = [] if rules else [schema.Transition(name="mode_change", severity="info")]
    period = estimator.model.sample_period
    modes = [rule.mode for rule in rules if isinstance(rule, schema.InMode | schema.TooLong)]
    if not any(UNKNOWN_MODE in ([given] if isinstance(given, str) else given) for given in modes):
        off_delay = min(_HOLD_SAMPLES * period, max(_HOLD_SECONDS, _LEAST_HOLD_SAMPLES * period))
        defaults.append(schema.InMode(name="unknown", mode=UNKNOWN_MODE, off_delay=off_delay))
    others: list[schema.Rule] = [schema.Silent(name="silent"), schema.Blind(name="blind")]
    others += [schema.Calibration(name="calibration")] * ("calibration" in estimator.reports)
    defaults += [other for other in others if not any(rule.kind == other.kind for rule in rules)]
    taken = {rule.name for rule in rules}
    return [rule for rule in defaults if rule.name not in taken]


def _check_labels(labels: schema.Labels, place: Place) -> None:
    if len(labels) > MAX_LABELS:
        raise FieldError(place, f"has {len(labels)} labels, above the limit of {MAX_LABELS}")
    for name in labels:
        if name in RESERVED_LABELS:
            raise FieldError((*place, name), "every alarm has this label already; choose another name")
        if not _LABEL_NAME.fullmatch(name):
            problem = "a label's name has only a-z, A-Z, 0-9 and _, and starts with neither a digit nor __"
            raise FieldError((*place, name), problem)


def _largest_state(check: Check) -> int:
    own = len(msgspec.msgpack.encode([check.labels, check.rule.advice, check.name, check.name]))
    switches = 9 * (check.rule.more_than + 1) if isinstance(check.rule, schema.TooManySwitches) else 0
    if isinstance(check, SensorFaultCheck | DriftCheck):
        return sum(own + _BYTES_PER_ALARM // 2 + 3 * len(name.encode()) for name in check.subjects)
    return own + _BYTES_PER_ALARM + switches
