"""est-det, super-twisting and algebraic on the reference scenarios: their cost, and what they find."""

from collections.abc import Iterator
from functools import partial

from benchmarks.measure import Row, ratios, take_turns
from benchmarks.reference import MACHINES, Scenario, has_reference, load_scenario
from benchmarks.scoring import median, score_estimator
from modewatch_estimators.base.registry import create_estimator

_METHODS = ("est-det", "super-twisting", "algebraic")
_SEED = 2
_WINDOW = 1000


def run(quick: bool) -> Iterator[Row]:
    if not has_reference():
        return
    switches = 5 if quick else 60
    drive = load_scenario("drive", "clean", _SEED, switches)
    baseline, *ours = take_turns(
        drive.imm(),
        *(partial(drive.observe, create_estimator(drive.model, method), _WINDOW) for method in _METHODS),
        rounds=2 if quick else 9,
    )
    for method, times in zip(_METHODS, ours, strict=True):
        note = f"{min(times) / len(drive.data.y) * 1e9:,.0f} ns a sample at best"
        yield Row(f"{method} on the drive, against the IMM", ratios(times, baseline), at_most=10, note=note)
    for machine in MACHINES[:1] if quick else MACHINES:
        for condition in ("clean", "dirty", "mismatch", "extreme"):
            scenario = load_scenario(machine, condition, _SEED, switches)
            yield from (_score(scenario, method, f"{machine}, {condition}") for method in _METHODS)


def _score(scenario: Scenario, method: str, what: str) -> Row:
    score, _ = score_estimator(scenario.model, method, scenario.data)
    delay, error = median(score.delays), median(score.time_errors)
    note = f"{score.false} false; median delay {delay:.0f} and time error {error:.1f} samples"
    return Row(f"{method}, {what}", [score.found], f"of {score.switches} switches", note=note)
