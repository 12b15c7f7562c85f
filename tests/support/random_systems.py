"""Seeded random switched systems, whose modes are observable one by one and in pairs."""

import numpy as np
from scipy.linalg import block_diag, expm

from modewatch import Monitor, Watch, simulate
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.score import Truth, score_events
from modewatch_schemas.model import parse_model

PERIOD = 0.01
DWELL = 300

SHAPES = [
    # states, outputs, inputs, modes, time
    (1, 1, 1, 2, "continuous"),
    (2, 1, 0, 3, "continuous"),
    (2, 2, 1, 4, "discrete"),
    (3, 1, 1, 3, "discrete"),
    (3, 2, 2, 3, "continuous"),
    (3, 4, 1, 2, "continuous"),
    (4, 1, 1, 2, "continuous"),
    (4, 3, 0, 3, "discrete"),
    (5, 2, 1, 3, "continuous"),
    (6, 1, 1, 2, "continuous"),
    (6, 2, 2, 3, "discrete"),
    (6, 4, 1, 4, "continuous"),
]


def random_model(seed, states, outputs, inputs, modes, time, *, noise=1e-4, bounded=False):
    """Odd seeds give each mode its own C, D and output offset. The state stays near a length of 10.

    Without inputs there is no damping and no offset, so the state keeps its length.
    """
    rng = np.random.default_rng([seed, states, outputs, inputs])
    described, sensors = {}, None
    for index in range(modes):
        A = _dynamics(rng, states, damped=inputs > 0)
        B = 10 * rng.normal(size=(states, inputs))
        offset = 5 * rng.normal(size=states) * (inputs > 0)
        if time == "discrete":
            A, B, offset = expm(A * PERIOD), B * PERIOD, offset * PERIOD
        if sensors is None or seed % 2:
            sensors = {"C": rng.normal(size=(outputs, states))}
            if inputs:
                sensors |= {
                    "D": rng.normal(size=(outputs, inputs)),
                    "output_offset": rng.normal(size=outputs),
                }
        matrices = {"A": A, "state_offset": offset, **({"B": B} if inputs else {}), **sensors}
        described[f"m{index}"] = {key: value.tolist() for key, value in matrices.items()}
    kind, first = "bound" if bounded else "std", rng.normal(size=states)
    return parse_model(
        {
            "format": 1,
            "name": "random",
            "time": time,
            "sample_period": PERIOD,
            "inputs": [f"u{i}" for i in range(inputs)],
            "outputs": [f"y{i}" for i in range(outputs)],
            "states": [f"x{i}" for i in range(states)],
            "modes": described,
            "noise": {
                f"process_{kind}": [noise * (PERIOD if time == "discrete" else 1)] * states,
                f"sensor_{kind}": [noise] * outputs,
            },
            "initial": {"state": (10 * first / np.linalg.norm(first)).tolist()},
            "min_dwell": DWELL * PERIOD,
        }
    )


def measured_model(seed, states, modes=3):
    """No inputs, one C that shows the whole state, and matrices A whose differences have full rank."""
    rng = np.random.default_rng([seed, states])
    C = rng.normal(size=(states + seed % 2, states)).tolist()
    growths = 0.05 * (np.arange(modes) - (modes - 1) / 2)
    matrices = [_dynamics(rng, states, damped=False) + growth * np.eye(states) for growth in growths]
    described = ({"A": A.tolist(), "C": C} for A in matrices)
    return small_model(*described, noise=1e-4, initial={"state": [5.0] * states}, min_dwell=DWELL * PERIOD)


def _dynamics(rng, states, *, damped):
    """Rotations at distinct speeds in a random basis. A + A^T <= 0, so any switching is stable."""
    speeds = 3 * (np.arange(states // 2) + 1 + rng.uniform(-0.4, 0.4, states // 2))
    blocks = [speed * np.array([[0, 1], [-1, 0]]) for speed in speeds] + [[[0.0]]] * (states % 2)
    basis = np.linalg.qr(rng.normal(size=(states, states)))[0]
    return basis @ (block_diag(*blocks) - np.diag(rng.uniform(0.3, 2, states)) * damped) @ basis.T


def watch_simulation(model, estimator, samples, seed=0, settings=None, machine=None, **conditions):
    """Monitor a simulation of the model, or of another `machine`. Returns the score and the events."""
    simulation = simulate(machine or model, samples, seed=seed, conditions=Conditions(**conditions))
    monitor = Monitor(Watch(model, estimator, settings=settings), "asset")
    events = [
        event for window in simulation.windows("asset", 1000) for event in monitor.process(window).events
    ]
    # The last switch may come too late to be named.
    starts = np.r_[0, np.flatnonzero(np.diff(simulation.stretch.modes)) + 1]
    end = starts[-1] if len(starts) > 1 else samples
    events = [e for e in events if e.identified_at < simulation.times[end - 1]]
    truth = Truth().extend(simulation.times[:end], simulation.modes[:end])
    return score_events(truth, events, model.sample_period), events


def small_model(*modes, time="continuous", noise=1e-3, **keys):
    """A model of these modes, each a mapping of its matrices. Names and sizes follow from them."""
    outputs, states = np.shape(modes[0]["C"])
    return parse_model(
        {
            "format": 1,
            "name": "small",
            "time": time,
            "sample_period": PERIOD,
            "inputs": [f"u{i}" for i in range(np.shape(modes[0].get("B", [[]]))[1])],
            "outputs": [f"y{i}" for i in range(outputs)],
            "states": [f"x{i}" for i in range(states)],
            "modes": {f"m{i}": mode for i, mode in enumerate(modes)},
            "noise": {"process_std": [noise] * states, "sensor_std": [noise] * outputs},
            **keys,
        }
    )
