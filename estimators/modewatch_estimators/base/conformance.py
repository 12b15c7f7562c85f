"""What every estimator must do, as checks that raise a ConformanceError."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, product
from typing import Any, Protocol

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import (
    UNDECIDED,
    UNKNOWN,
    CalibrationStatus,
    Contradiction,
    Drift,
    Finding,
    SensorFinding,
    Switch,
)
from modewatch_estimators.base.interface import Estimates, Estimator, Observer
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.state import selected
from modewatch_schemas.model import Model

_Result = tuple[list[Finding], Estimates]


class ConformanceError(AssertionError):
    """An estimator does not do what the monitor relies on."""


class Labelled(Protocol):
    """Samples, one to a row, with the index of the true mode at each."""

    @property
    def u(self) -> Floats: ...
    @property
    def y(self) -> Floats: ...
    @property
    def modes(self) -> Ints: ...


@dataclass
class Case:
    """A model, and data that the estimator follows well, with at least four switches."""

    estimator: str | type[Estimator[Any]]
    model: Model
    data: Labelled
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.prepared = create_estimator(self.model, self.estimator, self.settings)
        self.findings, self.estimates = feed(self.prepared.start(), self.data)


def feed(observer: Observer, data: Labelled, first: int = 0, end: int | None = None) -> _Result:
    return observer.process(data.u[first:end], data.y[first:end], data.modes[first:end])


def the_case_exercises_the_estimator(case: Case) -> None:
    _require(np.count_nonzero(np.diff(case.data.modes)) >= 4, "the data has fewer than four switches")
    _require(_accuracy(case, case.estimates) > 0.6, "the mode is right in at most 60% of the samples")
    _require(case.estimates.valid.mean() > 0.4, "at most 40% of the estimates are valid")
    _require(case.prepared.needs_mode or len(case.findings) >= 4, "there are fewer than four findings")


def findings_and_estimates_are_well_formed(case: Case) -> None:
    rows, indices = case.estimates, [finding.index for finding in case.findings]
    _require(indices == sorted(indices), "the findings are out of order")
    for switch in (finding for finding in case.findings if isinstance(finding, Switch)):
        _require(0 <= switch.switched <= switch.index, f"{switch} begins after it is named")
        _require(0 <= switch.detected <= switch.index, f"{switch} is detected after it is named")
        _require(rows.mode[switch.index] == switch.mode, f"{switch} disagrees with its sample's estimate")
    _require(
        UNDECIDED <= rows.mode.min() <= rows.mode.max() < len(case.model.modes), "a mode is out of range"
    )
    _require(np.isfinite(rows.state[rows.valid]).all(), "a valid state is not finite")
    _require(not ((rows.lo > rows.state) | (rows.hi < rows.state)).any(), "a state is outside its interval")
    _require(np.isnan(rows.lo).all() == (case.prepared.interval == "none"), "`interval` is not what lo gives")


def it_declares_what_it_reports(case: Case) -> None:
    y = case.data.y.copy()
    third = len(y) // 3
    y[third : 2 * third, 0] = y[third, 0]
    y[2 * third :] += 50 * np.nanstd(y, axis=0)
    kinds = {
        Switch: "mode_change",
        SensorFinding: "sensor_fault",
        Contradiction: "out_of_bounds",
        Drift: "drift",
        CalibrationStatus: "calibration",
    }
    for finding in case.prepared.start().process(case.data.u, y, case.data.modes)[0]:
        kind = "unknown" if isinstance(finding, Switch) and finding.mode == UNKNOWN else kinds[type(finding)]
        _require(kind in case.prepared.reports, f"`reports` lacks {kind}")


def its_declarations_name_what_exists(case: Case) -> None:
    estimator = case.prepared
    state = estimator.start().state()
    for name in estimator.calibration:
        _require(selected(state, [name]), f"`calibration` names {name}, which is no array of the layout")
    settings = {each.name for each in msgspec.structs.fields(estimator.settings_type)}
    _require(settings >= set(estimator.tuning), "`tuning` names a setting that does not exist")


def cutting_the_stream_changes_nothing(case: Case, seed: int) -> None:
    count, observer = len(case.data.y), case.prepared.start()
    around_findings = [finding.index + step for finding in case.findings for step in (0, 1)]
    cuts = sorted([0, 1, 1, count, *around_findings, *np.random.default_rng(seed).integers(0, count, 60)])
    _require_same(case, [feed(observer, case.data, first, end) for first, end in pairwise(cuts)])


def a_snapshot_at_any_point_changes_nothing(case: Case) -> None:
    count = len(case.data.y)
    before_findings = [max(finding.index - step, 0) for finding in case.findings for step in (0, 2)]
    cuts = sorted({*range(5), count, *before_findings, *range(0, count, max(count // 97, 1))})
    # Another instance, as after a restart: nothing of an asset may live in the estimator.
    estimators = [case.prepared, create_estimator(case.model, case.estimator, case.settings)]
    snapshot, parts = case.prepared.start().snapshot(), []
    for turn, (first, end) in enumerate(pairwise(cuts)):
        observer = estimators[turn % 2].restore(snapshot)
        parts.append(feed(observer, case.data, first, end))
        snapshot = observer.snapshot()
    _require_same(case, parts)


def assets_do_not_disturb_each_other(case: Case) -> None:
    observer, other, parts = case.prepared.start(), case.prepared.start(), []
    u, noise, modes = case.data.u, case.data.y[::-1] * 3, case.data.modes
    for first in range(0, len(noise), 173):
        other.process(u[first:][:50], noise[first:][:50], modes[first:][:50])
        parts.append(feed(observer, case.data, first, first + 173))
    _require_same(case, parts)


def it_uses_no_later_sample(case: Case) -> None:
    for end in [finding.index + 1 for finding in case.findings[:6]] + [len(case.data.y) // 2]:
        findings, estimates = feed(case.prepared.start(), case.data, 0, end)
        _require(findings == [each for each in case.findings if each.index < end], "the findings differ")
        _require(np.array_equal(estimates.state, case.estimates.state[:end], True), "the states differ")


def it_starts_without_the_initial_state(case: Case) -> None:
    _require_following(case, feed(case.prepared.start(use_initial=False), case.data)[1])


def it_resumes_from_its_calibration(case: Case) -> None:
    observer = case.prepared.start()
    feed(observer, case.data)
    resumed = case.prepared.start(use_initial=False, calibration=observer.calibration())
    _require_following(case, feed(resumed, case.data)[1])


def missing_samples_are_bridged(case: Case) -> None:
    u, y, modes = case.data.u.copy(), case.data.y.copy(), case.data.modes.copy()
    y[np.random.default_rng(0).random(y.shape) < 0.002] = np.nan
    gap = slice(len(y) // 3, len(y) // 3 + 10)
    u[gap], y[gap], modes[gap] = np.nan, np.nan, UNDECIDED
    findings, estimates = case.prepared.start().process(u, y, modes)
    _require(_accuracy(case, estimates) > _accuracy(case, case.estimates) - 0.2, "the mode is lost")
    _require(len(findings) <= len(case.findings) + 1, "they give rise to findings")
    _require(np.isfinite(estimates.state[estimates.valid]).all(), "a valid state is not finite")


def no_value_poisons_the_state(case: Case, channels: str, rows: int, value: float) -> None:
    data = {"u": case.data.u.copy(), "y": case.data.y.copy()}
    data[channels][len(case.data.y) // 10 :][:rows] = value
    _require_following(case, case.prepared.start().process(data["u"], data["y"], case.data.modes)[1])


CHECKS: dict[str, Callable[[Case], None]] = {
    **{
        check.__name__: check
        for check in (
            the_case_exercises_the_estimator,
            findings_and_estimates_are_well_formed,
            it_declares_what_it_reports,
            its_declarations_name_what_exists,
            a_snapshot_at_any_point_changes_nothing,
            assets_do_not_disturb_each_other,
            it_uses_no_later_sample,
            it_starts_without_the_initial_state,
            it_resumes_from_its_calibration,
            missing_samples_are_bridged,
        )
    },
    **{
        f"cutting_the_stream_changes_nothing({seed})": partial(cutting_the_stream_changes_nothing, seed=seed)
        for seed in range(3)
    },
    **{
        f"no_value_poisons_the_state({rows} of {value:g} in {channels})": partial(
            no_value_poisons_the_state, channels=channels, rows=rows, value=value
        )
        for channels, rows, value in product("uy", (1, 30), (1e300, -np.inf, np.nan, 1e12))
    },
}


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ConformanceError(fault)


def _accuracy(case: Case, estimates: Estimates) -> float:
    return float(np.mean(estimates.mode == case.data.modes))


def _require_same(case: Case, parts: list[_Result]) -> None:
    _require([each for findings, _ in parts for each in findings] == case.findings, "the findings differ")
    for name in Estimates._fields:
        joined = np.concatenate([getattr(estimates, name) for _, estimates in parts])
        _require(
            np.array_equal(joined, getattr(case.estimates, name), True), f"the estimates' {name} differs"
        )


def _require_following(case: Case, estimates: Estimates) -> None:
    """The last stay that the undisturbed run gets right is right here too, with a valid state."""
    modes = case.data.modes
    good = case.estimates.valid & (case.estimates.mode == modes)
    ends = [row for row in np.flatnonzero(np.diff(modes, append=-9)) if good[row - 3 : row + 1].all()]
    _require(ends, "even undisturbed, it follows no stay to its end")
    _require(estimates.mode[ends[-1]] == modes[ends[-1]], "it does not find the mode again")
    _require(
        estimates.valid[ends[-1]] and np.isfinite(estimates.state[ends[-1]]).all(), "no state is valid again"
    )
