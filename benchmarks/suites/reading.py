"""Reading a fleet's export, against a plain scan by polars, and whether memory grows with its length."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Row

_ASSETS, _CHANNELS, _PERIOD = 40, 5, 10
_READ = """
import sys, time
from pathlib import Path
from modewatch.offline.recordings.reader import ReadOptions, open_recordings
import polars as pl

path, long = sys.argv[1], sys.argv[2] == "long"
start = time.process_time()
options = ReadOptions(asset_pattern="Site/{asset}/{channel}") if long else ReadOptions(asset_column="asset")
samples = sum(each.quality.samples for each in open_recordings(path, options))
ours = time.process_time() - start
peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
start = time.process_time()
pl.scan_csv(path, try_parse_dates=True).select(pl.all().max()).collect(engine="streaming")
print(ours, time.process_time() - start, int(peak) / 1e3, samples)
"""


def run(quick: bool) -> Iterator[Row]:
    """Peak memory is read from /proc, so this needs Linux."""
    hours = 10 if quick else 30 * 24
    for shape in ("wide", "long"):
        (_, _, small, _), (ours, floor, large, samples) = (
            _measure(shape, each) for each in (hours // 10, hours)
        )
        assert samples == _ASSETS * hours * 3600 // _PERIOD
        what = f"{_ASSETS} machines for {hours} h, {shape} and mixed"
        yield Row(
            f"{what}, against polars finding the types itself",
            [ours / floor],
            note=f"{ours:.1f} s of CPU against {floor:.1f} s",
        )
        yield Row(
            f"{what}: peak memory against a tenth of the rows",
            [large / small],
            at_most=None if quick else 1.3,
            note=f"{large:.0f} MB against {small:.0f} MB",
        )


def _measure(shape: str, hours: int) -> list[float]:
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        with Path(file.name).open("wb") as export:
            for hour in range(hours):
                _hour(hour, long=shape == "long").write_csv(export, include_header=not hour)
        return list(
            map(float, subprocess.check_output([sys.executable, "-c", _READ, file.name, shape]).split())
        )


def _hour(hour: int, *, long: bool) -> pl.DataFrame:
    seconds = 1_783_296_000 + 3600 * hour + np.arange(0, 3600, _PERIOD)
    times = pl.from_epoch(pl.Series("time", seconds)).dt.strftime("%Y-%m-%dT%H:%M:%SZ").to_frame()
    names = [f"sensor_{channel}" for channel in range(_CHANNELS)]
    assets = [f"c{asset:02}" for asset in range(_ASSETS)]
    keys = (
        {"tag": [f"Site/{asset}/{name}" for asset in assets for name in names]} if long else {"asset": assets}
    )
    rows, random = times.join(pl.DataFrame(keys), how="cross"), np.random.default_rng(hour)
    values = {name: random.normal(50, 5, rows.height).round(2) for name in (["value"] if long else names)}
    return rows.with_columns(**values)
