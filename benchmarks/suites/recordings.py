"""`fit` on every labelled recording, against a Gaussian and boosted trees. All were used in development."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import polars as pl

import modewatch
from benchmarks.measure import Row
from benchmarks.reference import has_reference, script
from modewatch_schemas.model import Model

MACHINES = {
    "pump": (60, 93.0),
    "rig": (30, 84.0),
    "air_handler": (2, 98.5),
    "hydraulic": (60, 80.0),
    "sorter": (2, 91.0),
    "tennessee": (0, 95.5),
    "water_pumps": (0, None),
    "heat_pump": (2, 98.9),
    "bearing": (32, 95.5),
}
"""The samples by which an event may be early, and the accuracy to reach."""
_ATTACKS = ((297, 366), (632, 696), (867, 897), (937, 967), (1229, 1328), (1574, 1653), (1940, 1969))
_BASELINES = {"gauss": "Gaussian", "hgb": "boosted trees"}


def run(quick: bool) -> Iterator[Row]:
    if has_reference():
        for machine in list(MACHINES)[: 1 if quick else None]:
            yield from labelled(machine, baselines=not quick)
        if not quick:
            yield from wells()
            yield from healthy_alone()


def labelled(machine: str, *, baselines: bool) -> Iterator[Row]:
    (early, target), start = MACHINES[machine], time.process_time()
    model = modewatch.fit(_path(machine, "train"), label="mode").model
    seconds, test = time.process_time() - start, _read(machine, "test")
    score = _score(test, _events(model, test), early)
    notes = [f"--early {early} samples", _words(score), f"fitted in {seconds:.0f} CPU s"]
    for method in _BASELINES if baselines else ():
        other = _score(test, _baseline(machine, method), early)
        notes.append(f"{_BASELINES[method]}: {other['accuracy']:.1%}, {_words(other)}")
    yield Row(machine, [100 * score["accuracy"]], "%", at_least=target, note="; ".join(notes))
    if machine == "water_pumps":
        yield from _around_attacks(test, _reported(model, test))
    if machine == "pump":
        copies = [_with_gains(test, model.outputs, seed) for seed in range(8)]
        worst = min(_score(test, _events(model, copy), early)["accuracy"] for copy in copies)
        yield Row("pump, the worst of eight copies with gains off by 3%", [100 * worst], "%", at_least=88)


def wells() -> Iterator[Row]:
    for train, test in (("train", "test"), ("test", "train")):
        reading = modewatch.ReadOptions(asset_column="asset")
        model = modewatch.fit(_path("wells", train), label="mode", reading=reading).model
        cases = _read("wells", test).partition_by("asset", include_key=False)
        scores = [_score(case, _events(model, case), 12) for case in cases]
        accuracy = np.average([score["accuracy"] for score in scores], weights=list(map(len, cases)))
        found, switches, false = (
            sum(score[key] for score in scores) for key in ("found", "switches", "false")
        )
        note = f"--early 12 samples; {found} of {switches} found, {false} false"
        yield Row(f"wells, learned on {train}.csv", [100 * float(accuracy)], "%", at_least=95, note=note)


def healthy_alone() -> Iterator[Row]:
    for machine, name, target in (("tennessee", "test", 85), ("rig", "healthy_test", 60)):
        model, test = (
            modewatch.fit(_read(machine, "healthy").drop("mode"), modes=1).model,
            _read(machine, name),
        )
        flagged, healthy = _reported(model, test) == "unknown", test["mode"].to_numpy() == "normal"
        what = f"{machine} from healthy data: `unknown` while"
        yield Row(f"{what} faulty", [100 * flagged[~healthy].mean()], "%", at_least=target)
        yield Row(f"{what} healthy", [100 * flagged[healthy].mean()], "%", at_most=15)


def _around_attacks(test: pl.DataFrame, reported: np.ndarray) -> Iterator[Row]:
    outside = np.ones(len(test), np.bool_)
    for first, last in _ATTACKS:
        outside[first : last + 1] = False
    accuracy = np.mean((reported == test["mode"].to_numpy())[outside])
    yield Row("water_pumps, outside the attacks", [100 * float(accuracy)], "%", at_least=96)
    back = max(int(np.argmax(np.r_[reported[last:] != "unknown", True])) for _, last in _ATTACKS)
    yield Row("water_pumps, the slowest return from `unknown`", [back], "samples", at_most=24)


def _path(machine: str, name: str) -> Path:
    return Path(os.environ["MODEWATCH_REFERENCE"], "recordings", machine, f"{name}.csv")


def _read(machine: str, name: str) -> pl.DataFrame:
    return pl.read_csv(_path(machine, name), infer_schema_length=None)


def _with_gains(test: pl.DataFrame, channels: list[str], seed: int) -> pl.DataFrame:
    gains = 1 + 0.03 * np.random.default_rng(seed).normal(size=len(channels))
    return test.with_columns(pl.col(name) * gain for name, gain in zip(channels, gains, strict=True))


def _events(model: Model, test: pl.DataFrame) -> Any:
    return msgspec.to_builtins(modewatch.replay(model, test).events)


def _reported(model: Model, test: pl.DataFrame) -> np.ndarray:
    changes = [event for event in _events(model, test) if event["type"] == "mode_change"]
    times = np.array([event["identified_at"] for event in changes]) - model.sample_period / 2
    return np.array(["", *(event["mode"] for event in changes)])[np.searchsorted(times, test["time"])]


def _baseline(machine: str, method: str) -> list[Any]:
    files = _path(machine, "train"), _path(machine, "test")
    command = [sys.executable, "-B", files[0].parents[1] / "baseline.py", *files, method]
    printed = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
    return [json.loads(line) for line in printed.splitlines()]


def _score(test: pl.DataFrame, events: Any, early: int) -> Any:
    return script("score").score(test["time"], test["mode"], events, early)


def _words(score: Any) -> str:
    return "{found} of {switches} found, {false} false, delay {median_delay:g}".format(**score)
