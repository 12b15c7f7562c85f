"""`zonotope` and `set-membership` on the reference scenarios: soundness, proofs, widths and cost."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.measure import Row, ratios, take_turns
from benchmarks.reference import has_reference, load_scenario
from modewatch import simulate
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.model import Model

WIDEST = {"drive": 3, "shaft": 3, "oven": 10, "conveyor": 10}
"""The median width of any state with the mode unknown, over that with the mode given."""
FEWEST_PROVEN = {"drive": 0.5, "shaft": 0.8}
CONDITIONS = ("bounded", "extreme", "between samples")


class Figures(NamedTuple):
    broken: int
    """Samples with no interval around the state or with the true mode ruled out, and false events."""
    proven: float
    width: float


def scenario(machine: str, condition: str, seed: int, switches: int) -> tuple[Model, Stretch]:
    """Between samples: extreme noise, on a plant that is disturbed and switches at a tenth of the period."""
    loaded = load_scenario(machine, "bounded" if condition == "bounded" else "extreme", seed, switches)
    if condition != "between samples":
        return loaded.model, loaded.data
    conditions = Conditions(noise="extreme", substeps=10, dwell=(600, 1400), input_range=(12, 36))
    return loaded.model, simulate(loaded.model, len(loaded.data.y), seed=seed, conditions=conditions).stretch


def measure(model: Model, data: Stretch) -> Figures:
    contradictions, given = create_estimator(model, "zonotope").start().process(data.u, data.y, data.modes)
    findings, inferred = create_estimator(model, "set-membership").start().process(data.u, data.y)
    stretches = np.cumsum(np.diff(data.modes, prepend=data.modes[0]) != 0)
    named = {stretches[f.index] for f in findings if isinstance(f, Switch) and f.mode == data.modes[f.index]}
    sound = inferred.possible[np.arange(len(data.modes)), data.modes]
    for estimates in (given, inferred):
        sound &= ((estimates.lo <= data.x) & (data.x <= estimates.hi)).all(axis=1)
    narrow, wide = (np.median(estimates.hi - estimates.lo, axis=0) for estimates in (given, inferred))
    broken = int(np.count_nonzero(~sound)) + len(contradictions) + len(findings) - len(named)
    return Figures(broken, len(named - {0}) / stretches[-1], float((wide / narrow).max()))


def run(quick: bool) -> Iterator[Row]:
    if not has_reference():
        return
    yield from _costs(quick)
    for machine, widest in WIDEST.items():
        seeds = (1,) if quick else (1, 2, 3)
        switches = 2 if quick else 6 if machine == "conveyor" else 60
        runs = {c: [measure(*scenario(machine, c, s, switches)) for s in seeds] for c in CONDITIONS}
        note = f"{switches} switches a seed"
        broken = sum(each.broken for figures in runs.values() for each in figures)
        yield Row(f"{machine}: broken promises, in all conditions", [broken], "", at_most=0, note=note)
        for condition, figures in runs.items():
            what, has_target = f"{machine}, {condition}", condition == "bounded"
            fewest = FEWEST_PROVEN.get(machine) if has_target else None
            yield Row(f"{what}: switches proven", [f.proven for f in figures], "of all", at_least=fewest)
            yield Row(f"{what}: width", [f.width for f in figures], at_most=widest if has_target else None)


def _costs(quick: bool) -> Iterator[Row]:
    drive = load_scenario("drive", "bounded", 1, 2 if quick else 20)
    count = len(drive.data.y)
    for what, name, settings, most in (
        ("zonotope", "zonotope", {}, 10),
        ("zonotope with gain: lmi", "zonotope", {"gain": "lmi"}, 10),
        ("set-membership", "set-membership", {}, 200),
    ):
        observe = partial(drive.observe, create_estimator(drive.model, name, settings), count)
        ours, baseline = take_turns(observe, drive.imm(), rounds=1 if quick else 7)
        note = f"{np.median(ours) / count * 1e6:.1f} µs a sample"
        yield Row(f"{what} on the drive, over the IMM", ratios(ours, baseline), at_most=most, note=note)
