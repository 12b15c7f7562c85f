"""No cut, restart, gap or change of settings repeats an alarm or strands one."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch_schemas import limits
from tests.support.scripted import FROZEN, Run, scripted_model, scripted_watch, window

LEAK = {"when": "in_mode", "mode": "leaking", "name": "leak"}
SILENT = {"when": "silent", "seconds": 10}
HIGH = {"when": "limit", "state": "level", "above": 10}
LASTING = [
    (LEAK, "l", 0),
    ({"when": "too_long", "mode": "leaking", "seconds": 3}, "l", 0),
    (HIGH | {"on_delay": 2}, "r", 20),
    ({"when": "sensor_fault"}, "r", FROZEN),
    ({"when": "sensor_fault"}, "r", np.nan),
]


@pytest.mark.parametrize(("rule", "letter", "gauge"), LASTING)
@pytest.mark.parametrize(
    "upset", ["restart", "long gap", "new model", "new period", "new delay", "clock went back"]
)
def test_an_alarm_outlasts_an_upset_and_then_clears(rule, letter, gauge, upset):
    run = Run(scripted_watch(rule), window(100_000, letter * 6, [gauge] * 6))
    [raised] = run.monitor.active_alarms()
    start = {"long gap": 200_000, "clock went back": -(10**8)}.get(upset, 100_006)
    period = 0.5 if upset == "new period" else 1.0
    model = scripted_model("other" if upset == "new model" else "scripted", period)
    run.restart(scripted_watch(rule | {"off_delay": 1} if upset == "new delay" else rule, model=model))
    if upset == "clock went back":
        run.send(window(start - 2, letter, [gauge]), window(start - 1, letter, [gauge]))
    run.send(window(start, letter * 8, [gauge] * 8, period))
    assert run.total.alarms == run.monitor.active_alarms() == [raised]
    assert len(run.restarts) == (upset not in ("restart", "new delay"))

    run.send(window(start + 8 * period, "ooo", [0, 1, 2], period))
    assert [(alarm.state, alarm.alarm_id) for alarm in run.total.alarms[1:]] == [("cleared", raised.alarm_id)]
    assert run.monitor.active_alarms() == []


@pytest.mark.parametrize(("rule", "letter", "gauge"), LASTING)
def test_an_alarm_whose_cause_ended_in_a_long_gap_clears_after_it(rule, letter, gauge):
    run = Run(scripted_watch(rule), window(0, letter * 6, [gauge] * 6), window(5000, "ooo", [0, 1, 2]))
    assert run.alarms[1:] == [("cleared", 5001 if gauge == FROZEN else 5000)]


def test_time_in_a_long_gap_counts_towards_no_delay_or_stay():
    for rule in LEAK | {"on_delay": 5}, {"when": "too_long", "mode": "leaking", "seconds": 5}:
        assert Run(scripted_watch(rule), window(0, "ll"), window(5000, "l" * 9)).alarms == [("raised", 5005)]


def test_a_change_across_a_long_gap_is_not_taken_for_a_direct_one():
    rules = [
        {"when": "forbidden_transition"},
        {"when": "too_short", "mode": ["off", "leaking"], "seconds": 1e5},
        {"when": "transition", "from": "off"},
        {"when": "transition", "name": "any"},
    ]
    run = Run(scripted_watch(*rules), window(0, "roo"), window(5000, "ll"))
    assert [a.summary for a in run.total.alarms if a.state == "raised" and a.time > 1] == [
        "pump changed from off to leaking during a gap in its data."
    ]


@pytest.mark.parametrize("by_tick", [False, True])
def test_the_alarm_of_a_removed_rule_is_cleared_even_without_data(by_tick):
    run = Run(scripted_watch(LEAK), window(0, "lll")).restart(scripted_watch(HIGH)).restart()
    assert run.monitor.quiet_limit == 0
    run.tick(0) if by_tick else run.send(window(3, "ll"))
    assert run.alarms == [("raised", 0), ("cleared", 2)]
    assert "changed or removed" in run.summaries[1]
    assert (run.monitor.active_alarms(), run.monitor.quiet_limit, run.restarts) == ([], math.inf, [])


@pytest.mark.parametrize(
    ("new", "after"),
    [
        (HIGH | {"above": 15}, []),
        (HIGH | {"above": 25}, [("cleared", 3)]),
        (HIGH | {"severity": "critical"}, [("cleared", 2), ("raised", 3)]),
        (HIGH | {"labels": {"site": "a"}}, [("cleared", 2), ("raised", 3)]),
        (LEAK | {"name": "limit"}, [("cleared", 2)]),
    ],
)
def test_a_changed_rule_is_judged_at_the_next_sample_by_the_same_observer(new, after):
    run = Run(scripted_watch(HIGH), window(0, "rrr", [20] * 3)).restart(scripted_watch(new))
    assert run.send(window(3, "rrr", [20] * 3)).alarms[1:] == after
    assert len(run.total.events) == 1


def test_a_limit_that_is_raised_anew_waits_for_a_reading_and_no_longer():
    run = Run(scripted_watch(HIGH), window(0, "r", [20])).restart(scripted_watch(HIGH | {"severity": "info"}))
    assert run.send(window(1, ".rr", [20] * 3)).alarms == [("raised", 0), ("cleared", 0), ("raised", 2)]


def test_a_new_rule_sees_the_present_mode_but_no_past_change():
    run = Run(scripted_watch(HIGH), window(0, "rll")).restart(scripted_watch(LEAK, {"when": "transition"}))
    assert run.send(window(3, "l")).summaries == ["pump is in mode leaking."]


def test_the_alarm_of_a_channel_that_the_new_model_lacks_is_cleared():
    rule = {"when": "sensor_fault"}
    run = Run(scripted_watch(rule), window(0, "rrr", [FROZEN] * 3))
    run.restart(scripted_watch(rule, model=scripted_model(gauge="other"))).tick(0)
    assert run.alarms == [("raised", 2), ("cleared", 2)]


def test_the_clock_empty_samples_and_both_kinds_of_gap_raise_the_same_alarm():
    before, after = window(0, "rrr"), window(50, "rr")
    watch = scripted_watch(SILENT, timing={"max_gap": 40})
    runs = [
        Run(watch, before, window(3, "." * 47), after),
        Run(watch, before, window(20, "." * 30), after),
        Run(watch, before, after),
        Run(watch, before).tick(10).tick(20).restart().tick(30).send(after),
    ]
    assert runs[0].alarms == [("raised", 12), ("cleared", 50)]
    assert all(run.total.alarms == runs[0].total.alarms for run in runs)


def test_the_clock_raises_each_stage_in_turn_and_late_data_clears_them():
    run = Run(scripted_watch(SILENT | {"name": "lost", "seconds": 100}, SILENT))
    assert run.monitor.quiet_limit == math.inf
    limits = [run.send(window(0, "rrr")).tick(9).monitor.quiet_limit, run.tick(10).monitor.quiet_limit]
    assert [*limits, run.tick(100).monitor.quiet_limit] == [10, 100, math.inf]
    assert len(run.send(window(0, "rrr"), window(3, ".")).monitor.active_alarms()) == 2
    assert run.send(window(4, "r")).alarms == [
        ("raised", 12),
        ("raised", 102),
        ("cleared", 102),
        ("cleared", 12),
    ]
    assert run.monitor.quiet_limit == 10


def test_the_default_silence_allows_for_long_windows_and_slow_machines():
    assert Run(scripted_watch(), window(0, "r")).monitor.quiet_limit == 60
    assert Run(scripted_watch(), window(0, "r" * 100)).restart().monitor.quiet_limit == 300
    assert (
        Run(scripted_watch(model=scripted_model(period=600)), window(0, "r", period=600)).monitor.quiet_limit
        == 6000
    )


def test_the_largest_alarm_state_fits_the_room_kept_for_it():
    wide = "\U0001f525" * limits.NAME_LENGTH
    rules = [
        rule | {"name": wide[1:] + str(i), "advice": wide * 5, "labels": {f"k{k}": wide for k in range(20)}}
        for i, rule in enumerate(
            [LEAK, {"when": "sensor_fault"}, {"when": "too_many_switches", "more_than": 1000, "within": 1e6}]
        )
    ]
    run = Run(scripted_watch(*rules))
    run.monitor = type(run.monitor)(run.monitor.watch, wide)
    run.send(window(0, "rl" * 600, [FROZEN] * 1200))
    assert len(run.monitor.active_alarms()) == 3
    assert len(run.monitor.snapshot()) < run.monitor.watch.rules.snapshot_bytes


_delays = st.fixed_dictionaries(
    {"on_delay": st.sampled_from([0, 1, 4]), "off_delay": st.sampled_from([0, 2, 7])}
)
_KINDS = [
    LEAK,
    {"when": "transition"},
    {"when": "forbidden_transition"},
    {"when": "too_many_switches", "more_than": 2, "within": 12},
    {"when": "too_long", "mode": ["running", "off"], "seconds": 5},
    {"when": "too_short", "mode": "running", "seconds": 4},
    HIGH | {"deadband": 2, "certainty": "possibly"},
    {"when": "sensor_fault"},
    {"when": "silent", "seconds": 4},
    {"when": "silent", "seconds": 9, "name": "lost"},
]
_rules = st.tuples(*(_delays.map(kind.__or__) for kind in _KINDS))


def random_stream(rng):
    """Pieces of a stream, with short and long gaps between them."""
    start, pieces = 1767225600, []
    for _ in range(4):
        lengths = rng.integers(1, 9, 8)
        script = "".join(np.repeat(rng.choice(list("orrl?."), 8), lengths))
        gauge = np.repeat(rng.choice([0, 8, 20, FROZEN, np.nan], 8), rng.permutation(lengths))
        pieces.append((start, script, gauge))
        start += len(script) + int(rng.choice([0, 3, 15, 5000]))
    return [*pieces, (start, "r" + "l" * 2 + "r" * 2, np.arange(5.0))]


@settings(max_examples=60)
@given(_rules, st.integers(0, 2**32))
def test_any_cut_and_any_restart_give_the_same_alarms(rules, seed):
    rng, watch = np.random.default_rng(seed), scripted_watch(*rules)
    pieces = random_stream(rng)
    whole, cut, single = Run(watch, *(window(*piece) for piece in pieces)), Run(watch), Run(watch)
    for start, script, gauge in pieces:
        ends = np.unique(np.r_[0, rng.integers(0, len(script), 6), len(script)]).tolist()
        for first, end in pairwise(ends):
            cut.send(window(start + first, script[first:end], gauge[first:end]))
        for row in range(len(script)):
            single.send(window(start + row, script[row], gauge[row : row + 1])).restart()
    assert cut.total.alarms == single.total.alarms == whole.total.alarms
    assert cut.total.events == single.total.events == whole.total.events


@settings(max_examples=60)
@given(_rules, _rules, st.integers(0, 2**32))
def test_whatever_happens_each_alarm_is_raised_once_and_cleared_once(rules, others, seed):
    rng = np.random.default_rng(seed)
    run = Run(scripted_watch(*rules))
    for start, script, gauge in random_stream(rng):
        run.send(window(start + rng.choice([0, 0, 0, 1e8, -1e8]), script, gauge)).tick(rng.choice([0, 6, 99]))
        kept = [
            rule | {"severity": str(rng.choice(["warning"] * 5 + ["info"]))}
            for rule in others
            if rng.random() < 0.8
        ]
        run.restart(scripted_watch(*kept, model=scripted_model(str(rng.choice(list("aaab"))))))
    calm = [rule for rule in others if rule["when"] != "too_long"]
    run.restart(scripted_watch(*calm)).send(window(1.9e9, "r" * 30, np.arange(30) / 10))

    up = set()
    for alarm in run.total.alarms:
        assert (alarm.alarm_id in up) == (alarm.state == "cleared")
        assert alarm.time >= alarm.raised_at
        up ^= {alarm.alarm_id}
    assert up == set()
    assert run.monitor.active_alarms() == []
    assert len({alarm.id for alarm in run.total.alarms}) == len(run.total.alarms)
