"""`bank` on the reference scenarios, and its false events against the rate that was asked for."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row
from benchmarks.reference import MACHINES, Scenario, has_reference, load_scenario, script
from benchmarks.scoring import median, score_estimator, score_switches
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.score import Score
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.registry import create_estimator

TARGETS = {"clean": (0, 1), "dirty": (1, 2), "mismatch": (6, 6), "fault": (3, 3)}
"""The most switches missed and the most false events in a run of 60."""
_SEEDS = range(11, 21)
"""None of these had a part in choosing bank's constants."""
_CHUNK = 100_000


def baseline_score(scenario: Scenario) -> Score:
    weights = scenario.imm()()
    events = script("imm").events(range(weights.shape[1]), range(len(weights)), weights)
    switches = (Switch(e["identified_at"], e["mode"], e["switched_at"], e["identified_at"]) for e in events)
    return score_switches(scenario.data, switches)


def delay_limit(baseline: Score, condition: str) -> float:
    return (1.5 if condition == "clean" else 2) * median(baseline.delays) + 1


def run(quick: bool) -> Iterator[Row]:
    if not has_reference():
        return
    for machine in MACHINES[:1] if quick else MACHINES:
        yield from _conditions(machine, _SEEDS[:1] if quick else _SEEDS)
        yield from _steady(machine, 1 if quick else 100)


def _conditions(machine: str, seeds: range) -> Iterator[Row]:
    baselines: list[Score] = []
    for condition, (most_missed, most_false) in TARGETS.items():
        scenarios = [load_scenario(machine, condition, seed) for seed in seeds]
        baselines = baselines or [baseline_score(scenario) for scenario in scenarios]
        scores, held = zip(*(score_estimator(s.model, "bank", s.data) for s in scenarios), strict=True)
        what, false = f"{machine}, {condition}", [score.false for score in scores]
        yield Row(f"{what}: most missed in a run", [max(s.missed for s in scores)], "", at_most=most_missed)
        yield Row(
            f"{what}: most false in a run", [max(false)], "", at_most=most_false, note=f"by seed: {false}"
        )
        delays = [median(score.delays) for score in scores]
        yield Row(f"{what}: delay", delays, "samples")
        if condition in ("clean", "dirty"):
            excess = [delay - delay_limit(b, condition) for delay, b in zip(delays, baselines, strict=True)]
            note = f"the IMM's delay on clean is {median([median(b.delays) for b in baselines]):g}"
            yield Row(f"{what}: worst delay over its limit", [max(excess)], "samples", at_most=0, note=note)
        if condition == "clean":
            yield Row(f"{what}: time error", [median(s.time_errors) for s in scores], "samples", at_most=2)
            yield Row(f"{what}: states within the 99% interval", [100 * share for share in held], "%")


def _steady(machine: str, chunks: int) -> Iterator[Row]:
    model = load_scenario(machine, "steady", switches=0).model
    days = chunks * _CHUNK * model.sample_period / 86_400
    accepted = (None, 10_000, 1000, 100, 10)
    observers = [
        create_estimator(
            model, "bank", {} if count is None else {"false_events_per_day": count / days}
        ).start()
        for count in accepted
    ]
    simulator, counts = (
        Simulator(model, _SEEDS[0], Conditions(steady=True, input_range=(12, 36))),
        np.zeros(5),
    )
    for _ in range(chunks):
        data = simulator.take(_CHUNK)
        counts += [len(observer.process(data.u, data.y)[0]) for observer in observers]
    for count, measured in zip(accepted, counts - 1, strict=True):
        asked = "by default" if count is None else f"with {count:,} accepted"
        yield Row(
            f"{machine}: events in {chunks * _CHUNK:,} steady samples, {asked}", [measured], "", count or 0
        )
