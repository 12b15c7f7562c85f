"""Teach a model one more mode: on the reference fleet across seasons, and on the reference recordings."""

import os
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

import modewatch
from benchmarks.measure import Row
from benchmarks.reference import has_reference
from benchmarks.suites.learned_fleet import JANUARY, JULY, machine, observe
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.learned import LearnedModel

_FAULTS = ("inlet_stuck", "no_blowdown")
_HELD_OUT = {"heat_pump": "high", "tennessee": "fault_4", "sorter": "state_5"}
_FORMS: dict[str, Callable[[pl.DataFrame, str], pl.DataFrame]] = {
    "only the fault labelled": lambda rows, mode: rows.with_columns(
        truth=pl.when(pl.col("truth") == mode).then("truth")
    ),
    "the fault alone": lambda rows, mode: rows.filter(truth=mode),
}


def run(quick: bool) -> Iterator[Row]:
    if not has_reference():
        return
    days, machines = (2, range(10, 11)) if quick else (7, range(10, 22))
    training = [machine(number, JANUARY, days) for number in (1, 2, 3)]
    old = modewatch.fit(*training, label="truth", inputs=["ambient_temp"]).model
    for form, fault in list(zip(_FORMS, _FAULTS, strict=True))[: 1 if quick else None]:
        examples = [_FORMS[form](machine(n, JULY, 2, [(fault, 1.4, 1.6)]), fault) for n in (4, 5, 6)]
        new = modewatch.fit(*examples, label="truth", from_model=old).model
        yield from _on_the_fleet(f"{fault}, {form}", fault, old, new, machines)
    for name, mode in {} if quick else _HELD_OUT.items():
        yield from taught_back(name, mode)


def _on_the_fleet(
    what: str, fault: str, old: LearnedModel, new: LearnedModel, machines: range
) -> Iterator[Row]:
    estimator, other = create_estimator(new), next(name for name in _FAULTS if name != fault)
    healthy = [observe(estimator, _days(n, season, None)) for n in machines for season in (JANUARY, JULY)]
    false = sum(len(one.alarms) + one.drifted + one.flagged for one in healthy)
    yield Row(f"{what}: false alarms", [false], f"in {3 * len(healthy)} machine-days", at_most=0)
    named = min(observe(estimator, _days(n, JANUARY, fault)).named for n in machines)
    yield Row(f"{what}: named in January, on the worst machine", [100 * named], "%", at_least=90)
    for title, model, mode in ("before", old, "unknown"), ("after", new, "unknown"), ("after", new, fault):
        shares = [_shares(model, _days(n, JANUARY, other), other, mode)[0] for n in machines]
        yield Row(f"{what}: {other} is called {mode}, {title}", [100 * float(np.mean(shares))], "%")


def taught_back(name: str, mode: str) -> Iterator[Row]:
    """The first model has no samples of that mode, and the lesson has no labels of the others."""
    folder = Path(os.environ["MODEWATCH_REFERENCE"], "recordings", name)
    train, test = (
        pl.read_csv(folder / file, infer_schema_length=None).rename({"mode": "truth"})
        for file in ("train.csv", "test.csv")
    )
    old = modewatch.fit(train.filter(pl.col("truth") != mode), label="truth").model
    models = {"before": old} | {
        form: modewatch.fit(cut(train, mode), label="truth", from_model=old).model
        for form, cut in _FORMS.items()
    }
    for title, model in models.items():
        named, others = _shares(model, test, mode, mode)
        yield Row(f"{name}, {title}: {mode} is named", [100 * named], "%")
        yield Row(f"{name}, {title}: the other modes are right", [100 * others], "%")


@cache
def _days(number: int, season: int, fault: str | None) -> pl.DataFrame:
    return machine(number, season, 3, [(fault, 2.4, 2.6)] if fault else [])


def _shares(model: LearnedModel, rows: pl.DataFrame, true: str, reported: str) -> Floats:
    """Of the samples of a true mode that are reported so, and of the other samples that are right."""
    u, y = np.split(rows[[*model.inputs, *model.outputs]].to_numpy(), [len(model.inputs)], axis=1)
    said = np.array([*model.modes, "", "unknown"])[create_estimator(model).start().process(u, y)[1].mode]
    truth = rows["truth"].to_numpy()
    return np.array([np.mean(said[truth == true] == reported), np.mean((said == truth)[truth != true])])
