"""Store and forward: a gateway uploads what it had buffered, between its live windows."""

import pytest

from tests.support.scripted import Run, scripted_watch, window

T = 1767225600
LEAK = {"name": "leak", "when": "in_mode", "mode": "leaking", "severity": "critical"}
LIVE = T + 3610


def leaking(*before, **keys):
    return Run(scripted_watch(LEAK, default_rules=True, **keys), *before)


def upload(run, live_every, first_live):
    """A healthy hour in windows of 10, with switches of its own."""
    for k, start in enumerate(range(T + 10, LIVE, 10), 1):
        run.send(window(start, "or"[k // 7 % 2] * 10))
        if k % live_every == 0:
            run.send(window(first_live + 10 * (k // live_every - 1), "l" * 10)).restart()
    return run


@pytest.mark.parametrize("timing", [{}, {"reorder": 30}, {"max_gap": 10_000}])
@pytest.mark.parametrize("seen_before", [True, False])
@pytest.mark.parametrize("live_every", [1, 100, 10**9], ids=["mixed", "100 to 1", "the link drops"])
@pytest.mark.parametrize("live_first", [1, 5])
def test_backfill_neither_moves_the_mode_nor_touches_an_alarm(live_first, live_every, seen_before, timing):
    run = leaking(*[window(T, "r" * 10)] * seen_before, timing=timing)
    run.send(*(window(LIVE + 10 * k, "l" * 10) for k in range(live_first)))
    run._add(run.monitor.flush())
    events, alarms = list(run.total.events), list(run.total.alarms)
    upload(run, live_every, LIVE + 10 * live_first)
    assert (run.total.events, run.total.alarms) == (events, alarms)
    assert [alarm.rule for alarm in run.monitor.active_alarms()] == ["leak"]
    assert run.counts["late"] == 360
    assert 350 < run.counts["backfill"] <= 360


def test_the_time_of_sending_tells_one_live_window_from_one_bad_timestamp():
    for sent_at, restarts in (LIVE + 11, ["gap"]), (T + 21, ["gap", "clock_went_back"]):
        run = Run(scripted_watch(), window(T, "r" * 10))
        run._add(run.monitor.process(window(LIVE, "r" * 10), sent_at=sent_at))
        assert run.send(window(T + 10, "o" * 10)).restarts == restarts


def test_a_clock_that_ran_ahead_is_followed_back_once_it_agrees_with_the_time_of_sending():
    run = Run(scripted_watch(), window(T, "r" * 10))
    for k in range(1, 20):
        run._add(run.monitor.process(window(T + 10 * k + 7200 * (k < 10), "r" * 10), sent_at=T + 10 * k + 11))
    assert (run.restarts, run.times[-1]) == (["gap", "clock_went_back"], T + 199)


def test_what_is_older_than_max_backfill_is_a_jump_of_the_clock():
    live = [window(T + 10 * k, "r" * 10) for k in range(3)]
    old = [window(T - 86_400 + 10 * k, "r" * 10) for k in range(5)]
    assert Run(scripted_watch(), *live, *old).restarts == []
    assert Run(scripted_watch(timing={"max_backfill": 7200}), *live, *old).restarts == ["clock_went_back"]


def stamped(run, starts, script, offset=0):
    """As a source that gives each message the time of its samples, and not that of sending."""
    for start in starts:
        run._add(run.restart().monitor.process(window(start, script), sent_at=start + offset))
    return run


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("offset", [0, 11])
@pytest.mark.parametrize("rows", [1, 10])
@pytest.mark.parametrize("live_first", [1, 3])
@pytest.mark.parametrize("live", "lr")
def test_backfill_whose_kafka_timestamps_are_as_old_as_itself_changes_nothing(
    live, live_first, rows, offset, order
):
    run = stamped(leaking(), [T, *range(LIVE, LIVE + live_first * rows, rows)], live * rows, offset)
    events, alarms = list(run.total.events), list(run.total.alarms)
    stamped(run, range(T + rows, LIVE, rows)[::order][:70], "o" * rows, offset)
    assert (run.total.events, run.total.alarms) == (events, alarms)


@pytest.mark.parametrize("gap", [500, 5000])
def test_one_live_window_is_trusted_where_backfill_would_clear_an_alarm_from_before_the_outage(gap):
    run = leaking(window(T, "l" * 10), window(T + gap, "l" * 10))
    run.restart().send(*(window(start, "r" * 10) for start in range(T + 10, T + gap, 10)))
    assert [alarm.state for alarm in run.total.alarms if alarm.rule == "leak"] == ["raised"]
    assert run.monitor.mode == "leaking"


def test_one_bad_timestamp_costs_no_window_under_an_alarm_or_with_a_kafka_timestamp_just_as_bad():
    starts = [T, T + 10, T + 90_000, T + 30, T + 40]
    for run in leaking(*(window(start, "l" * 10) for start in starts)), stamped(leaking(), starts, "r" * 10):
        assert run.times[-20:] == list(range(T + 30, T + 50))


def test_backfill_that_comes_newest_first_is_no_jump_of_the_clock():
    run = leaking(window(T, "r" * 10), window(T + 900, "r" * 10))
    run.send(*(window(start, "l" * 10) for start in range(T + 890, T, -10)))
    assert (run.restarts, run.monitor.mode, run.counts["late"]) == ([], "running", 89)
