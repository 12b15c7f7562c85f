"""`modewatch replay` of a fleet from one export: what a second core buys, and its memory.

These are wall times, since they are about cores. Run them on a machine that does nothing else.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import polars as pl

from benchmarks.measure import Row, ratios
from benchmarks.suites.replay import Used, measured
from modewatch import load_model, simulate
from modewatch.simulation.machines import machine_path

_MACHINE = "compressor"
_MONTH = 259_200
"""Samples, at one every ten seconds."""
_SPIN = [sys.executable, "-c", "for _ in range(30_000_000): pass"]


def run(quick: bool) -> Iterator[Row]:
    assets, samples, rounds = (4, 20_000, 1) if quick else (40, _MONTH, 5)
    yield Row(
        "Two processes that only compute, on two cores against one",
        [_spin(1) / _spin(2) for _ in range(rounds)],
        note="no replay can gain more on this machine",
    )
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        _write_fleet(small, assets, samples // 10)
        _write_fleet(large, assets, samples)
        for kind, model, count in (
            ("its state-space model", _MACHINE, rounds),
            ("a learned model", _learn(Path(folder)), min(rounds, 3)),
        ):
            # Once beforehand, so that no round compiles.
            _replay(1, model, small)
            small_peak = _replay(1, model, small).megabytes
            turns = [(_replay(1, model, large), _replay(2, model, large)) for _ in range(count)]
            one, two = ([used.wall_seconds for used in each] for each in zip(*turns, strict=True))
            yield Row(
                f"{assets} machines of {samples:,} samples under {kind}, on two cores against one",
                ratios(one, two),
                at_least=None if quick else 1.7,
                note=f"{median(two):.1f} s against {median(one):.1f} s",
            )
            peaks = [max(used.megabytes for used in turn) for turn in turns]
            yield Row(
                "Peak memory of the largest process, against a tenth of the rows",
                [peak / small_peak for peak in peaks],
                at_most=None if quick else 1.3,
                note=f"{median(peaks):.0f} MB against {small_peak:.0f} MB",
            )


def _write_fleet(path: Path, assets: int, samples: int) -> None:
    model = load_model(machine_path(_MACHINE))
    with path.open("wb") as file:
        for number in range(assets):
            made = simulate(model, samples, seed=number)
            rows = pl.DataFrame({"time": made.times, "machine": f"m{number:02}", **made.channels})
            rows.write_csv(file, include_header=not number, float_precision=4)


def _learn(folder: Path) -> Path:
    history, model = folder / "history.csv", folder / "learned.yaml"
    measured("simulate", _MACHINE, "--assets", "a,b,c", "--seed", 100, "-o", history)
    measured("fit", history, "--asset-column", "asset", "--label", "mode", "--inputs", "drive", "-o", model)
    return model


def _replay(cores: int, model: str | Path, path: Path) -> Used:
    with _on_cores(cores):
        return measured("replay", model, path, "--asset-column", "machine", "--events", os.devnull)


def _spin(cores: int) -> float:
    began = time.perf_counter()
    with _on_cores(cores), subprocess.Popen(_SPIN), subprocess.Popen(_SPIN):
        pass
    return time.perf_counter() - began


@contextmanager
def _on_cores(cores: int) -> Iterator[None]:
    """For the processes that start meanwhile."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
