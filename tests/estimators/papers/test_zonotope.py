import subprocess
import sys

import numpy as np
import pytest

from modewatch import Monitor, Watch, simulate
from modewatch.offline.papers import zonotope as paper
from modewatch.simulation.conditions import Conditions
from modewatch_estimators.base.findings import UNDECIDED, Contradiction
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.system import sample_system
from modewatch_estimators.bounded.sets.bounded import BoundedModel
from modewatch_estimators.papers.zonotope.feedback import design_gains
from modewatch_schemas.errors import FieldError
from modewatch_schemas.event import OutOfBounds
from tests.support.bounded_systems import (
    SHAPES,
    assert_holds_the_state,
    bounded_model,
    hard_run,
    median_widths,
    observe,
    plain_model,
    with_holes,
    without_jumps,
)
from tests.support.conformance import Case, Conformance
from tests.support.exact_sets import exact_hull, plain_intervals
from tests.support.models import as_data, changed, machine

GAINS = ["kalman", "lmi"]


class TestConformance(Conformance):
    @pytest.fixture(scope="class", params=["kalman", "lmi", "no state_bound"])
    @classmethod
    def case(cls, request):
        model = bounded_model(1, 3, 2, 1, 3, "continuous")
        if request.param == "no state_bound":
            model = changed(model, state_bound=None, input_bound=None)
        return Case(
            "zonotope", model, hard_run(model, 1500), {"gain": "lmi"} if request.param == "lmi" else {}
        )


class TestPaper:
    @pytest.mark.parametrize(("sensor_noise", "mu"), [(True, 5.731), (False, 7.543)])
    def test_mu_at_lambda_one_half(self, sensor_noise, mu):
        assert paper.design(0.5, sensor_noise=sensor_noise).mu == pytest.approx(mu, rel=0.005)

    def test_the_search_finds_the_best_lambda(self):
        best = paper.design(None)
        assert best.decay == pytest.approx(0.33, abs=0.02)
        assert best.mu == pytest.approx(4.631, rel=0.005)

    @pytest.mark.parametrize(("gain", "widest"), [("lmi", (0.85, 0.325)), ("kalman", (0.64, 0.31))])
    def test_mean_widths(self, gain, widest):
        estimates = paper.intervals(gain=gain)
        assert_holds_the_state(estimates, paper.trajectory().x)
        assert (np.mean(estimates.hi - estimates.lo, axis=0) <= widest).all()

    def test_the_printed_gains_give_their_widths(self):
        assert paper.printed_widths() == pytest.approx([0.8350, 0.3153], abs=0.001)

    def test_the_report_counts_no_escape(self):
        figures = paper.rerun()
        assert figures[0][1:] == ("5.7532", "5.7310")
        assert figures[-1].ours == "0"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES, ids=str)
class TestRandomSystems:
    @pytest.mark.parametrize("gain", GAINS)
    def test_the_state_never_leaves_a_narrow_interval(self, shape, seed, gain):
        model = bounded_model(seed, *shape)
        data = hard_run(model, 2000, seed)
        estimator = create_estimator(model, "zonotope", {"gain": gain})
        for samples, use_initial in ((data, True), (with_holes(data), False)):
            findings, estimates = estimator.start(use_initial=use_initial).process(*samples[:3])
            assert findings == []
            assert_holds_the_state(estimates, data.x)
            assert np.median(median_widths(estimates) / np.ptp(data.x, axis=0)) < 0.1

    def test_without_bounds_on_state_and_input_the_measurements_give_one(self, shape, seed):
        model = changed(bounded_model(seed, *shape), state_bound=None, input_bound=None)
        data = with_holes(hard_run(model, 2000, seed))
        findings, estimates = observe(model, "zonotope", data, use_initial=False)
        assert findings == []
        assert_holds_the_state(estimates, data.x, share=0.85)

    def test_a_missing_mode_may_be_any(self, shape, seed):
        model = bounded_model(seed, *shape)
        data = hard_run(model, 1000, seed, dwell=(1, 30))
        modes = np.where(np.random.default_rng(seed).random(1000) < 0.3, UNDECIDED, data.modes)
        findings, estimates = observe(model, "zonotope", data._replace(modes=modes))
        assert findings == []
        assert_holds_the_state(estimates, data.x)


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("name", ["compressor", "converter", "fan", "kiln"])
def test_a_shipped_machine_needs_no_tuning(name, gain):
    model = machine(name)
    data = hard_run(model, 6000)
    findings, estimates = observe(model, "zonotope", data, gain=gain)
    assert findings == []
    assert_holds_the_state(estimates, data.x)
    assert (median_widths(estimates) < 0.1 * np.array(model.state_bound)).all()


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("seed", range(4))
def test_the_interval_holds_the_exact_hull(seed, gain):
    model = bounded_model(seed, 3, 2, 1, 2, "discrete")
    data = hard_run(model, 30, seed, noise="uniform", dwell=(4, 9))
    _, estimates = observe(model, "zonotope", data, gain=gain, order=8)
    for end in range(1, 30, 3):
        lo, hi = exact_hull(model, data.u[:end], data.y[:end], data.modes[:end])
        assert (estimates.lo[end - 1] <= lo + 1e-8).all()
        assert (estimates.hi[end - 1] >= hi - 1e-8).all()


@pytest.mark.parametrize("seed", [0, 2])
def test_the_kernel_agrees_with_plain_numpy(seed):
    model = bounded_model(seed, 3, 1, 1, 2, "discrete")
    data = hard_run(model, 120, seed, noise="uniform", dwell=(10, 30))
    _, estimates = observe(model, "zonotope", data, order=20)
    np.testing.assert_allclose([estimates.lo, estimates.hi], plain_intervals(model, data, 20), atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "order"), [((3, 2, 1, 2), 3), ((24, 6, 3, 2), None), ((2, 2, 1, 20), None)]
)
def test_any_size_works(shape, order):
    model = bounded_model(1, *shape, "continuous")
    data = hard_run(model, 300, dwell=(30, 60))
    assert_holds_the_state(observe(model, "zonotope", data, order=order)[1], data.x)


def test_no_interval_is_wider_than_the_sensor_of_its_state():
    model = machine("fan")
    _, estimates = observe(model, "zonotope", hard_run(model, 2000, noise="uniform"))
    assert (estimates.hi - estimates.lo <= 2 * np.array(model.noise.sensor_bound) + 1e-6).all()


def test_the_units_of_the_states_do_not_matter():
    model, units = machine("compressor"), np.array([1e-6, 1.0, 1e5])
    data, scaled = hard_run(model, 1500, noise="uniform"), as_data(model)
    for mode in scaled["modes"].values():
        mode["A"] = (units[:, None] * mode["A"] / units).tolist()
        mode["B"], mode["C"] = (units[:, None] * mode["B"]).tolist(), (mode["C"] / units).tolist()
    for holder, key in ((scaled, "state_bound"), (scaled["noise"], "process_bound")):
        holder[key] = (units * holder[key]).tolist()
    scaled["initial"] = {key: (units * scaled["initial"][key]).tolist() for key in ("state", "radius")}
    widths = [median_widths(observe(each, "zonotope", data)[1]) for each in (model, changed(model, **scaled))]
    np.testing.assert_allclose(widths[1] / units, widths[0], rtol=0.02)


def test_without_noise_the_interval_closes_on_the_state():
    model = plain_model({"only": {"A": [[0, 1], [-4, 0]], "C": [[1, 0]]}}, noise=0.0)
    data = hard_run(model, 500)
    findings, estimates = observe(model, "zonotope", data)
    assert findings == []
    assert_holds_the_state(estimates, data.x)
    assert (median_widths(estimates) < 1e-8).all()


def test_a_guess_at_the_initial_state_is_no_bound():
    model = changed(machine("converter"), initial={"state": [1.6, 16]}, state_bound=None)
    _, estimates = observe(model, "zonotope", hard_run(model, 5))
    assert estimates.valid.tolist() == [False, True, True, True, True]


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("state_bound", [None, [60, 400]])
@pytest.mark.parametrize("value", [500.0, 1e99, 1e300, np.inf, -np.inf])
def test_a_spike_is_one_event_and_the_guarantee_returns(value, state_bound, gain):
    model = changed(machine("fan"), state_bound=state_bound)
    data = hard_run(model, 1000)
    data.y[[200, 201, 230], 1] = value
    findings, estimates = observe(model, "zonotope", data, gain=gain, decay=0.05 if gain == "lmi" else None)
    assert findings == [Contradiction(200, (1,))]
    assert not estimates.valid[200:280].any()
    assert estimates.valid[285:].all()
    assert_holds_the_state(estimates, data.x, share=0.9)


def test_noise_beyond_its_bounds_becomes_an_event():
    model = machine("fan")
    simulation = simulate(model, 2000, conditions=Conditions(noise="extreme", noise_factor=1.5))
    monitor = Monitor(Watch(model, "zonotope"), "fan-1")
    windows = simulation.windows("fan-1", with_modes=True)
    events = [event for window in windows for event in monitor.process(window).events]
    assert sum(isinstance(event, OutOfBounds) for event in events) == 1


def test_cvxpy_is_imported_only_to_design_a_gain():
    code = (
        "import sys; from modewatch_estimators.base.registry import create_estimator as create;"
        "from modewatch.simulation.machines import machine_path;"
        "from modewatch import load_model;"
        "[create(load_model(machine_path('fan')), name) for name in ('zonotope', 'set-membership')];"
        "sys.exit('cvxpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)


class TestRefusals:
    @pytest.mark.parametrize("key", ["process", "sensor"])
    def test_a_standard_deviation_is_no_bound(self, key):
        modes = as_data(machine("fan"))["modes"]
        modes["hot_winding"]["noise"] = {f"{key}_std": [1, 1]}
        with pytest.raises(AssumptionError, match=f"no {key}_bound for the modes hot_winding;.* use bank"):
            create_estimator(changed(machine("fan"), modes=modes), "zonotope")

    @pytest.mark.parametrize("time", ["continuous", "discrete"])
    def test_a_state_that_nothing_bounds(self, time):
        model = plain_model({"blind": {"A": [[-0.5, 0], [0, -0.5]], "C": [[1, 0]]}}, time=time)
        create_estimator(model, "zonotope")
        with pytest.raises(AssumptionError, match=r"modes blind; add state_bound.* use bank"):
            create_estimator(changed(model, initial=None), "zonotope")

    def test_a_mode_too_fast_to_follow_between_samples(self):
        calm, wild = [[-1, 0], [0, -1]], [[-1, 1e9], [-1e9, -1]]
        model = plain_model({"calm": {"A": calm, "C": [[1, 0]]}, "wild": {"A": wild, "C": [[1, 0]]}})
        with pytest.raises(AssumptionError, match=r"between samples.*wild.* use bank"):
            create_estimator(model, "zonotope")

    def test_no_gain_for_an_unstable_state_that_is_hidden(self):
        model = plain_model({"blind": {"A": [[0.5, 0], [0, 1.1]], "C": [[1, 0]]}}, time="discrete")
        with pytest.raises(AssumptionError, match=r"modes blind.* gain: kalman"):
            create_estimator(model, "zonotope", {"gain": "lmi"})

    def test_no_gain_at_too_high_a_decay(self):
        with pytest.raises(AssumptionError, match=r"at the decay 0\.9; leave decay out"):
            create_estimator(paper.load_example(paper.MODEL_PATH), "zonotope", {"decay": 0.9})

    @pytest.mark.parametrize(
        ("settings", "cure"), [({"order": 1}, "at least"), ({"decay": 0.5}, "gain: lmi")]
    )
    def test_settings_that_cannot_work(self, settings, cure):
        with pytest.raises(FieldError, match=cure):
            create_estimator(machine("fan"), "zonotope", settings)


class TestAsPublished:
    def test_it_is_the_recursion_30_with_the_reduction_of_remark_1(self):
        model, true, order = paper.load_example(paper.MODEL_PATH), paper.trajectory(), 4
        system, gains = sample_system(model), design_gains(BoundedModel(model, "zonotope"), 0.5).gains
        estimates, centre, H = paper.intervals(**paper.AS_PUBLISHED, order=order), np.ones(2), np.eye(2)
        for k, mode in enumerate(true.modes):
            np.testing.assert_allclose(estimates.hi[k], centre + np.abs(H).sum(axis=1), atol=1e-8)
            if H.shape[1] > order:
                H = H[:, np.argsort(-np.linalg.norm(H, axis=0), kind="stable")]
                H = np.c_[H[:, : order - 2], np.diag(np.abs(H[:, order - 2 :]).sum(axis=1))]
            F, C, L = system.F[mode], system.C[mode], gains[mode]
            centre = F @ centre + system.G[mode] @ true.u[k] + L @ (true.y[k] - C @ centre)
            H = np.c_[(F - L @ C) @ H, 0.1 * np.eye(2), -0.1 * L]

    def test_its_widths_are_those_of_the_printed_gains(self):
        estimates = paper.intervals(**paper.AS_PUBLISHED)
        assert np.mean(estimates.hi - estimates.lo, axis=0) == pytest.approx([0.8350, 0.3153], rel=0.02)

    def test_its_gain_holds_an_unstable_machine_that_the_sets_alone_would_lose(self):
        model = plain_model(
            {"a": {"A": [[1.05]], "C": [[1]]}, "b": {"A": [[-1.1]], "C": [[1]]}}, time="discrete"
        )
        data = hard_run(model, 150, dwell=(10, 20))
        _, estimates = observe(model, "zonotope", data, method="paper")
        assert_holds_the_state(estimates, data.x)
        assert (estimates.hi - estimates.lo)[-1] < (estimates.hi - estimates.lo)[0]

    @pytest.mark.parametrize("seed", range(5))
    def test_no_state_leaves_its_interval_on_random_systems(self, seed):
        model = without_jumps(bounded_model(seed, 1 + seed, 1 + seed % 2, 1, 3, "discrete"))
        data = with_holes(hard_run(model, 1000, seed))
        findings, estimates = observe(model, "zonotope", data, method="paper")
        assert findings == []
        assert_holds_the_state(estimates, data.x)
