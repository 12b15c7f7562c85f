"""`modewatch replay` of a fleet from one export: what a second core buys, and its memory.

These are wall times, since they are about cores. Run them on a machine that does nothing else.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.measure import Row
from benchmarks.suites.replay import Used, measured
from modewatch import load_model, simulate
from modewatch.simulation.machines import machine_path

_MACHINE = "compressor"
_MONTH = 259_200
"""Samples, at one every ten seconds."""


def run(quick: bool) -> Iterator[Row]:
    assets, samples = (4, 20_000) if quick else (40, _MONTH)
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        _write_fleet(small, assets, samples // 10)
        _write_fleet(large, assets, samples)
        # This also compiles, so that the others do not.
        small_peak = _on_cores(1, small).megabytes
        one, two = _on_cores(1, large), _on_cores(2, large)
    yield Row(
        f"{assets} machines of {samples:,} samples on two cores, against one",
        [one.wall_seconds / two.wall_seconds],
        at_least=None if quick else 1.7,
        note=f"{two.wall_seconds:.1f} s against {one.wall_seconds:.1f} s",
    )
    yield Row(
        "Peak memory of the largest process, against a tenth of the rows",
        [max(one.megabytes, two.megabytes) / small_peak],
        at_most=None if quick else 1.3,
        note=f"{one.megabytes:.0f} and {two.megabytes:.0f} MB on one and two, against {small_peak:.0f} MB",
    )


def _write_fleet(path: Path, assets: int, samples: int) -> None:
    model = load_model(machine_path(_MACHINE))
    with path.open("wb") as file:
        for number in range(assets):
            made = simulate(model, samples, seed=number)
            rows = pl.DataFrame({"time": made.times, "machine": f"m{number:02}", **made.channels})
            rows.write_csv(file, include_header=not number, float_precision=4)


def _on_cores(cores: int, path: Path) -> Used:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        return measured("replay", _MACHINE, path, "--asset-column", "machine", "--events", os.devnull)
    finally:
        os.sched_setaffinity(0, allowed)
