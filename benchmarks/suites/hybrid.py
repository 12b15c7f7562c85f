"""hybrid on the reference drive: its cost against the compiled IMM, and how often its interval holds."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.measure import Row, ratios, take_turns
from benchmarks.reference import has_reference, load_scenario
from benchmarks.scoring import score_estimator
from modewatch_estimators.base.registry import create_estimator

_METHODS: dict[str, dict[str, Any]] = {"Least squares": {}, "The paper's observer": {"gain": 200.0}}


def run(quick: bool) -> Iterator[Row]:
    if not has_reference():
        return
    drive = load_scenario("drive", "clean", switches=5 if quick else 60)
    runs = {
        f"{what}, in windows of {size:,}": partial(
            drive.observe, create_estimator(drive.model, "hybrid", settings), size
        )
        for what, settings in _METHODS.items()
        for size in (1000, 100)
    }
    baseline, *ours = take_turns(drive.imm(), *runs.values(), rounds=2 if quick else 9)
    for what, times in zip(runs, ours, strict=True):
        yield Row(f"{what}, against the IMM", ratios(times, baseline), at_most=10)
    _, held = score_estimator(drive.model, "hybrid", drive.data)
    yield Row("States within the 99% interval of least squares", [100 * held], "%")
