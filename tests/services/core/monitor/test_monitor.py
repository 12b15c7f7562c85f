"""The monitor on a real estimator, and the windows that it refuses."""

from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch import InputError, Monitor, Watch, Window, simulate
from modewatch.simulation.conditions import Conditions
from modewatch_schemas.rules import Limit, SensorFault, TooManySwitches, TooShort, Transition
from modewatch_schemas.window import decode_window
from tests.support.models import machine
from tests.support.scripted import Run, scripted_watch, window

GOOD = window(2, "rr")


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (replace(GOOD, period=0.5), "a sample every 0.5 s, and the model scripted needs one every 1 s"),
        (replace(GOOD, period=np.nan), "a sample every nan s"),
        (replace(GOOD, start=np.nan), "start is nan"),
        (replace(GOOD, start=1767225600000.0), "no time in seconds"),
        (replace(GOOD, channels={"code": np.ones(2)}), "lacks 'gauge', which the model scripted needs"),
        (replace(GOOD, start=datetime(2026, 1, 1)), "start is a datetime; give a number of seconds"),
        (replace(GOOD, period="1"), "period is a str"),
        *(
            (replace(GOOD, channels={**GOOD.channels, name: values}), f"'{name}' is not a list of numbers")
            for name in ("code", "gauge")
            for values in ([1, "Bad"], np.ones((2, 2)), 1.0, None, [1, 10**400])
        ),
        (replace(GOOD, channels={}), "lacks 'code', 'gauge'"),
        (
            replace(GOOD, channels={"code": np.ones(2), "gauge": np.ones(1)}),
            "'gauge' has 1 samples where another has 2",
        ),
        (
            decode_window(b'{"asset":"pump","start":2,"period":1,"channels":{"code":[1],"gauge":["Bad"]}}'),
            "channel 'gauge' is not a list of numbers",
        ),
    ],
)
def test_a_window_that_does_not_fit_is_refused_by_name_and_changes_nothing(bad, words):
    run = Run(scripted_watch(), window(0, "rr"))
    before = run.monitor.snapshot()
    with pytest.raises(InputError, match=words):
        run.send(bad)
    assert run.monitor.snapshot() == before
    assert run.send(GOOD).times == [0, 1, 2, 3]


def test_other_channels_and_a_period_that_was_rounded_do_no_harm():
    loose = replace(GOOD, period=1.005, channels={"other": np.ones(9), **GOOD.channels})
    assert Run(scripted_watch(), loose).times == [2, 3]


@pytest.mark.parametrize(
    ("modes", "words"),
    [
        (None, "has no modes"),
        (["running"], "1 modes for 2 samples"),
        (["off", "runing"], "did you mean 'running'"),
    ],
)
def test_given_modes_are_checked(modes, words):
    watch = scripted_watch()
    watch.estimator.needs_mode = True
    with pytest.raises(InputError, match=words):
        Run(watch, replace(GOOD, modes=modes))


def test_given_modes_are_events_and_alarms_however_the_stream_is_cut():
    watch, modes = (
        scripted_watch({"when": "in_mode", "mode": "off"}),
        ["off", "off", None, "off", "leaking", "off"],
    )
    watch.estimator.needs_mode = True
    whole = Run(watch, replace(window(0, "." * 6), modes=modes))
    singly = Run(watch, *(replace(window(k, "."), modes=[mode]) for k, mode in enumerate(modes)))
    assert whole.alarms == [("raised", 0), ("cleared", 4), ("raised", 5)]
    assert (whole.total.events, whole.total.alarms) == (singly.total.events, singly.total.alarms)


@cache
def fan():
    """A watch, a soiled recording with a stretch of a frozen sensor, and what one window of it gives."""
    model = machine("fan")
    simulation = simulate(model, 8000, seed=3, start=1767225600.0, conditions=Conditions(dropouts=0.001))
    simulation.stretch.y[5000:5500, 1] = simulation.stretch.y[4999, 1]
    state, dwell = model.states[0], model.min_dwell
    rules = [
        Transition(),
        SensorFault(),
        TooShort(mode=list(model.modes), seconds=3.5 * dwell),
        TooManySwitches(more_than=2, within=8 * dwell),
        Limit(
            state=state,
            above=float(np.median(simulation.states[state])),
            certainty="possibly",
            off_delay=dwell,
        ),
    ]
    watch = Watch(model, rules=rules)
    return watch, simulation, Monitor(watch, "fan").process(next(simulation.windows("fan", 8000)))


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_cuts_overlaps_repeats_and_restarts_change_no_finding_of_bank(seed):
    watch, simulation, whole = fan()
    assert {alarm.rule for alarm in whole.alarms} >= {check.name for check in watch.rules.checks[:5]}
    rng, run, done = np.random.default_rng(seed), Run(watch), 0
    run.monitor = Monitor(watch, "fan")
    while done < 8000:
        first, done = max(done - int(rng.choice([0, 0, 30])), 0), done + int(rng.choice([1, 7, 100, 400]))
        channels = {name: values[first:done] for name, values in simulation.channels.items()}
        run.send(*[Window("fan", simulation.times[first], watch.period, channels)] * int(rng.integers(1, 3)))
        run.monitor = Monitor.restore(watch, "fan", run.monitor.snapshot())
    assert (run.total.events, run.total.alarms) == (whole.events, whole.alarms)
    np.testing.assert_array_equal(
        np.vstack([t.rows.state for t in run.total.tracks]), whole.tracks[0].rows.state
    )


@pytest.mark.parametrize(
    "given", [{"timing": {"max_gap": 1}}, {"rules": [{"when": "silent"}]}, {"status": "plc"}]
)
def test_a_mapping_in_place_of_a_section_is_refused_with_the_cure(given):
    with pytest.raises(InputError, match=f"{next(iter(given))} takes no .* give it as in"):
        Watch(machine("fan"), **given)


def test_bank_follows_the_machine_again_after_a_bad_timestamp():
    watch, simulation, whole = fan()
    windows = list(simulation.windows("fan", 100))
    windows[10].start += 3e8
    run = Run(watch, *windows)
    assert run.restarts == ["gap", "clock_went_back"]
    assert run.counts["samples"] == 8000
    later = simulation.times[2000]
    ours, theirs = (
        [event.mode for event in events if later < getattr(event, "switched_at", 0) < later + 1e6]
        for events in (run.total.events, whole.events)
    )
    assert ours == theirs != []


def test_a_watch_says_what_to_give_in_place_of_a_file_name():
    with pytest.raises(InputError, match="load_model"):
        Watch("fan.yaml")
