"""One learned model on the reference fleet of compressors: learned on three in January, and run in July."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import polars as pl

import modewatch
from benchmarks.measure import Row
from benchmarks.reference import has_reference, script
from modewatch_estimators.base.arrays import Ints
from modewatch_estimators.base.findings import UNKNOWN, CalibrationStatus, Drift
from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.registry import create_estimator

JANUARY, MAY, JULY = (int(datetime(2026, *day, tzinfo=UTC).timestamp()) for day in ((1, 5), (5, 4), (7, 6)))
_DAY, _ON_DELAY, _OFF_DELAY = 8640, 6, 360
"""In samples of 10 s."""
_HEALTHY = ("off", "unloaded", "loaded")
_WEEK = 8
"""In days, with the cold start after a weekend."""
_FAULT_DAYS = (2.4, 2.6)

Fault = tuple[str, float, float]


class Result(NamedTuple):
    accuracy: float
    alarms: Ints
    """The samples at which `unknown` or a labelled fault had stood for a minute, after an hour without."""
    drifted: bool
    flagged: bool
    named: float
    """The share of the faulty samples that bore the fault's name."""


def run(quick: bool) -> Iterator[Row]:
    if not has_reference():
        return
    machines, days = range(1, 3 if quick else 41), 2 if quick else 7
    plain = learned([machine(number, JANUARY, days) for number in (1, 2, 3)])
    yield from watch("machines 1 to 3", plain, machines)
    if quick:
        return
    yield from wear(plain, machines)
    others = [machine(number, JANUARY, days) for number in (11, 24, 37)]
    yield from watch("machines 11, 24 and 37", learned(others), machines)
    serviced = machine(4, JANUARY, days, [("service", 2.3, 3.3)])
    yield from watch("with a day of service", learned([serviced, *others[1:]]), machines)
    taught = learned([*others, machine(11, MAY, 2, [("inlet_stuck", 0, 2)])])
    yield from watch("with a fault labelled in May", taught, machines)
    named = [observe(taught, machine(n, JANUARY, 3, [("inlet_stuck", *_FAULT_DAYS)])).named for n in machines]
    yield Row("That fault named in January, on the worst machine", [100 * min(named)], "% of its samples")


def machine(number: int, start: int, days: float, faults: Sequence[Fault] = ()) -> pl.DataFrame:
    frame: pl.DataFrame = script("compressors").machine(number, start, days, faults=faults)
    return frame.drop("status")


def learned(frames: list[pl.DataFrame]) -> Estimator[object]:
    return create_estimator(modewatch.fit(*frames, label="truth", inputs=["ambient_temp"]).model)


def observe(estimator: Estimator[object], frame: pl.DataFrame) -> Result:
    model, truth = estimator.model, frame["truth"].to_numpy()
    findings, estimates = estimator.start().process(
        frame[model.inputs].to_numpy(), frame[model.outputs].to_numpy()
    )
    names = np.array([*model.modes, "", "unknown"])
    is_bad = (estimates.mode == UNKNOWN) | np.isin(names, [*_HEALTHY, ""], invert=True)[estimates.mode]
    spells = np.flatnonzero(np.diff(np.r_[0, is_bad, 0])).reshape(-1, 2)
    starts, ends = spells[np.ptp(spells, axis=1) > _ON_DELAY].T
    is_right, is_faulty = names[estimates.mode] == truth, np.isin(truth, _HEALTHY, invert=True)
    return Result(
        float(is_right.mean()),
        starts[starts - np.r_[-np.inf, ends][:-1] > _OFF_DELAY] + _ON_DELAY,
        any(isinstance(finding, Drift) for finding in findings),
        any(isinstance(one, CalibrationStatus) and one.state in ("outlier", "misfit") for one in findings),
        float(is_right[is_faulty].mean()) if is_faulty.any() else 1.0,
    )


def watch(what: str, estimator: Estimator[object], machines: range) -> Iterator[Row]:
    healthy = [observe(estimator, machine(number, JULY, _WEEK)) for number in machines]
    false = sum(len(one.alarms) + one.drifted + one.flagged for one in healthy) * 40 / (_WEEK * len(machines))
    yield Row(f"{what}: the worst accuracy", [100 * min(one.accuracy for one in healthy)], "%", at_least=98)
    yield Row(f"{what}: false alarms", [false], "in 40 machine-days", at_most=1)
    for kind in ("inlet_stuck", "no_blowdown"):
        delays = []
        for number in machines:
            late = (
                observe(estimator, machine(number, JULY, 3, [(kind, *_FAULT_DAYS)])).alarms
                - _FAULT_DAYS[0] * _DAY
            )
            delays.append(min(late[late >= 0], default=np.inf) / 6)
        yield Row(f"{what}: the slowest alarm for {kind}", [max(delays)], "minutes", at_most=60)


def wear(estimator: Estimator[object], machines: range) -> Iterator[Row]:
    worn = [
        observe(estimator, machine(number, JULY, 30, [("wear", 0, 30)])).drifted for number in machines[::2]
    ]
    healthy = [observe(estimator, machine(number, JULY, 30)).drifted for number in machines[1::2]]
    yield Row("Worn machines that report a drift in 30 days", [100 * float(np.mean(worn))], "%", at_least=100)
    yield Row("Healthy ones that do", [100 * float(np.mean(healthy))], "%", at_most=0)
