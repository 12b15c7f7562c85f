from itertools import combinations

import numpy as np
import pytest

from modewatch import Monitor, Watch, simulate
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import UNKNOWN, Contradiction, Switch
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.state_space import Mode
from tests.support.bounded_systems import (
    DWELL,
    SHAPES,
    assert_holds_the_state,
    bounded_model,
    hard_run,
    median_widths,
    observe,
    plain_model,
    proven_switches,
    with_holes,
)
from tests.support.conformance import Case, Conformance
from tests.support.exact_sets import exact_hull
from tests.support.models import as_data, changed, machine

NAME = "set-membership"


def switches(data):
    return np.flatnonzero(np.diff(data.modes)) + 1


class TestConformance(Conformance):
    @pytest.fixture(scope="class", params=["state_bound", "no state_bound"])
    @classmethod
    def case(cls, request):
        model = bounded_model(0, 2, 2, 1, 3, "continuous")
        if request.param == "no state_bound":
            model = changed(model, state_bound=None)
        return Case(NAME, model, hard_run(model, 1500))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES, ids=str)
class TestRandomSystems:
    def test_it_proves_the_switches_and_breaks_no_promise(self, shape, seed):
        model = bounded_model(seed, *shape)
        data = hard_run(model, 1500, seed)
        findings, estimates = observe(model, NAME, data)
        assert proven_switches(findings, estimates, data) >= len(switches(data)) - 1
        assert (median_widths(estimates) < 10 * median_widths(observe(model, "zonotope", data)[1])).all()

    @pytest.mark.parametrize(
        "bounds", [{}, {"state_bound": None, "input_bound": None}], ids=["bounds", "none"]
    )
    def test_after_a_fresh_start_and_across_missing_samples(self, shape, seed, bounds):
        model = changed(bounded_model(seed, *shape), **bounds)
        data = with_holes(hard_run(model, 1500, seed))
        findings, estimates = observe(model, NAME, data, use_initial=False)
        assert proven_switches(findings, estimates, data, share=0.75 if bounds else 1) >= 2

    def test_modes_that_last_exactly_min_dwell_with_the_fewest_hypotheses(self, shape, seed):
        model = bounded_model(seed, *shape, dwell=15)
        data = hard_run(model, 500, seed, dwell=(15, 15))
        _, estimates = observe(model, NAME, data, hypotheses=3)
        assert_holds_the_state(estimates, data.x)
        assert estimates.possible[np.arange(500), data.modes].all()


@pytest.mark.parametrize("state_bound", [None, [100] * 3])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(2))
def test_a_fresh_start_just_before_a_switch(seed, time, state_bound):
    model = changed(bounded_model(seed, 3, 1, 1, 2, time, noise=1e-4), state_bound=state_bound)
    data, estimator = hard_run(model, 700, seed), create_estimator(model, NAME)
    for switch in switches(data)[:2]:
        for lead in range(12):
            part = Stretch(*(array[switch - lead :][:DWELL] for array in data))
            _, estimates = estimator.start(use_initial=False).process(part.u, part.y)
            assert_holds_the_state(estimates, part.x, share=0.8)
            assert estimates.possible[np.arange(len(part.modes)), part.modes].all()


@pytest.mark.parametrize("seed", range(4))
def test_it_covers_every_history_that_a_linear_program_allows(seed):
    samples, dwell, feasible = 12, 5, 0
    model = bounded_model(seed, 2, 1, 1, 2, "discrete", noise=0.8, dwell=dwell)
    data = hard_run(model, samples, seed, noise="uniform", dwell=(6, 8))
    _, estimates = observe(model, NAME, data, hypotheses=3, order=6)
    for starts in (each for count in range(4) for each in combinations(range(1, samples), count)):
        for first in range(2) if (np.diff(starts) >= dwell).all() else []:
            modes = (first + np.searchsorted(starts, np.arange(samples), "right")) % 2
            if (hull := exact_hull(model, data.u, data.y, modes)) is not None:
                feasible += 1
                assert estimates.possible[-1, modes[-1]]
                assert (estimates.lo[-1] <= hull[0] + 1e-8).all()
                assert (estimates.hi[-1] >= hull[1] - 1e-8).all()
    assert feasible >= 1


@pytest.mark.parametrize("noise", ["uniform", "extreme"])
@pytest.mark.parametrize(
    ("name", "share"), [("compressor", 0.8), ("converter", 0.8), ("fan", 0.8), ("kiln", 0)]
)
def test_a_shipped_machine_needs_no_tuning(name, share, noise):
    model = machine(name)
    data = hard_run(model, 8000, noise=noise)
    findings, estimates = observe(model, NAME, data)
    assert proven_switches(findings, estimates, data) >= share * len(switches(data))
    assert (median_widths(estimates) < 5 * median_widths(observe(model, "zonotope", data)[1])).all()


def test_modes_that_look_alike_stay_possible_and_the_interval_stays_narrow():
    model = changed(machine("converter"), initial={"state": [0, 0], "radius": [0.1, 0.1]})
    data = hard_run(model, 5000, noise="uniform", input_range=(0, 0))
    findings, estimates = observe(model, NAME, data)
    assert findings == []
    assert estimates.possible.all()
    assert_holds_the_state(estimates, data.x)
    assert (estimates.hi - estimates.lo < 3).all()


def test_a_first_mode_that_shows_late_is_still_named():
    slow, fast = {"A": [[-1]], "B": [[1]], "C": [[1]]}, {"A": [[-1]], "B": [[3]], "C": [[1]]}
    model = plain_model({"slow": slow, "fast": fast}, inputs=["u"])
    u = (np.arange(400) >= 300)[:, None] * 1.0
    y = 1 - np.exp(-np.maximum(np.arange(400) - 300, 0)[:, None] * model.sample_period)
    (first,), _ = create_estimator(model, NAME).start().process(u, y)
    assert first.mode == 0
    assert 300 < first.index < 310


@pytest.mark.parametrize("lead", [1, 3, 6, 10, 20])
def test_a_first_mode_that_may_have_ended_is_not_guaranteed(lead):
    model = machine("fan")
    data = hard_run(model, 9000, noise="uniform")
    for switch in switches(data):
        part = Stretch(*(array[switch - lead :][:200] for array in data))
        findings, _ = observe(model, NAME, part, use_initial=False)
        assert all(each.mode == part.modes[each.index] for each in findings if each.guaranteed)


def test_next_and_the_initial_mode_prove_what_the_measurements_cannot():
    quiet, loud = {"A": [[-1]], "C": [[1]]}, {"A": [[-1]], "C": [[1]], "state_offset": [5]}
    modes = {"a": quiet | {"next": ["b"]}, "b": loud | {"next": ["c"]}, "c": quiet | {"next": []}}
    model = plain_model(modes, initial={"state": [0], "radius": [1], "mode": "a"})
    data = hard_run(model, 1000)
    findings, estimates = observe(model, NAME, data)
    assert [finding.mode for finding in findings] == [0, 1, 2]
    assert proven_switches(findings, estimates, data) == 2
    assert estimates.possible[-1].tolist() == [False, False, True]


def test_an_event_brackets_its_switch():
    model = machine("fan")
    simulation = simulate(model, 6000, start=100.0, conditions=Conditions(noise="uniform"))
    monitor = Monitor(Watch(model, NAME), "fan-1")
    first, *changes = (
        event for window in simulation.windows("fan-1") for event in monitor.process(window).events
    )
    assert (first.previous, first.mode, first.switched_at) == (None, "normal", 100.0)
    assert first.guaranteed is False
    assert len(changes) >= 3
    for event, start in zip(changes, simulation.times[switches(simulation.stretch)], strict=True):
        earliest, latest = event.switched_between
        assert event.guaranteed
        assert start - 0.1 < earliest < start <= latest + 1e-9 <= event.identified_at + 2e-9


def test_a_mode_that_the_model_lacks_is_unknown_until_it_ends():
    model = machine("fan")
    fault = Mode(A=[[-75, -7], [28, -2.5]], B=[[62.5], [0]], C=[[1, 0], [0, 1]])
    data = hard_run(model, 6000, noise="uniform", dwell=(1000, 1000), fault=fault)
    findings, estimates = observe(model, NAME, data)
    late = [finding for finding in findings if finding.index >= 4000]
    assert [type(finding) for finding in late] == [Contradiction, Switch, Switch]
    assert [finding.mode for finding in late[1:]] == [UNKNOWN, data.modes[-1]]
    assert (estimates.mode[4020:5000] == UNKNOWN).all()
    assert np.isnan(estimates.lo[4020:5000]).all()
    assert ((estimates.lo <= data.x) & (data.x <= estimates.hi))[5500:].all()


@pytest.mark.parametrize("state_bound", [None, [80, 120]])
@pytest.mark.parametrize("value", [500.0, 1e99, 1e300, np.inf, -np.inf])
def test_a_spike_is_unknown_once_and_the_guarantee_returns(value, state_bound):
    model = changed(machine("converter"), state_bound=state_bound)
    data = hard_run(model, 1500, steady=True)
    data.y[[400, 401, 430]] = value
    findings, estimates = observe(model, NAME, data)
    assert [finding.mode for finding in findings if isinstance(finding, Switch)] == [0, UNKNOWN, 0]
    assert findings[1] == Contradiction(400, (0,))
    assert estimates.valid[930:].all()
    assert_holds_the_state(estimates, data.x, share=0.6)


@pytest.mark.parametrize("shape", [(3, 2, 1, 1), (20, 10, 2, 3), (2, 2, 1, 64)])
def test_any_size_works_and_fits_a_checkpoint(shape):
    model = bounded_model(0, *shape, "discrete", dwell=30)
    data = hard_run(model, 200)
    findings, estimates = Watch(model, NAME).estimator.start().process(data.u, data.y)
    assert proven_switches(findings, estimates, data) >= min(len(switches(data)), 1)


class TestRefusals:
    def test_a_standard_deviation_is_no_bound(self):
        noise = {key: value for key, value in as_data(machine("fan"))["noise"].items() if "std" in key}
        with pytest.raises(AssumptionError, match=r"no process_bound for the modes normal, .* use bank"):
            create_estimator(changed(machine("fan"), noise=noise), NAME)

    @pytest.mark.parametrize("min_dwell", [None, 0.0005])
    def test_two_switches_within_a_step(self, min_dwell):
        with pytest.raises(AssumptionError, match=r"modes normal, .* min_dwell .* use bank"):
            create_estimator(changed(machine("fan"), min_dwell=min_dwell), NAME)

    def test_a_mode_that_never_bounds_the_state(self):
        seen, blind = {"A": [[0, 1], [-1, -1]], "C": [[1, 0]]}, {"A": [[-1, 0], [0, -1]], "C": [[1, 0]]}
        with pytest.raises(AssumptionError, match=r"modes blind; add state_bound.* use bank"):
            create_estimator(plain_model({"seen": seen, "blind": blind}, initial=None), NAME)

    def test_a_dwell_too_short_to_bound_the_state(self):
        model = changed(machine("converter"), initial=None, state_bound=None, min_dwell=0.001)
        with pytest.raises(AssumptionError, match=r"within min_dwell .* light_load"):
            create_estimator(model, NAME)
