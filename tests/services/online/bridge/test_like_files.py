"""Live values give the samples that the same values give in a file."""

import json

import numpy as np
import pytest

from modewatch.offline.recordings.reader import ReadOptions, open_recording
from tests.support.bridging import CHANNELS, Desk, samples_in

START = 1_700_000_000


def from_file(path, lines, **options):
    path.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    recording = open_recording(path, ReadOptions(**options), channels=CHANNELS, period=1.0)
    return samples_in(recording.windows("c1", 100))


def as_tags(rows):
    return [(f"plant/c1/{row['tag']}", {"time": row["time"], "value": row["value"]}) for row in rows]


def from_mqtt(desk, messages, rng):
    for message in messages:
        desk.publish(*message)
        desk.wait(rng.exponential(0.03))
    return desk.samples()


# Beyond a quarter of a period, a file's later rows can place a row better than those so far.
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("jitter", [0, 0.1, 0.24])
def test_objects_with_jitter_gaps_and_repeats(tmp_path, seed, jitter):
    rng = np.random.default_rng(seed)
    slots = np.cumsum(rng.choice([1, 2, 7, 500], 400, p=[0.94, 0.03, 0.02, 0.01]))
    times = np.repeat(
        START + slots + rng.uniform(-jitter, jitter, 400).round(3), rng.choice([1, 1, 1, 2], 400)
    )
    rows = [{"time": time} | dict.fromkeys(CHANNELS, time % 97) for time in times.tolist()]
    expected = from_file(tmp_path / "wide.jsonl", rows)
    assert len(expected) == 400
    assert from_mqtt(Desk("objects"), [("plant/c1/sample", row) for row in rows], rng) == expected


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("hold", [None, 0, 5])
@pytest.mark.parametrize("scatter", [0, 0.4])
def test_tags_that_report_on_change(tmp_path, seed, hold, scatter):
    rng, rows, time = np.random.default_rng(seed), [], START
    for step in rng.choice([1, 3, 40, 61, 62, 200], 300, p=[0.8, 0.12, 0.02, 0.02, 0.02, 0.02]).tolist():
        time += step
        for tag, share in zip((*CHANNELS, "other"), (0.02, 0.3, 0.9, 0.2), strict=True):
            if rng.random() < share or len(rows) < 4:
                value = None if rng.random() < 0.02 and len(rows) > 4 else rng.normal()
                rows.append({"time": time + round(rng.uniform(0, scatter), 3), "tag": tag, "value": value})
    rows.sort(key=lambda row: row["time"])
    expected = from_file(tmp_path / "long.jsonl", rows, hold=hold)
    assert len(expected) > 250
    assert from_mqtt(Desk("tags", hold=hold), as_tags(rows), rng) == expected


def test_polled_tags_are_not_held_once_they_have_shown_to_be_polled(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        {"time": START + k, "tag": tag, "value": value}
        for k in (*range(200), *range(230, 400))
        for tag, value in zip(CHANNELS, (k // 50, rng.normal(), rng.normal()), strict=True)
        if k < 20 or (rng.random() > 0.01 and not (tag == CHANNELS[2] and k > 380))
    ]
    expected = from_file(tmp_path / "polled.jsonl", rows)
    assert (START + 210 in expected, expected[START + 390][2]) == (False, None)
    assert from_mqtt(Desk("tags"), as_tags(rows), rng) == expected


def test_a_heartbeat_limits_the_age_of_a_value_once_it_has_come_three_times(tmp_path):
    rows = [
        {"time": START + k, "tag": tag, "value": k // 1000}
        for k in range(0, 3000, 100)
        for tag in CHANNELS
        if not (tag == CHANNELS[2] and k > 2000)
    ]
    busy = [k for k in range(3000) if k % 7 < 3 and 0 < k % 100 < 20]
    rows += [{"time": START + k, "tag": CHANNELS[0], "value": k} for k in busy]
    rows.sort(key=lambda row: row["time"])
    expected = from_file(tmp_path / "heartbeat.jsonl", rows)
    assert [expected[START + k][2] for k in (1090, 2150, 2151)] == [1, 2, None]
    samples = from_mqtt(Desk("tags"), as_tags(rows), np.random.default_rng(0))
    assert all(samples[time] == row for time, row in expected.items() if time >= START + 300)


def test_a_faster_source_is_thinned(tmp_path):
    rows = [{"time": START + k / 4} | dict.fromkeys(CHANNELS, k) for k in range(401)]
    expected = from_file(tmp_path / "fast.jsonl", rows, hold=1)
    assert expected[START + 50] == (200, 200, 200)
    messages = [("plant/c1/sample", row) for row in rows]
    assert from_mqtt(Desk("objects", hold=1), messages, np.random.default_rng(0)) == expected
