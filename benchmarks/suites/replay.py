"""What `modewatch replay` adds to reading a file and running the estimator, and whether its memory grows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.measure import Row, cpu_seconds, ratios
from modewatch import Watch, load_model
from modewatch.simulation.machines import machine_path

_MACHINE = "fan"
_BLOCK = 25_000
"""The estimator alone runs on blocks that stay in the processor's cache, where it is quickest."""
_LAUNCH = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "modewatch", *sys.argv[1:]], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""
"""A child's peak memory starts at its parent's, so a small process stands between."""


class Used(NamedTuple):
    seconds: float
    megabytes: float
    wall_seconds: float


def run(quick: bool) -> Iterator[Row]:
    rows, rounds = (200_000, 1) if quick else (10_000_000, 3)
    watch = Watch(load_model(machine_path(_MACHINE)))
    with tempfile.TemporaryDirectory() as folder:
        small, large, report = (Path(folder, name) for name in ("small.csv", "large.csv", "report.html"))
        for path, count in ((small, rows // 10), (large, rows)):
            measured("simulate", _MACHINE, "--samples", count, "-o", path)
        # Once beforehand, so that no round compiles.
        _read_and_estimate(watch, small)
        turns = [(_read_and_estimate(watch, large), _replay(large), _replay(small)) for _ in range(rounds)]
        with_report = _replay(small, "--report", report)
        report_size = report.stat().st_size / 1e6

    floors, larges, smalls = zip(*turns, strict=True)
    read, estimate = np.median(floors, axis=0)
    seconds, megabytes, _ = zip(*larges, strict=True)
    small_seconds, small_megabytes, _ = zip(*smalls, strict=True)
    yield Row(
        f"`replay` of {rows:,} CSV rows, start-up included, against polars plus the estimator",
        ratios(seconds, [sum(floor) for floor in floors]),
        at_most=None if quick else 2,
        note=f"{np.median(seconds):.1f} s of CPU against {read:.1f} s and {estimate:.1f} s",
    )
    yield Row(
        "Peak memory at ten times the rows",
        ratios(megabytes, small_megabytes),
        at_most=None if quick else 1.3,
        note=f"{np.median(megabytes):.0f} MB against {np.median(small_megabytes):.0f} MB",
    )
    yield Row(
        f"`replay` of {rows // 10:,} rows with `--report`, against without",
        [with_report.seconds / plain for plain in small_seconds],
        note=f"the page has {report_size:.1f} MB",
    )


def _read_and_estimate(watch: Watch, path: Path) -> tuple[float, float]:
    """The CPU seconds of each."""
    tables: list[pl.DataFrame] = []
    reading = cpu_seconds(lambda: tables.append(pl.read_csv(path)))
    u, y = (tables[0][names].to_numpy(order="c") for names in (watch.model.inputs, watch.model.outputs))
    observer = watch.estimator.start()

    def estimate() -> None:
        for first in range(0, len(y), _BLOCK):
            observer.process(u[first : first + _BLOCK], y[first : first + _BLOCK])

    return reading, cpu_seconds(estimate)


def _replay(path: Path, *flags: object) -> Used:
    return measured("replay", _MACHINE, path, "--events", os.devnull, *flags)


def measured(*arguments: object) -> Used:
    began = time.perf_counter()
    seconds, peak = subprocess.check_output([sys.executable, "-c", _LAUNCH, *map(str, arguments)]).split()
    return Used(float(seconds), float(peak) / 1e6, time.perf_counter() - began)
