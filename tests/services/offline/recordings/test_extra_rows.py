"""Rows off the grid, markers, and values that rest."""

import numpy as np
import pytest

from modewatch.offline.recordings import limits
from tests.support.exports import opened, refusal, samples

GRID = list(range(600, 120_600, 600))


def wide(extras, cell="-1"):
    rows = sorted([*((time, str(time)) for time in GRID), *((time, cell) for time in extras)])
    return "time,x,event\n" + "".join(f"{time},{x},\n" for time, x in rows)


EXTRAS = {
    "a few events": [6160, 30_300, 60_590],
    "many events": [time + 7 * (row % 80) + 11 for row, time in enumerate(GRID[:-1:3])],
    "a quick stretch": [time for time in range(30_000, 36_000, 50) if time % 600],
    "a stretch twice as quick": list(range(30_300, 48_000, 600)),
    "more quick rows than slow ones": [time for time in range(30_000, 33_000, 10) if time % 600],
    "a quick start": [time for time in range(450, 3000, 50) if time % 600],
}


@pytest.mark.parametrize("period", [None, 600.0])
@pytest.mark.parametrize("cell", ["-1", ""])
@pytest.mark.parametrize("kind", EXTRAS)
def test_extra_rows_spoil_neither_the_period_nor_a_reading(tmp_path, kind, cell, period):
    recording = opened(tmp_path, wide(EXTRAS[kind], cell), channels=["x"], model_period=period)
    assert recording.period == 600
    assert samples(recording) == {"time": GRID, "x": GRID, "mode": []}


def test_the_nearer_row_wins_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_CELLS", 64)
    grid = list(range(0, 6000, 10))
    rows = sorted([*grid, *(time - 4 for time in grid[300::3])])
    content = "time,x\n" + "".join(f"{time},{time}\n" for time in rows)
    assert samples(opened(tmp_path, content))["x"] == grid


def test_events_without_readings_may_outnumber_the_samples(tmp_path):
    events = [time + offset for time in GRID for offset in (-170, 100, 250)]
    assert samples(opened(tmp_path, wide(events, "")))["x"] == GRID


def test_a_second_row_for_every_sample_is_refused(tmp_path):
    assert "--period" in refusal(tmp_path, wide([time + 70 for time in GRID]), model_period=600.0)


def long(**tags):
    rows = sorted((time, tag, value) for tag, own in tags.items() for time, value in own)
    return "time,tag,value\n" + "".join(f"{time},{tag},{value}\n" for time, tag, value in rows)


def noisy(times):
    return list(zip(times, np.random.default_rng(0).normal(50, 1, len(times)).tolist(), strict=True))


def stepping(times):
    return [(time, time // 50) for time in times]


TICKS = [*range(0, 1000, 10), *range(1400, 2000, 10)]


@pytest.mark.parametrize("signal", [noisy, stepping])
@pytest.mark.parametrize("marks", [[(996, 0)], [(-3, 1), (1004, 0), (1207, "stopped"), (1396, 1)]])
def test_a_marker_does_not_fill_the_outage_of_a_polled_log(tmp_path, signal, marks):
    content = long(a=signal(TICKS), b=signal(TICKS), runtime=marks)
    read = samples(opened(tmp_path, content, channels=["a", "b"]))
    assert (read["time"], read["a"]) == (TICKS, [value for _, value in signal(TICKS)])


def test_a_set_point_holds_beside_polled_tags_and_a_dead_sensor_does_not(tmp_path):
    content = long(a=stepping(TICKS), dead=stepping(TICKS[:40]), target=[(0, 5), (1500, 6)])
    read = samples(opened(tmp_path, content))
    assert read["target"] == [5 if time < 1500 else 6 for time in TICKS]
    assert read["dead"][39:] == [7, *[None] * 120]


CHANGES = [time for time in range(400) if time % 3]


@pytest.mark.parametrize("rest", [0, 16])
def test_a_value_rests_for_as_long_as_other_tags_go_on(tmp_path, rest):
    power = [*noisy(range(1, 100)), (100, rest), *noisy(range(300, 400))]
    content = long(power=power, heat=noisy(CHANGES), dead=noisy(range(1, 150)))
    read = samples(opened(tmp_path, content))
    assert read["power"][99:299] == [rest] * 200
    assert read["dead"][210:] == [None] * 189


def test_no_value_outlasts_a_silence_of_the_whole_machine(tmp_path):
    times = [time for time in CHANGES if not 100 < time < 300]
    read = samples(opened(tmp_path, long(heat=noisy(times), target=[(1, 5), (350, 6)])))
    held = dict(zip(read["time"], read["target"], strict=True))
    assert (held[160], 161 in held, held[301], held[398]) == (5, False, None, 6)
