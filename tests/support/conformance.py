"""What every estimator must do. Each has a test class that inherits these and supplies a `case`."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pytest

from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.model import parse_model
from tests.support.models import as_data


@dataclass
class Case:
    """A model, and data that the estimator follows well, with at least four switches."""

    estimator: str
    model: object
    data: Stretch
    settings: dict = field(default_factory=dict)

    def __post_init__(self):
        self.prepared = create_estimator(self.model, self.estimator, self.settings)
        self.findings, self.estimates = feed(self.prepared.start(), self.data)


def feed(observer, data, first=0, end=None):
    return observer.process(data.u[first:end], data.y[first:end], data.modes[first:end])


def assert_same(case, parts):
    assert [finding for findings, _ in parts for finding in findings] == case.findings
    for name in Estimates._fields:
        joined = np.concatenate([getattr(estimates, name) for _, estimates in parts])
        np.testing.assert_array_equal(joined, getattr(case.estimates, name), err_msg=name)


def assert_follows_at_the_end(case, data, estimates):
    """The last stretch that the undisturbed run gets right is right here too, with a valid state."""
    good = case.estimates.valid & (case.estimates.mode == data.modes)
    ends = [row for row in np.flatnonzero(np.diff(data.modes, append=-9)) if good[row - 3 : row + 1].all()]
    assert estimates.mode[ends[-1]] == data.modes[ends[-1]]
    assert estimates.valid[ends[-1]]
    assert np.isfinite(estimates.state[ends[-1]]).all()


def with_first_output_scaled(model, factor):
    data = as_data(model)
    scale = np.r_[factor, np.ones(len(model.outputs) - 1)]
    if isinstance(model, LearnedModel):
        for mode in data["modes"].values():
            mode["offset"] = (mode["offset"] * scale).tolist()
            mode["covariance"] = (mode["covariance"] * np.outer(scale, scale)).tolist()
            mode["output_lags"] = [
                (a * np.outer(scale, 1 / scale)).tolist() for a in mode.get("output_lags", [])
            ]
            mode["input_lags"] = [(b * scale[:, None]).tolist() for b in mode.get("input_lags", [])]
        if "output_range" in data:
            data["output_range"] = (data["output_range"] * scale[:, None]).tolist()
        return parse_model(data)
    mapped = any("sensor_map" in mode for mode in data["modes"].values())
    for mode in data["modes"].values():
        if mapped:
            mode.setdefault("sensor_map", np.eye(len(scale)))
        for key in {"C", "D", "sensor_map", "output_offset"} & mode.keys():
            mode[key] = (np.transpose(mode[key]) * scale).T.tolist()
    for holder in [] if mapped else [data, *data["modes"].values()]:
        for key in {"sensor_std", "sensor_bound"} & holder.get("noise", {}).keys():
            holder["noise"][key] = (holder["noise"][key] * scale).tolist()
    return parse_model(data)


class Conformance:
    def test_the_case_exercises_the_estimator(self, case):
        assert np.count_nonzero(np.diff(case.data.modes)) >= 4
        assert np.mean(case.estimates.mode == case.data.modes) > 0.6
        assert case.estimates.valid.mean() > 0.4
        assert case.prepared.needs_mode or len(case.findings) >= 4

    def test_findings_and_estimates_are_well_formed(self, case):
        estimates, indices = case.estimates, [finding.index for finding in case.findings]
        assert indices == sorted(indices)
        for switch in (finding for finding in case.findings if isinstance(finding, Switch)):
            assert 0 <= switch.switched <= switch.index
            assert 0 <= switch.detected <= switch.index
            assert estimates.mode[switch.index] == switch.mode
        assert estimates.mode.min() >= UNDECIDED
        assert estimates.mode.max() < len(case.model.modes)
        assert np.isfinite(estimates.state[estimates.valid]).all()
        assert not (estimates.lo > estimates.state).any()
        assert not (estimates.hi < estimates.state).any()
        assert np.isnan(estimates.lo).all() == (case.prepared.interval == "none")

    @pytest.mark.parametrize("seed", range(3))
    def test_cutting_the_stream_changes_nothing(self, case, seed):
        count, observer = len(case.data.y), case.prepared.start()
        around_findings = [finding.index + step for finding in case.findings for step in (0, 1)]
        cuts = sorted([0, 1, 1, count, *around_findings, *np.random.default_rng(seed).integers(0, count, 60)])
        assert_same(case, [feed(observer, case.data, first, end) for first, end in pairwise(cuts)])

    def test_a_snapshot_at_any_point_changes_nothing(self, case):
        count = len(case.data.y)
        before_findings = [max(finding.index - step, 0) for finding in case.findings for step in (0, 2)]
        cuts = sorted({*range(5), count, *before_findings, *range(0, count, count // 97)})
        # Another instance, as after a restart: nothing of an asset may live in the estimator.
        estimators = [case.prepared, create_estimator(case.model, case.estimator, case.settings)]
        snapshot, parts = case.prepared.start().snapshot(), []
        for turn, (first, end) in enumerate(pairwise(cuts)):
            observer = estimators[turn % 2].restore(snapshot)
            parts.append(feed(observer, case.data, first, end))
            snapshot = observer.snapshot()
        assert_same(case, parts)

    def test_assets_that_share_an_estimator_do_not_disturb_each_other(self, case):
        observer, other, parts = case.prepared.start(), case.prepared.start(), []
        noise = case.data._replace(y=case.data.y[::-1] * 3)
        for first in range(0, len(case.data.y), 173):
            feed(other, noise, first, first + 50)
            parts.append(feed(observer, case.data, first, first + 173))
        assert_same(case, parts)

    def test_a_recording_cut_right_after_a_finding_still_yields_it(self, case):
        ends = [finding.index + 1 for finding in case.findings[:6]] + [len(case.data.y) // 2]
        for end in ends:
            findings, estimates = feed(case.prepared.start(), case.data, 0, end)
            assert findings == [finding for finding in case.findings if finding.index < end]
            np.testing.assert_array_equal(estimates.state, case.estimates.state[:end])

    def test_memory_does_not_grow(self, case):
        observer = case.prepared.start()
        size = len(observer.snapshot())
        feed(observer, case.data)
        assert len(observer.snapshot()) == size

    def test_it_starts_without_the_initial_state(self, case):
        _, estimates = feed(case.prepared.start(use_initial=False), case.data)
        assert_follows_at_the_end(case, case.data, estimates)

    def test_missing_samples_are_bridged(self, case):
        u, y, modes = case.data.u.copy(), case.data.y.copy(), case.data.modes.copy()
        y[np.random.default_rng(0).random(y.shape) < 0.002] = np.nan
        gap = slice(len(y) // 3, len(y) // 3 + 10)
        u[gap], y[gap], modes[gap] = np.nan, np.nan, UNDECIDED
        findings, estimates = feed(case.prepared.start(), Stretch(u, y, modes, case.data.x))
        assert (
            np.mean(estimates.mode == case.data.modes) > np.mean(case.estimates.mode == case.data.modes) - 0.2
        )
        assert len(findings) <= len(case.findings) + 1
        assert np.isfinite(estimates.state[estimates.valid]).all()

    @pytest.mark.parametrize("value", [1e300, -np.inf, np.nan, 1e12])
    @pytest.mark.parametrize("rows", [1, 30])
    @pytest.mark.parametrize("channels", ["u", "y"])
    def test_no_value_poisons_the_state_for_good(self, case, value, rows, channels):
        spoiled = getattr(case.data, channels).copy()
        spoiled[len(spoiled) // 10 :][:rows] = value
        _, estimates = feed(case.prepared.start(), case.data._replace(**{channels: spoiled}))
        assert_follows_at_the_end(case, case.data, estimates)

    def test_the_unit_of_a_channel_does_not_matter(self, case):
        y = case.data.y.copy()
        y[:, 0] *= 1e6
        model = with_first_output_scaled(case.model, 1e6)
        scaled = Case(case.estimator, model, case.data._replace(y=y), case.settings)
        assert np.mean(scaled.estimates.mode == case.estimates.mode) > 0.999
        assert [type(finding) for finding in scaled.findings] == [type(finding) for finding in case.findings]
