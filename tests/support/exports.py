"""One small recording, and ways to save it and read it back."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from modewatch.offline.recordings.reader import ReadOptions, open_recording
from modewatch_schemas.errors import InputError

START = datetime(2026, 3, 14, 11, 40, tzinfo=UTC)
PERIOD = 60.0
ROWS = 40
MOMENTS = [START + timedelta(seconds=PERIOD * row) for row in range(ROWS)]
POWER = [1200.5 + 37.25 * (row * 7 % 11) for row in range(ROWS)]
FLOW = [(row * 5 % 13 - 6) / 4 for row in range(ROWS)]
MODES = ["off"] * 15 + ["low speed"] * 25


def export(header="time,power,flow,mode", *, time="%Y-%m-%d %H:%M:%S", number=str, separator=",", end="\n"):
    """`time` is a format, or a function of the moment."""
    stamp = time if callable(time) else lambda moment: moment.strftime(time)
    rows = zip(map(stamp, MOMENTS), map(number, POWER), map(number, FLOW), MODES, strict=True)
    return "".join(line + end for line in [header.replace(",", separator), *map(separator.join, rows)])


def opened(folder, content, *, channels=None, model_period=None, label=None, modes=None, **options):
    path = folder / "export"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_recording(
        path, ReadOptions(**options), channels=channels, period=model_period, label=label, modes=modes
    )


def samples(recording, window=1000):
    """The times, each channel and the modes, as lists. A missing value is None."""
    table = {name: [] for name in ["time", *recording.channels, "mode"]}
    for part in recording.windows("asset", window):
        for name, values in part.channels.items():
            table[name] += [None if np.isnan(value) else value for value in values.tolist()]
        table["time"] += [round(part.start + row * part.period, 6) for row in range(len(values))]
        table["mode"] += part.modes or []
    return table


def assert_reads_right(folder, content, **options):
    recording = opened(folder, content, channels=["power", "flow"], label="mode", **options)
    times = [moment.timestamp() for moment in MOMENTS]
    assert samples(recording) == {"time": times, "power": POWER, "flow": FLOW, "mode": MODES}
    return recording


def refusal(folder, content, **options):
    with pytest.raises(InputError) as caught:
        opened(folder, content, **options)
    assert str(caught.value).startswith(f"{folder / 'export'}: ")
    return str(caught.value)
