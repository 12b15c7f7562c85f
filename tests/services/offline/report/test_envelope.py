import numpy as np
import pytest

from modewatch.offline.report import envelope
from modewatch.offline.report.envelope import CLOSE_UP, Envelope

SAMPLES, POINTS = 50_000, 500


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(envelope, "_CELLS_AT_ONCE", 5000)


def thinned(times, values, marks=(), window=777):
    thinner = Envelope(len(times), POINTS, 1.0, 0.0)
    for first in range(0, len(times), window):
        for mark in marks:
            if first <= mark + 200 < first + window:
                thinner.mark(mark, mark)
        thinner.add(np.array([times, values], float)[:, first : first + window])
    times, (lows,), (highs,) = thinner.finish()
    assert (np.diff(times) > 0).all()
    return thinner, times, lows, highs


def test_every_spike_stays_where_it_was():
    values = np.zeros(SAMPLES)
    spikes = {0: 5, 12_345: -7, 30_001: 1e6, SAMPLES - 1: 2}
    values[list(spikes)] = list(spikes.values())
    values[[12_344, 30_002]] = np.nan, np.inf
    thinner, times, lows, highs = thinned(np.arange(SAMPLES), values)
    assert len(times) < 1.1 * POINTS
    assert (lows + highs)[lows != highs].tolist() == list(spikes.values())
    assert times[lows != highs] == pytest.approx(list(spikes), abs=thinner.stride / 2)


def test_a_gap_breaks_the_line():
    _, times, lows, _ = thinned(np.r_[:20_001, 90_000:120_000], np.ones(50_001))
    (blank,) = times[np.isnan(lows)]
    assert 20_000 < blank < 90_000


def test_samples_round_a_mark_are_kept_although_it_comes_late():
    thinner, times, lows, highs = thinned(np.arange(SAMPLES), np.arange(SAMPLES), [3100, 25_000])
    for mark in (3100, 25_000):
        assert set(range(mark - CLOSE_UP, mark + CLOSE_UP - 1)) <= set(times[lows == highs])
    assert thinner.has_every_close_up


def test_marks_cannot_swell_the_page():
    thinner, times, _, _ = thinned(np.arange(SAMPLES), np.arange(SAMPLES), range(0, SAMPLES, 150))
    assert len(times) < 2.3 * POINTS
    assert not thinner.has_every_close_up
