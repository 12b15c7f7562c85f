"""How windows fit into an asset's time. The machine has a sample every second."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modewatch_schemas import limits
from tests.support.scripted import Run, scripted_watch, window

T = 1767225600


def send(starts, rows=10, **timing):
    return Run(scripted_watch(timing=timing), *(window(T + start, "r" * rows) for start in starts))


def used(run):
    return [round(time - T) for time in run.times]


@pytest.mark.parametrize(
    ("starts", "samples", "counts"),
    [
        ([0, 10, 20], range(30), {}),
        ([0, 10, 10, 0, 20], range(30), {"repeated": 2}),
        ([0, 6, 16], range(26), {"overlapping": 1}),
        ([0, 10.7, 19.3, 30], range(40), {"jittered": 2}),
        ([0, 10.3, 9.8], range(20), {"jittered": 1, "repeated": 1}),
        ([0, 11], [*range(10), *range(11, 21)], {"gaps": 1, "gap_samples": 1}),
        ([0, 20, 10, 30], [*range(10), *range(20, 40)], {"gaps": 1, "gap_samples": 10, "late": 1}),
        ([0, 1010], [*range(10), *range(1010, 1020)], {"gaps": 1, "gap_samples": 1000}),
        ([0, 1011], [*range(10), *range(1011, 1021)], {"gaps": 1, "restarts": 1}),
    ],
)
def test_each_window_is_counted_for_what_it_was(starts, samples, counts):
    run = send(starts)
    applied = len(starts) - counts.get("repeated", 0) - counts.get("late", 0)
    assert used(run) == list(samples)
    assert run.counts == counts | {"applied": applied, "samples": len(samples)}


def test_missing_and_infinite_values_are_counted():
    run = Run(scripted_watch(), window(0, "r.rr", [0, 0, np.nan, np.inf]), window(4, "rr", [1e308, 1e308]))
    assert run.counts["missing_values"] == 4


def test_an_empty_window_changes_nothing():
    run = send([0])
    before = run.monitor.snapshot()
    assert run.send(window(T + 1e6, "")).monitor.snapshot() == before


def test_a_wider_jitter_is_a_setting_but_never_swallows_a_neighbour():
    assert send([0, 13, 18], jitter=4).counts == {"applied": 3, "samples": 30, "jittered": 2}
    assert send([0, 10, 10], jitter=60).counts["repeated"] == 1


def test_a_jittered_sample_that_comes_twice_is_not_taken_for_the_next():
    assert send([0, 1.4, 1.4, 2.3], rows=1).counts == {
        "applied": 3,
        "samples": 3,
        "jittered": 2,
        "repeated": 1,
    }


def test_a_clock_that_drifts_slips_a_sample_and_stays_in_step():
    run = send(np.arange(1000) * 10.02)
    assert run.counts["gap_samples"] == 20
    assert abs(run.times[-10] - T - 999 * 10.02) < 1
    assert run.restarts == []


def test_a_short_gap_is_the_same_as_empty_samples():
    watch, before, after = scripted_watch(), window(0, "orr"), window(9, "llo")
    gap, empty = Run(watch, before, after), Run(watch, before, window(3, "......"), after)
    assert gap.total.events == empty.total.events
    assert gap.total.alarms == empty.total.alarms


def test_a_long_gap_is_not_stepped_through_and_repeats_no_mode():
    run = Run(scripted_watch(), window(0, "rr"), window(limits.TIME_SECONDS - 9, "rrl"))
    assert [event.mode for event in run.total.events if hasattr(event, "mode")] == ["running", "leaking"]
    assert run.restarts == ["gap"]


def test_times_3_5_4_are_put_in_order_within_the_bound():
    run = send([3, 5, 4], rows=1, reorder=2)
    assert used(run) == [3, 4, 5]
    assert run.counts == {"applied": 3, "samples": 3, "reordered": 1}


def test_what_is_later_than_the_bound_is_counted_and_revises_nothing():
    run = send([3, 5, 6, 7, 4, 9, 9, 3], rows=1, reorder=2)
    assert used(run) == [3, 5, 6, 7]
    assert run.counts == {"applied": 4, "samples": 4, "gaps": 1, "gap_samples": 1, "late": 1, "repeated": 2}


def test_only_windows_after_a_hole_wait_and_a_flush_releases_them():
    run = send([0, 10, 30], reorder=100).restart()
    assert (used(run), run.monitor.is_waiting) == (list(range(20)), True)
    assert run.monitor.flush().counts.samples == 10
    assert not run.monitor.is_waiting


def test_waiting_windows_never_outgrow_a_checkpoint():
    run = send([0], reorder=1e9, max_gap=100_000)
    for start in range(20, 100_000, 10_000):
        assert len(run.send(window(T + start, "r" * 10_000)).monitor.snapshot()) < limits.SNAPSHOT_BYTES
    assert len(run.times) > 10


@given(st.integers(0, 2**32), st.integers(1, 7))
def test_shuffled_repeated_and_jittered_windows_give_the_findings_of_clean_ones(seed, rows):
    rng, watch = np.random.default_rng(seed), scripted_watch(timing={"reorder": 5 * rows})
    script = "".join(np.repeat(rng.choice(list("orl?"), 30), rows)[rng.permutation(30 * rows)])
    order = np.r_[0, rng.permutation(np.r_[1:30, rng.integers(1, 30, 8)])]
    order[1:] = order[1:][np.argsort(order[1:] + rng.uniform(0, 4, len(order) - 1))]
    messy = Run(watch)
    for k in order.tolist():
        jitter = rng.uniform(-0.2, 0.2) * min(rows, 2) if k else 0
        messy.send(window(T + k * rows + jitter, script[k * rows : (k + 1) * rows])).restart()
    clean = Run(watch, window(T, script))
    assert messy.total.events == clean.total.events
    assert messy.total.alarms == clean.total.alarms
    assert (messy.times, messy.counts["repeated"]) == (clean.times, 8)


@pytest.mark.parametrize("reorder", [0, 50])
@pytest.mark.parametrize("rows", [1, 10])
@pytest.mark.parametrize("error", [1e4, 9e10, -1e4, -T])
@pytest.mark.parametrize("position", [0, 1, 2, 5, 6, 7])
def test_one_bad_timestamp_costs_no_good_window(position, error, rows, reorder):
    good = [k * rows + (k >= 5) * 100_000 for k in range(12)]
    starts = [start + error * (k == position) for k, start in enumerate(good)]
    run = send(starts, rows, reorder=reorder)
    run.total.tracks += run.monitor.flush().tracks
    assert set(good) - {good[position]} <= set(used(run))


def test_the_same_bad_timestamp_again_and_again_costs_no_good_window():
    starts = [1e9 if k % 3 == 2 else 10 * k for k in range(30)]
    assert set(starts) <= set(used(send(starts)))


def test_a_timestamp_a_little_ahead_costs_two_windows():
    run = send([0, 500, 20, 30, 40, 50])
    assert used(run)[-20:] == list(range(40, 60))
    assert (run.counts["late"], run.restarts) == (2, ["clock_went_back"])


def test_a_clock_that_was_far_ahead_for_long_is_followed_back():
    ahead = [1e8 + 11 * k for k in range(50)]
    run = send([0, *ahead, 600, 610, 620, 630])
    assert used(run)[-20:] == list(range(620, 640))


def test_a_clock_that_is_reset_is_followed():
    run = send([*range(0, 500, 11), *(-T + 10 * k for k in range(4))])
    assert run.times[-20:] == list(range(20, 40))


def test_a_recording_that_is_sent_twice_is_used_once():
    starts = np.cumsum([0, *[10, 15, 5000] * 12]).tolist()
    run = send(starts * 2)
    assert (run.counts["applied"], run.counts["repeated"]) == (len(starts), len(starts))


def test_live_data_wins_over_a_backlog_that_is_mixed_into_it():
    live, backlog = range(100_000, 100_500, 10), range(10, 510, 10)
    run = send([0, *(start for pair in zip(live, backlog, strict=True) for start in pair)])
    assert set(live) <= set(used(run))
    assert run.restarts == ["gap", "clock_went_back", "gap"]


def test_estimates_are_due_by_the_samples_index():
    run = Run(scripted_watch(estimate_interval=4), window(0, "rrr", [1, 2, 3]), window(3, "rrrrr."))
    assert [(e.time, e.state["level"], e.interval) for e in run.total.estimates()] == [
        (0, 1, "statistical"),
        (4, 0, "statistical"),
        (8, None, "none"),
    ]
