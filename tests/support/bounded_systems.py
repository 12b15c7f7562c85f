"""Seeded random systems with bounded noise and every feature of a model file, and checks of a guarantee."""

import numpy as np
from msgspec.structs import replace
from scipy.linalg import expm

from modewatch import simulate
from modewatch.simulation.conditions import Conditions
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.model import parse_model

PERIOD = 0.05
DWELL = 60

SHAPES = [
    # states, outputs, inputs, modes, time
    (1, 1, 1, 2, "continuous"),
    (2, 1, 1, 3, "discrete"),
    (2, 3, 0, 2, "continuous"),
    (3, 1, 2, 3, "continuous"),
    (4, 2, 1, 3, "discrete"),
    (5, 2, 1, 2, "continuous"),
    (6, 3, 2, 3, "continuous"),
    (6, 2, 1, 2, "discrete"),
]


def bounded_model(seed, states, outputs, inputs, modes, time, *, noise=0.02, dwell=DWELL):
    """Every mode has noise of its own. Odd seeds add jumps, and sensors that differ from mode to mode."""
    rng, described = np.random.default_rng([seed, states, outputs]), {}
    step, sensors = PERIOD if time == "discrete" else 1.0, None
    for index in range(modes):
        turn = 2 * rng.normal(size=(states, states))
        A, sources = turn - turn.T - np.diag(rng.uniform(1, 4, states)), rng.integers(1, states + 2)
        if sensors is None or seed % 2:
            sensors = {
                "C": rng.normal(size=(outputs, states)),
                "D": rng.normal(size=(outputs, inputs)),
                "output_offset": rng.normal(size=outputs),
                "sensor_map": rng.normal(size=(outputs, outputs + 1)),
            }
            sensor_bound = noise * rng.uniform(0.2, 1, outputs + 1)
        matrices = {
            "A": expm(A * PERIOD) if time == "discrete" else A,
            "B": 5 * step * rng.normal(size=(states, inputs)),
            "state_offset": 5 * step * rng.normal(size=states),
            "process_map": step * rng.normal(size=(states, sources)),
            **sensors,
        }
        if seed % 2:
            matrices["jump"] = np.linalg.qr(rng.normal(size=(states, states)))[0] * rng.choice(
                [0, 1, 1], states
            )
            matrices["jump_input"] = rng.normal(size=(states, inputs))
        bounds = {"process_bound": 5 * noise * rng.uniform(0, 1, sources), "sensor_bound": sensor_bound}
        described[f"m{index}"] = {key: value.tolist() for key, value in matrices.items() if value.size}
        described[f"m{index}"]["noise"] = {key: value.tolist() for key, value in bounds.items()}
    return parse_model(
        {
            "format": 1,
            "name": "bounded",
            "time": time,
            "sample_period": PERIOD,
            "inputs": [f"u{i}" for i in range(inputs)],
            "outputs": [f"y{i}" for i in range(outputs)],
            "states": [f"x{i}" for i in range(states)],
            "modes": described,
            "initial": {"state": rng.normal(size=states).tolist(), "radius": [0.5] * states},
            "min_dwell": dwell * PERIOD,
            "state_bound": [100] * states,
            **({"input_bound": [2] * inputs} if inputs else {}),
        }
    )


def plain_model(modes, *, noise=0.01, time="continuous", **keys):
    """A model of these modes, with one output and no input."""
    states = len(next(iter(modes.values()))["A"])
    described = {
        "format": 1,
        "name": "plain",
        "time": time,
        "sample_period": PERIOD,
        "outputs": ["y"],
        "states": [f"x{i}" for i in range(states)],
        "modes": modes,
        "noise": {"process_bound": [noise] * states, "sensor_bound": [noise]},
        "initial": {"state": [1] * states, "radius": [1] * states},
        "min_dwell": DWELL * PERIOD,
    }
    return parse_model({key: value for key, value in (described | keys).items() if value is not None})


def without_jumps(model):
    modes = {name: replace(mode, jump=None, jump_input=None) for name, mode in model.modes.items()}
    return replace(model, modes=modes)


def hard_run(model, samples, seed=0, **conditions):
    """Noise on its bounds, and a continuous plant that is disturbed and switches at a tenth of the period."""
    conditions = Conditions(**{"noise": "extreme", "substeps": 10, **conditions})
    return simulate(model, samples, seed=seed, conditions=conditions).stretch


def with_holes(data, seed=0):
    """Lose single inputs and outputs, and now and then five whole rows."""
    rng, u, y = np.random.default_rng(seed), data.u.copy(), data.y.copy()
    u[rng.random(u.shape) < 0.01], y[rng.random(y.shape) < 0.05] = np.nan, np.nan
    for start in rng.integers(0, len(y), len(y) // 300):
        u[start : start + 5] = y[start : start + 5] = np.nan
    return data._replace(u=u, y=y)


def observe(model, estimator, data, *, use_initial=True, **settings):
    observer = create_estimator(model, estimator, settings).start(use_initial=use_initial)
    return observer.process(data.u, data.y, data.modes)


def assert_holds_the_state(estimates, x, share=1.0):
    """No state leaves its interval, and at least this share of the samples has one."""
    given = np.isfinite(estimates.lo).all(axis=1)
    np.testing.assert_array_equal(given, estimates.valid)
    assert given.mean() >= share
    assert (estimates.lo[given] <= x[given]).all()
    assert (x[given] <= estimates.hi[given]).all()


def proven_switches(findings, estimates, data, share=1.0):
    """Check every promise of `set-membership`, and return how many switches it proved."""
    assert_holds_the_state(estimates, data.x, share)
    assert estimates.possible[np.arange(len(data.modes)), data.modes].all()
    starts, proven = np.r_[0, np.flatnonzero(np.diff(data.modes)) + 1], set()
    for finding in findings:
        assert isinstance(finding, Switch)
        assert finding.guaranteed == (estimates.possible[finding.index].sum() == 1)
        assert finding.guaranteed or finding is findings[0]
        assert finding.mode == data.modes[finding.index]
        start = starts[starts <= finding.index][-1]
        assert start not in proven
        proven.add(start)
        if finding.between is not None:
            assert finding.between[0] < start <= finding.between[1]
    return len(proven - {0})


def median_widths(estimates):
    return np.nanmedian(estimates.hi - estimates.lo, axis=0)
