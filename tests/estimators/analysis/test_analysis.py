import math
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm, null_space

from modewatch.offline.papers.hybrid import example_model
from modewatch_estimators.analysis.sequence import (
    enclose_undeterminable,
    enclose_unobservable,
    undeterminable,
    unobservable,
)
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.analysis.timing import amplification, singular_timing
from modewatch_estimators.base.system import mode_arrays
from tests.support.hidden_systems import hidden_system, in_other_units, model_of


def sequence(model, *indices):
    structure = Structure(model)
    return [structure.modes[i] for i in indices]


def contains(outer, inner):
    return np.allclose(outer @ (outer.T @ inner), inner, atol=1e-6)


def by_definition(model, indices, durations):
    """Stack the outputs of every first state, and move the silent ones to the last switch."""
    modes, n = mode_arrays(model), len(model.states)
    rows, moved = [], np.eye(n)
    for index, duration in zip(indices, durations, strict=True):
        mode, at_switch = modes[index], moved
        if model.time == "discrete":
            flows = [np.linalg.matrix_power(mode.A, k) for k in range(duration + 1)]
        else:
            flows = [expm(mode.A * t) for t in np.linspace(0, duration, 20)]
        rows += [mode.C @ flow @ moved for flow in flows[:-1]]
        moved = mode.jump @ flows[-1] @ moved
    silent = null_space(np.vstack(rows), rcond=1e-11)
    left, values, _ = np.linalg.svd(at_switch @ silent, full_matrices=False)
    return silent, left[:, values > 1e-11]


def sparse_system(seed, time):
    """Entries of -1, 0 and 1 make for singular matrices and subspaces in special positions."""
    rng = np.random.default_rng(seed)
    n = 2 + seed % 5

    def draw(rows, density):
        return rng.choice([-1, 1], (rows, n)) * (rng.random((rows, n)) < density)

    return model_of([{"A": draw(n, 0.25), "C": draw(1, 0.3), "jump": draw(n, 0.4)} for _ in range(3)], time)


@pytest.mark.parametrize(("seed", "time"), list(product(range(30), ["continuous", "discrete"])))
def test_subspaces_are_those_of_the_definition_in_any_units(seed, time):
    rng = np.random.default_rng(seed)
    model = hidden_system(seed) if seed < 10 and time == "continuous" else sparse_system(seed, time)
    n = len(model.states)
    factors = 10 ** rng.uniform(-9, 9, n)
    structure = Structure(in_other_units(model, factors, 10 ** rng.uniform(-9, 9, len(model.outputs))))
    for length in (1, 2, 3, 4):
        indices = rng.integers(3, size=length)
        durations = rng.integers(1, n + 3, length) if time == "discrete" else rng.uniform(0.5, 1.5, length)
        modes = [structure.modes[i] for i in indices]
        found = unobservable(modes, durations), undeterminable(modes, durations)
        for ours, expected in zip(found, by_definition(model, indices, durations), strict=True):
            assert ours.shape == expected.shape
            assert contains(expected, np.linalg.qr(ours * (structure.units.state / factors)[:, None])[0])


@pytest.mark.parametrize(("seed", "time"), list(product(range(15), ["continuous", "discrete"])))
def test_the_corollaries_enclose_the_subspaces_for_all_durations(seed, time):
    rng, structure = np.random.default_rng(seed), Structure(sparse_system(seed, time))
    for length in (2, 2, 3, 3, 4):
        modes = [structure.modes[i] for i in rng.integers(3, size=length)]
        durations = rng.integers(6, 9, length) if time == "discrete" else rng.uniform(0.1, 2, length)
        for exact, enclose in (
            (unobservable, enclose_unobservable),
            (undeterminable, enclose_undeterminable),
        ):
            space, (inner, outer) = exact(modes, durations), enclose(modes)
            assert contains(space, inner)
            assert contains(outer, space)


def test_the_corollaries_decide_where_no_duration_matters():
    still = np.zeros((2, 2))
    model = model_of([{"A": still, "C": [[1, 0]]}, {"A": still, "C": [[0, 1]]}, {"A": still, "C": [[2, 0]]}])
    for enclose in (enclose_unobservable, enclose_undeterminable):
        assert enclose(sequence(model, 0, 1)).outer.size == 0
        assert enclose(sequence(model, 0, 2)).inner.shape[1] == 1


@pytest.mark.parametrize(("turn", "hidden"), [(1, 0), (math.pi, 1), (1000 * math.pi, 1), (3.1416, 0)])
def test_example_1_is_unobservable_when_mode_2_lasts_a_multiple_of_pi(turn, hidden):
    modes = sequence(example_model(), 0, 1, 0)
    assert unobservable(modes, [1, turn, 1]).shape[1] == hidden
    assert undeterminable(modes, [1, turn, 1]).shape[1] == hidden
    assert [space.shape[1] for space in enclose_unobservable(modes)] == [0, 1]


def test_a_singular_jump_follows_the_recursion_where_the_printed_formula_fails():
    still = np.zeros((2, 2))
    modes = [{"C": [[1, 0]]}, {"C": [[0, 1]], "jump": [[1, 1], [0, 0]]}, {"C": [[0, 0]]}]
    model = model_of([mode | {"A": still} for mode in modes])
    assert undeterminable(sequence(model, 0, 1, 2), [1, 1, 1]).size == 0


def test_a_jump_to_zero_determines_the_state_without_observing_it():
    blind = {"A": [[0, 1], [-1, 0]], "C": [[0, 0]]}
    modes = sequence(model_of([blind | {"jump": np.zeros((2, 2))}, blind]), 0, 1)
    assert unobservable(modes, [1, 1]).shape[1] == 2
    assert undeterminable(modes, [1, 1]).size == 0


def test_a_long_stiff_mode_keeps_what_it_hides():
    T = np.array([[2.0, 1, 0.5], [-1, 1, 1], [0.3, -2, 1]])
    A, inverse = T @ np.diag([-1e4, -1, -1e-2]) @ np.linalg.inv(T), np.linalg.inv(T)
    modes = sequence(model_of([{"A": A, "C": inverse[2:]}, {"A": A, "C": inverse[1:2]}]), 0, 1, 0)
    assert unobservable(modes, [1e5] * 3).shape[1] == undeterminable(modes, [1e5] * 3).shape[1] == 1


def test_rounding_in_place_of_zeros_does_not_spoil_the_units():
    A = np.diag([-1.0, -2, -3]) + np.diag([1.0, 1], 1) + np.diag([1.0, 1], -1)
    A[0, 2] = 1e-17
    structure = Structure(model_of([{"A": A, "C": [[1, 1e-18, 0]]}]))
    assert np.ptp(np.log10(structure.units.state)) < 1


class TestSingularTimes:
    modes = sequence(example_model(), 0, 1, 0)

    def test_noise_grows_as_one_over_the_sine(self):
        near, nearer = (amplification(self.modes, [1, math.pi - gap, 1]) for gap in (1e-2, 1e-3))
        assert nearer / near == pytest.approx(10, rel=0.01)

    @pytest.mark.parametrize("turn", [3.1, 3.14159, 6.3, math.pi])
    def test_the_warning_names_the_interval_and_a_better_duration(self, turn):
        timing = singular_timing(self.modes, [1, turn, 1])
        assert timing.position == 1
        assert abs(math.sin(timing.better)) > 0.4
        assert (timing.amplification is None) == (turn == math.pi)

    @pytest.mark.parametrize("turn", [0.5, 1, 2.5, 4])
    def test_there_is_no_warning_far_from_them(self, turn):
        assert singular_timing(self.modes, [1, turn, 1]) is None

    def test_a_later_interval_can_make_up_for_one(self):
        assert singular_timing([*self.modes, *self.modes[1:]], [1, 3.14, 1, 1, 1]) is None
