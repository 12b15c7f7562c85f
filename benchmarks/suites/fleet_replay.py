"""`modewatch replay` of a fleet from one export: what a second core buys, its memory, and its report's size.

These are wall times, since they are about cores. Run them on a machine that does nothing else.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Row, ratios
from benchmarks.suites.replay import measured
from modewatch import load_model, simulate
from modewatch.simulation.machines import machine_path

_MACHINE = "compressor"
_MONTH = 259_200
"""Samples, at one every ten seconds."""


def run(quick: bool) -> Iterator[Row]:
    assets, samples, rounds = (4, 20_000, 1) if quick else (40, _MONTH, 3)
    with tempfile.TemporaryDirectory() as folder:
        small, large, report = (Path(folder, name) for name in ("small.csv", "large.csv", "report.html"))
        _write_fleet(small, assets, samples // 4)
        _write_fleet(large, assets, samples)
        # This also compiles, so that no round does.
        small_peak = measured(*_replay(small), "--jobs", 1).megabytes
        large_peak = measured(*_replay(large), "--jobs", 1, "--report", report).megabytes
        size = report.stat().st_size / 1e6
        turns = [(_seconds_on(1, large), _seconds_on(2, large)) for _ in range(rounds)]
    one, two = zip(*turns, strict=True)
    yield Row(
        f"{assets} machines of {samples:,} samples on two cores, against one",
        ratios(one, two),
        at_least=None if quick else 1.7,
        note=f"{np.median(two):.1f} s against {np.median(one):.1f} s; the report has {size:.1f} MB",
    )
    yield Row(
        "Peak memory with the report, against a quarter of the rows without",
        [large_peak / small_peak],
        at_most=None if quick else 1.3,
        note=f"{large_peak:.0f} MB against {small_peak:.0f} MB",
    )


def _write_fleet(path: Path, assets: int, samples: int) -> None:
    model = load_model(machine_path(_MACHINE))
    with path.open("wb") as file:
        for number in range(assets):
            made = simulate(model, samples, seed=number)
            rows = pl.DataFrame({"time": made.times, "machine": f"m{number:02}", **made.channels})
            rows.write_csv(file, include_header=not number, float_precision=4)


def _replay(path: Path) -> list[str]:
    return ["replay", _MACHINE, str(path), "--asset-column", "machine", "--events", os.devnull]


def _seconds_on(cores: int, path: Path) -> float:
    allowed, began = sorted(os.sched_getaffinity(0))[:cores], time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "modewatch", *_replay(path)],
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - began
