"""Each operation on sets must enclose the exact result. Support functions and linear programs tell."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from modewatch_estimators.bounded.sets.bounded import BoundedModel, stack_steps
from modewatch_estimators.bounded.sets.correction import correct
from modewatch_estimators.bounded.sets.prediction import load_inputs, predict
from modewatch_estimators.bounded.sets.reduction import enclose_both, store_reduced
from modewatch_estimators.bounded.sets.tables import Sensors, new_scratch
from modewatch_estimators.bounded.sets.zonotopes import BOX, CENTRE, FIRST, GONE
from tests.support.bounded_systems import bounded_model
from tests.support.models import changed

STATES, COLUMNS = 3, 40


def prepared(seed=0, period=0.05):
    model = changed(bounded_model(seed, STATES, 2, 1, 2, "continuous"), sample_period=period)
    bounded = BoundedModel(model, "zonotope")
    steps = stack_steps(bounded.steps)
    return bounded, steps, new_scratch(steps, COLUMNS)


def random_set(rng, end, size=1.0):
    zonotope = size * rng.normal(size=(STATES, COLUMNS)) * rng.lognormal(size=COLUMNS)
    zonotope[:, CENTRE], zonotope[:, BOX], zonotope[:, end:] = rng.normal(size=STATES), 0.01 * size, np.nan
    return zonotope


def generators(zonotope, end):
    return np.c_[np.diag(zonotope[:, BOX]), zonotope[:, FIRST:end]]


def support(zonotope, end, directions):
    return directions @ zonotope[:, CENTRE] + np.abs(directions @ generators(zonotope, end)).sum(axis=1)


def directions(rng, count=200):
    return np.vstack([np.eye(STATES), -np.eye(STATES), rng.normal(size=(count, STATES))])


@pytest.mark.parametrize("limit", [FIRST + STATES, 12, 25])
@pytest.mark.parametrize("seed", range(3))
def test_a_reduction_encloses_the_set_and_is_exact_along_the_first_sensor(seed, limit):
    rng, (bounded, _, scratch) = np.random.default_rng(seed), prepared(seed)
    zonotope, reduced = random_set(rng, 30), np.empty((STATES, COLUMNS))
    scratch.work[:, :COLUMNS] = zonotope
    end = store_reduced(30, reduced, limit, bounded.frames[0], scratch)
    along, sensor = directions(rng), bounded.modes[0].C[:1]
    assert end <= limit
    assert (support(reduced, end, along) >= support(zonotope, 30, along)).all()
    assert support(reduced, end, sensor) == pytest.approx(support(zonotope, 30, sensor))


@pytest.mark.parametrize("size", [0.0, 0.01, 1.0, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_merge_encloses_both_sets_and_is_exact_along_the_first_sensor(seed, size):
    rng, (bounded, _, scratch) = np.random.default_rng(seed), prepared(seed)
    first, second = random_set(rng, 20, 0.1), random_set(rng, 9, size)
    along = np.vstack([bounded.modes[0].C[:1], directions(rng)])
    exact = np.maximum(support(first, 20, along), support(second, 9, along))
    end = enclose_both(first, 20, second, 9, bounded.frames[0], scratch)
    assert (support(first, end, along) >= exact).all()
    assert support(first, end, along)[0] == pytest.approx(exact[0], rel=0.01, abs=0.01)


def test_a_frame_that_misses_a_direction_still_encloses():
    rng, scratch = np.random.default_rng(0), prepared()[2]
    zonotope, reduced, along = random_set(rng, 30), np.empty((STATES, COLUMNS)), directions(rng)
    scratch.work[:, :COLUMNS] = zonotope
    end = store_reduced(30, reduced, 8, np.diag([1.0, 0, 0]), scratch)
    assert (support(reduced, end, along) >= support(zonotope, 30, along)).all()


@pytest.mark.parametrize("place", [0.0, 0.6, -0.97, 0.9999, 1.0001])
@pytest.mark.parametrize("seed", range(3))
def test_a_correction_keeps_every_state_in_the_strip(seed, place):
    rng, scratch = np.random.default_rng(seed), prepared()[2]
    zonotope, row, bound, outside = random_set(rng, 10), rng.normal(size=STATES), 0.3, np.zeros(1, bool)
    centre, G = zonotope[:, CENTRE].copy(), generators(zonotope, 10)
    error = place * (np.abs(row @ G).sum() + bound)
    sensors = Sensors(np.r_[row, 0, 0].reshape(1, 1, -1), np.array([[bound]]))
    end, _ = correct(zonotope, 10, np.eye(STATES), 0, sensors, 0, [row @ centre + error], outside, scratch)
    assert (end == GONE) == outside[0] == (abs(place) > 1)
    for along in directions(rng, 6) if end != GONE else []:
        most = linprog(-along @ G, [row @ G, -row @ G], [bound + error, bound - error], bounds=(-1, 1))
        assert support(zonotope, end, along[None])[0] >= along @ centre - most.fun - 1e-9


def flow(mode, duration, u):
    """The map of [x; 1] over this time."""
    return expm(np.vstack([np.c_[mode.A, mode.B @ u + mode.state_offset], np.zeros(STATES + 1)]) * duration)


def farthest_push(mode, duration, along):
    """The most that a disturbance within its bounds can add along each direction, a little understated."""
    cell = expm(np.block([[mode.A, np.eye(STATES)], [np.zeros((STATES, 2 * STATES))]]) * duration / 50)
    total, entry = 0.0, cell[:STATES, STATES:] @ mode.process_map * mode.process_bound
    for _ in range(50):
        total, entry = total + np.abs(along @ entry).sum(axis=1), cell[:STATES, :STATES] @ entry
    return total


@pytest.mark.parametrize(("period", "size"), [(0.002, 1e-6), (0.05, 1e-6), (0.05, 0.3), (1.0, 1e-6)])
@pytest.mark.parametrize("chosen", [[0], [1], [2], [1, 2, 3]])
@pytest.mark.parametrize("seed", range(2))
def test_a_prediction_covers_any_disturbance_and_a_switch_at_any_instant(seed, chosen, period, size):
    rng, (bounded, steps, scratch) = np.random.default_rng(seed), prepared(seed, period)
    zonotope, along, u, next_u = random_set(rng, 8, size), directions(rng), np.ones(1), np.array([-0.5])
    load_inputs(u, next_u, bounded.limits, scratch)
    scratch.chosen[: len(chosen)] = chosen
    end = predict(zonotope, 8, steps, len(chosen), bounded.limits.state, scratch)
    ours = support(scratch.work, end, along)
    for old, new in ([bounded.modes[i] for i in divmod(step, 2)] for step in chosen):
        for share in np.linspace(0, 1, 11):
            jump = np.eye(STATES + 1)
            if old is not new:
                jump[:STATES] = np.c_[old.jump, old.jump_input @ (next_u if share == 1 else u)]
            after = along @ (flow(new, (1 - share) * period, u) @ jump)[:STATES]
            before = after @ flow(old, share * period, u)
            pushed = farthest_push(old, share * period, after[:, :STATES])
            pushed += farthest_push(new, (1 - share) * period, along)
            assert (ours >= support(zonotope, 8, before[:, :STATES]) + before[:, STATES] + pushed).all()
