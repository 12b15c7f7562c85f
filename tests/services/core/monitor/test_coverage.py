"""An asset that is not really watched says so, and says why."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modewatch import Monitor, Watch, Window, simulate
from modewatch_schemas.event import Unwatched
from tests.support.models import machine
from tests.support.scripted import FROZEN, Run, Scripted, scripted_model, scripted_watch, window

T = 1767225600


def lapses(run):
    found = [event for event in run.total.events if isinstance(event, Unwatched)]
    return [(each.cause, each.since - T, each.until and each.until - T) for each in found]


def blind(run):
    return [alarm for alarm in run.total.alarms if alarm.rule == "blind"]


@pytest.mark.parametrize("every", [5, 100, 2000])
def test_a_source_far_slower_than_the_model_raises_one_warning_that_names_the_cause(every):
    run = Run(scripted_watch(), *(window(T + k * every, "r") for k in range(200)))
    [alarm] = blind(run)
    assert (alarm.severity, run.monitor.blind_cause) == ("warning", "sparse")
    assert "a reading comes only about every" in alarm.summary
    assert alarm.summary.endswith("and its model needs one every 1 s.")
    assert run.monitor.watched_seconds == 200
    run.send(window(T + 200 * every, "r" * 200))
    assert [alarm.state for alarm in blind(run)] == ["raised", "cleared"]


def test_telegraf_at_one_second_against_a_model_at_ten_milliseconds():
    model = machine("compressor")
    monitor, channels = Monitor(Watch(model), "a"), simulate(model, 20_000).channels
    for row in range(0, 20_000, 100):
        sample = {name: values[row : row + 1] for name, values in channels.items()}
        monitor.process(Window("a", T + row * 0.01, 0.01, sample))
    [alarm] = [alarm for alarm in monitor.active_alarms() if alarm.rule == "blind"]
    assert "about every 1 s, and its model needs one every 10 ms" in alarm.summary


@pytest.mark.parametrize("script", ["r." * 900, "rr..." * 400, "r" * 50 + "." * 900 + "r" * 200])
def test_holes_that_leave_enough_to_judge_and_one_long_outage_are_not_blindness(script):
    assert blind(Run(scripted_watch(), window(T, script))) == []


def test_frozen_sensors_blind_an_asset_only_when_all_are():
    class OneSensor(Scripted):
        def advance(self, memory, block, estimates):
            findings = super().advance(memory, block, estimates)
            both = [type(f)(f.index, 0, f.state, f.since) for f in findings if hasattr(f, "channel")]
            return sorted(findings + both, key=lambda finding: finding.index)

    frozen = window(T, "r" * 500, [FROZEN] * 500)
    assert blind(Run(scripted_watch(), frozen)) == []
    [alarm] = blind(Run(Watch(scripted_model(), OneSensor), frozen))
    assert "all its sensors are frozen or dead" in alarm.summary


def test_a_mode_that_is_never_told_is_blindness():
    undecided = Window("pump", T, 1.0, {"code": np.full(300, -2.0), "gauge": np.zeros(300)})
    run = Run(scripted_watch(), undecided, window(T + 300, "r" * 150))
    assert lapses(run) == [("undecided", 0, None), ("undecided", 0, 299)]
    assert [(alarm.state, alarm.time - T) for alarm in blind(run)] == [("raised", 199), ("cleared", 399)]


@pytest.mark.parametrize("known", [True, False])
def test_an_asset_whose_messages_are_all_rejected_is_blind_for_that_reason(known):
    run = Run(scripted_watch(), *[window(T, "rrr")] * known)
    for sent_at in range(T + 10, T + 200, 10):
        run._add(run.restart().monitor.refuse(sent_at, "the window lacks 'gauge'"))
        assert len(blind(run)) == (sent_at >= T + 70)
    assert blind(run)[0].summary.endswith("its messages are rejected: the window lacks 'gauge'.")
    run.send(window(T + 200, "rrr"))
    assert ([alarm.state for alarm in blind(run)], run.monitor.blind_cause) == (["raised", "cleared"], None)


def test_rejections_between_good_windows_are_not_blindness():
    run = Run(scripted_watch())
    for start in range(T, T + 500, 50):
        run._add(run.send(window(start, "r" * 50)).monitor.refuse(start + 50, "junk"))
    assert blind(run) == []


def test_an_asset_whose_clock_went_back_into_used_time_is_blind():
    run = Run(scripted_watch(), window(T, "r" * 5000))
    for k in range(70):
        run._add(run.monitor.process(window(T + 10 * k, "r" * 10), sent_at=T + 5000 + 10 * k))
    assert "check its clock" in blind(run)[0].summary


@pytest.mark.parametrize(("absent", "expected"), [(59, []), (60, [None, 63]), (5000, [None, 5003])])
def test_an_outage_gives_the_same_events_as_a_gap_as_empty_samples_and_by_the_clock(absent, expected):
    before, after = window(T, "rrr"), window(T + 3 + absent, "rr")
    gap = Run(scripted_watch(), before, after)
    empty = Run(scripted_watch(), before, window(T + 3, "." * absent), after)
    ticked = Run(scripted_watch(), before).tick(absent).restart().send(after)
    assert lapses(gap) == [("no_data", 3, until) for until in expected]
    unwatched = [[e for e in run.total.events if isinstance(e, Unwatched)] for run in (gap, empty, ticked)]
    assert unwatched[0] == unwatched[1] == unwatched[2]


def test_an_expected_asset_that_never_sent_falls_silent_and_recovers():
    run = Run(scripted_watch())
    run.monitor.expect(T)
    assert run.restart().monitor.quiet_limit == 60
    assert run.tick(60).send(window(T + 500, "rr")).alarms == [("raised", T + 59), ("cleared", T + 500)]
    assert run.restarts == []


@given(st.integers(0, 2**32))
def test_the_cut_of_the_stream_and_restarts_change_nothing(seed):
    rng = np.random.default_rng(seed)
    codes = np.concatenate(
        [
            np.where(rng.random(n) < rng.choice([0, 0.1, 0.5, 1]), rng.choice([1.0, 1.0, -2.0]), np.nan)
            for n in rng.integers(1, 300, 12)
        ]
    )
    codes[0] = 1

    def part(first, end):
        return Window("pump", T + first, 1.0, {"code": codes[first:end], "gauge": 0 * codes[first:end]})

    watch, cuts = (
        scripted_watch(estimate_interval=7),
        sorted({0, len(codes), *rng.integers(0, len(codes), 90)}),
    )
    whole, cut = Run(watch, part(0, None)), Run(watch)
    for first, end in itertools.pairwise(cuts):
        cut.send(part(int(first), end)).restart()
    assert (cut.total.events, cut.total.alarms) == (whole.total.events, whole.total.alarms)
    assert list(cut.total.estimates()) == list(whole.total.estimates())
    assert cut.monitor.watched_seconds == whole.total.counts.judged == np.sum(codes == 1)


def test_a_slow_source_that_never_hits_a_due_sample_still_gives_estimates():
    run = Run(scripted_watch(), window(T, "r"), *(window(T + 3 + 10 * k, "r", [k]) for k in range(4)))
    estimates = list(run.total.estimates())
    assert [(each.time - T, each.watched) for each in estimates] == [(0, 1), (13, 3), (23, 4), (33, 5)]
    assert estimates[-1].readings == {"code": 1, "gauge": 3}


def test_rejections_between_long_windows_are_not_blindness():
    run = Run(scripted_watch())
    for start in range(T, T + 3000, 300):
        run.send(window(start, "r" * 300))
        for sent_at in range(start + 300, start + 600, 10):
            run._add(run.monitor.refuse(sent_at, "junk"))
    assert blind(run) == []
    assert run.monitor.refuse(T + 3900, "junk").alarms[0].rule == "blind"


@pytest.mark.parametrize("by_the_clock", [True, False])
def test_an_asset_whose_messages_are_rejected_stays_blind_under_changed_labels(by_the_clock):
    run = Run(scripted_watch(), window(T, "rrr"))
    for sent_at in T + 10, T + 100:
        run._add(run.monitor.refuse(sent_at, "junk"))
    run._add(run.monitor.swap(scripted_watch(labels={"site": "north"})))
    run._add(run.monitor.tick(1) if by_the_clock else run.monitor.refuse(T + 110, "junk"))
    assert [alarm.state for alarm in blind(run)] == ["raised", "cleared", "raised"]
    assert [alarm.labels for alarm in run.monitor.active_alarms()] == [{"site": "north"}]
