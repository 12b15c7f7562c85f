"""Live values give the samples that the same values give in a file."""

import json

import numpy as np
import pytest

from modewatch.offline.recordings.reader import ReadOptions, open_recording
from tests.support.bridging import CHANNELS, NOW, Desk, samples_in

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


def objects_both_ways(tmp_path, rows, rng):
    live = from_mqtt(Desk("objects"), [("plant/c1/sample", row) for row in rows], rng)
    return from_file(tmp_path / "wide.jsonl", rows), live


def jittered_both_ways(tmp_path, seed, jitter, steps):
    rng = np.random.default_rng(seed)
    slots = np.cumsum(rng.choice(steps, 400, p=[0.94, 0.03, 0.02, 0.01]))
    times = np.repeat(
        START + slots + rng.uniform(-jitter, jitter, 400).round(3), rng.choice([1, 1, 1, 2], 400)
    )
    rows = [{"time": time} | dict.fromkeys(CHANNELS, time % 97) for time in times.tolist()]
    return objects_both_ways(tmp_path, rows, rng)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("jitter", "steps"), [(0, [1, 2, 7, 500]), (0.12, [1, 2, 7, 500]), (0.35, [1, 1, 1, 500])]
)
def test_objects_with_jitter_gaps_and_repeats(tmp_path, seed, jitter, steps):
    expected, live = jittered_both_ways(tmp_path, seed, jitter, steps)
    assert len(expected) == 400
    assert live == expected


@pytest.mark.parametrize("jitter", [0.24, 0.35])
def test_more_jitter_beside_absent_objects_moves_few_and_by_one_sample(tmp_path, jitter):
    """Whether such a row is late or the next one early hangs on the phase, for which a file has more rows."""
    differing = 0
    for seed in range(25):
        pair = jittered_both_ways(tmp_path, seed, jitter, [1, 2, 7, 500])
        expected, live = ({row: time for time, row in samples.items()} for samples in pair)
        differing += sum(live.get(row) != time for row, time in expected.items())
        assert all(abs(time - expected.get(row, time)) < 1.02 for row, time in live.items())
    assert differing < 0.005 * 25 * 400


@pytest.mark.parametrize("offset", [0.1, 0.3, 0.5, 0.9])
@pytest.mark.parametrize("value", [-1, None])
def test_an_object_between_samples_pushes_out_no_real_one(tmp_path, offset, value):
    rows = [{"time": START + k} | dict.fromkeys(CHANNELS, k) for k in range(100) if k != 61]
    rows += [{"time": START + k + offset} | dict.fromkeys(CHANNELS, value) for k in (20, 40, 60)]
    rows.sort(key=lambda row: row["time"])
    desk = Desk("objects", latency=0.1)
    for row in rows:
        desk.wait(row["time"] - START + NOW - desk.now + 1e-3)
        desk.publish("plant/c1/sample", row)
    assert desk.samples() == from_file(tmp_path / "wide.jsonl", rows)
    assert desk.samples()[START + 21] == (21, 21, 21)


def test_an_object_without_readings_is_a_missing_sample_and_no_gap(tmp_path):
    rows = [{"time": START + k} | dict.fromkeys(CHANNELS, None if 20 < k < 150 else k) for k in range(200)]
    expected, live = objects_both_ways(tmp_path, rows, np.random.default_rng(0))
    assert (live, live[START + 140]) == (expected, (None, None, None))


@pytest.mark.parametrize("jitter", [0, 0.15])
@pytest.mark.parametrize("repeats", [True, False])
def test_an_outage_of_polled_tags_is_not_filled(tmp_path, jitter, repeats):
    rng = np.random.default_rng(0)
    rows = [
        {"time": time, "tag": tag, "value": 1 if repeats and tag == CHANNELS[0] else rng.normal()}
        for k in (*range(200), *range(230, 400))
        for time in [START + k + round(rng.uniform(-jitter, jitter), 3)]
        for tag in CHANNELS
    ]
    expected = from_file(tmp_path / "polled.jsonl", rows)
    assert len(expected) == 370
    assert from_mqtt(Desk("tags"), as_tags(rows), rng) == expected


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
