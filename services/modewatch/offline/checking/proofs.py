"""Which switches set-membership can hope to prove, from a short trial on a simulated machine.

No formula serves. Whether a wrong history is ruled out in time depends on how the sets are merged, so
machines with the same contrast differ fourfold in the noise at which their proofs end.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from modewatch.offline.checking.report import AssumedInput, ProofTrial
from modewatch.simulation.scripted import first_samples, follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.analysis.constants import SAMPLES_PER_INPUT_STEP
from modewatch_estimators.base.arrays import Flags
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.sensor_health import LARGEST_READING
from modewatch_estimators.base.system import allowed_switches, dwell_samples, mode_arrays
from modewatch_schemas.errors import InputError
from modewatch_schemas.state_space import StateSpaceModel

_TRIES = 3
"""Of each switch, if the work allows."""
_WORK = 4e9
"""Samples, times the bytes of all sets, times the states: a few seconds of computing."""
_FEWEST_SWITCHES = 2
_LONGEST_DWELL = 1000
"""In samples. A longer `min_dwell` is cut to this, which can only lose proofs."""
_SHORTEST_STAY = 50


def try_proofs(model: StateSpaceModel, inputs: list[AssumedInput]) -> dict[tuple[str, str], ProofTrial]:
    """For each switch that was tried, under noise that is uniform within its bounds."""
    names, dwell = list(model.modes), min(dwell_samples(model), _LONGEST_DWELL)
    model = replace(
        model,
        min_dwell=model.min_dwell and dwell * model.sample_period,
        initial=model.initial and replace(model.initial, mode=None),
    )
    try:
        estimator = create_estimator(model, "set-membership", {"fallback": None})
    except InputError:
        return {}
    stay = max(dwell + dwell // 4, _SHORTEST_STAY)
    affordable = int(_WORK / (stay * estimator.layout.size * len(model.states)))
    rng, tried, proven = np.random.default_rng(0), Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for walk in _walks(allowed_switches(model), max(affordable, _FEWEST_SWITCHES)):
        modes = [names[mode] for mode in walk]
        run = _simulate(model, modes, stay, inputs, rng)
        findings, _ = estimator.start().process(run.u, run.y)
        proofs = {each.index // stay for each in findings if isinstance(each, Switch) and each.between}
        for position, pair in enumerate(pairwise(modes[: len(run.y) // stay]), 1):
            tried[pair] += 1
            proven[pair] += position in proofs
    return {pair: ProofTrial(tried=count, proven=proven[pair]) for pair, count in tried.items()}


def _walks(allowed: Flags, switches: int) -> Iterator[list[int]]:
    """Sequences of modes that always take the switch that has been tried least."""
    tries = np.where(allowed, 0.0, np.inf)
    while switches and tries.min() < _TRIES:
        walk = [int(tries.min(axis=1).argmin())]
        while switches and tries[walk[-1]].min() < _TRIES:
            walk.append(int(tries[walk[-1]].argmin()))
            tries[walk[-2], walk[-1]] += 1
            switches -= 1
        yield walk


def _simulate(
    model: StateSpaceModel, modes: list[str], stay: int, inputs: list[AssumedInput], rng: np.random.Generator
) -> Stretch:
    """It ends early if the state leaves `state_bound`, since nothing is promised then."""
    count, arrays = len(modes) * stay, mode_arrays(model)
    lows, highs = [each.low for each in inputs], [each.high for each in inputs]
    levels = rng.uniform(lows, highs, (count // SAMPLES_PER_INPUT_STEP + 1, len(inputs)))
    w = rng.uniform(-1, 1, (count, max(len(mode.process_std) for mode in arrays)))
    v = rng.uniform(-1, 1, (count, max(len(mode.sensor_std) for mode in arrays)))
    schedule = {position * stay * model.sample_period: mode for position, mode in enumerate(modes)}
    state = (model.initial and model.initial.state) or [0.0] * len(model.states)
    run = follow_schedule(model, schedule, state, levels.repeat(SAMPLES_PER_INPUT_STEP, axis=0)[:count], w, v)
    within = (np.abs(run.x) <= (model.state_bound or LARGEST_READING)).all(axis=1)
    return first_samples(run, count if within.all() else int(within.argmin()))
