"""Replay joins windows across short gaps. No result may show it."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from modewatch import Monitor, Watch, replay, simulate
from modewatch.offline.backtest import bridging
from modewatch.offline.recordings.reader import open_recording
from tests.support.models import machine

SAMPLES = 4000


@pytest.fixture
def gappy(tmp_path):
    """Rows absent one by one and in runs, and a logger that comes back off the grid."""
    made = simulate(machine("fan"), SAMPLES, seed=3)
    times = made.times + 0.0004 * (np.arange(SAMPLES) >= 2000)
    kept = np.random.default_rng(0).random(SAMPLES) > 0.05
    kept[500:507] = kept[900:950] = kept[1800:2000] = False
    rows = pl.DataFrame({"time": times, **made.channels, "mode": list(made.modes)}).filter(kept)
    rows.write_csv(path := tmp_path / "gappy.csv")
    return path


def test_the_events_are_those_of_a_window_for_each_run(gappy):
    watch = Watch(machine("fan"))
    monitor, recording = (
        Monitor(watch, "fan"),
        open_recording(gappy, channels=watch.channels, period=watch.period),
    )
    outcomes = [monitor.process(window) for window in recording.windows("fan", 100)]
    result = replay("fan", gappy)
    assert len(result.events) > 2
    assert result.events == [event for outcome in outcomes for event in outcome.events]
    assert result.alarms == [alarm for outcome in outcomes for alarm in outcome.alarms]
    assert len(list(bridging.bridged(recording.runs(SAMPLES), watch, watch.period, SAMPLES))) == 3


def test_the_estimates_and_figures_leave_out_the_absent_rows(gappy, monkeypatch):
    joined = replay("fan", gappy, truth="mode")
    monkeypatch.setattr(bridging, "LONGEST_BRIDGE", -1)
    apart = replay("fan", gappy, truth="mode")
    assert joined.estimates.height == joined.quality.samples
    assert_frame_equal(joined.estimates, apart.estimates, check_exact=True)
    assert joined.summary == apart.summary
    assert (joined.score.delays, joined.score.confusion) == (apart.score.delays, apart.score.confusion)
