"""Each rule, on a machine with a sample every second from time 0."""

import re

import numpy as np
import pytest
import yaml

from modewatch.core.wording import beside, exact_duration
from modewatch_schemas.model import parse_model
from tests.support.models import as_data
from tests.support.outside import ROOT
from tests.support.scripted import FROZEN, Run, scripted_model, scripted_watch, window

NAN = np.nan


def run(rule, script, gauge=None):
    return Run(scripted_watch(rule), window(0, script, gauge))


def spans(*times):
    """Raised at the first time, cleared at the second, and so on."""
    return [(("raised", "cleared")[position % 2], time) for position, time in enumerate(times)]


LEAK = {"when": "in_mode", "mode": "leaking"}
START = {"when": "transition", "from": "off", "to": "running"}
FORBIDDEN = {"when": "forbidden_transition"}
CYCLING = {"when": "too_many_switches", "more_than": 2, "within": 5}
LONG = {"when": "too_long", "mode": "running", "seconds": 3}
SHORT = {"when": "too_short", "mode": "running", "seconds": 3}
SILENT = {"when": "silent", "seconds": 3}


@pytest.mark.parametrize(
    ("rule", "script", "times"),
    [
        (LEAK, "rrlllrr", (2, 5)),
        (LEAK, "llr", (0, 2)),
        (LEAK, "rl...lr", (1, 6)),
        (LEAK | {"mode": ["leaking", "unknown"]}, "rll??r", (1, 5)),
        (LEAK | {"on_delay": 2}, "rllrlllr", (6, 7)),
        (LEAK | {"on_delay": 1.5}, "rlllr", (3, 4)),
        (LEAK | {"off_delay": 2}, "rlrrlrrr", (1, 7)),
        (START, "roorlro", (3, 3)),
        (START, "rr", ()),
        (START | {"off_delay": 3}, "ororrrrr", (1, 6)),
        (START | {"on_delay": 2}, "orrorrrr", (6, 6)),
        ({"when": "transition", "to": "leaking"}, "lrlol", (2, 2, 4, 4)),
        (FORBIDDEN, "orlolo?l", (4, 4)),
        (FORBIDDEN | {"allowed": {"running": "off", "leaking": []}}, "orlol", (2, 2, 3, 3)),
        (CYCLING, "orororrrrrrr", (3, 8)),
        (CYCLING, "orrrooorrr", ()),
        (CYCLING, "orrrooro", (7,)),
        (CYCLING | {"more_than": 1, "to": "running"}, "orlorrrr", (4, 6)),
        (LONG, "orrrorrrrro", (8, 10)),
        (LONG | {"mode": ["running", "off"]}, "rrrrooooo", (3, 4, 7)),
        (SHORT, "rorrorrro", (4, 4)),
        (SHORT, "oor?ro", ()),
        (SILENT, "r..r....rr", (6, 8)),
        (SILENT, "....r", (2, 4)),
        (SILENT | {"on_delay": 1, "off_delay": 2}, "r....rr.rr", (4, 7)),
    ],
)
def test_alarms_are_raised_and_cleared_at_the_right_samples(rule, script, times):
    assert run(rule, script).alarms == spans(*times)


HIGH = {"when": "limit", "state": "level", "above": 10}


@pytest.mark.parametrize(
    ("keys", "gauge", "times"),
    [
        ({}, [8, 9.5, 10, 10.5, 11.5, 10.5, 9.5, 8], (3, 6)),
        ({"certainty": "possibly"}, [8, 9.5, 10, 10.5, 11.5, 10.5, 9.5, 8], (1, 7)),
        ({"certainty": "certainly"}, [8, 9.5, 10, 10.5, 11.5, 10.5, 9.5, 8], (4, 5)),
        ({"below": 2, "certainty": "possibly"}, [5, 2.5, 5, 0, 20, 5], (1, 2, 3, 5)),
        ({"above": None, "below": 2, "certainty": "certainly"}, [5, 1.5, 0.5, 1.5], (2, 3)),
        ({"deadband": 1}, [9.5, 11, 9.5, 11, 9, 9.5], (1, 4)),
        ({"on_delay": 2, "off_delay": 1}, [11, 11, 0, 11, 11, 11, 0, 11, 0, 0], (5, 9)),
        ({}, [0, NAN, 11, NAN, NAN, 0], (2, 5)),
    ],
)
def test_a_limit_is_judged_by_the_estimate_or_its_interval(keys, gauge, times):
    assert run(HIGH | keys, "r" * len(gauge), gauge).alarms == spans(*times)


def sensed_by(code, gauge, **keys):
    """The scripted machine, with these rows of C."""
    data = as_data(scripted_model())
    for mode in data["modes"].values():
        mode |= {"C": [[code], [gauge]]} | keys
    return parse_model(data)


def test_an_estimate_that_is_not_valid_neither_raises_nor_clears():
    watch = scripted_watch(HIGH, model=sensed_by(0, 0))
    assert Run(watch, window(0, "r?rr?r", [0, 20, 0, 20, 0, 0])).alarms == spans(3, 5)


@pytest.mark.parametrize("certainty", ["estimate", "possibly", "certainly"])
def test_a_limit_on_a_measured_state_holds_while_the_mode_is_unknown(certainty):
    watch = scripted_watch(HIGH | {"certainty": certainty}, model=sensed_by(0, 2, output_offset=[0, 100]))
    found = Run(watch, window(0, "r?????", [0, 110, 140, NAN, 140, 110]))
    assert found.alarms == spans(2, 5)
    assert found.summaries[0] == "pump has level above its limit of 10: it reads 20."


def test_a_limit_on_a_channel_holds_whatever_the_mode():
    rule = {"when": "limit", "channel": "gauge", "above": 105}
    assert run(rule, "r??r.?o", [99, 106, 106, 106, 0, 99, 110]).alarms == spans(1, 5, 6)


@pytest.mark.parametrize("subject", [{"channel": "gauge"}, {"state": "level"}])
def test_a_limit_can_be_confined_to_modes(subject):
    found = run(
        {"when": "limit", "below": 5, "mode": ["running", "leaking"]} | subject, "orrloo", [0, 9, 0, 0, 0, 0]
    )
    assert found.alarms == spans(2, 4)
    assert "has left the modes in which" in found.summaries[1]


def test_one_fault_that_shows_in_one_mode_of_a_cycle_is_one_default_alarm():
    found = Run(scripted_watch(), window(0, ("o" * 200 + "?" * 100) * 45 + "o" * 3700))
    alarms = [(alarm.state, alarm.time) for alarm in found.total.alarms if alarm.rule == "unknown"]
    assert alarms == spans(200, 45 * 300 + 3600)


@pytest.mark.parametrize("page", ["tutorial", "alarms", "fleet-file"])
def test_so_it_is_under_the_rules_that_the_manual_shows(page):
    blocks = re.findall("```yaml\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text(), re.DOTALL)
    fleet = yaml.safe_load(next(block for block in blocks if "groups:" in block))
    rules = [rule for rule in fleet["groups"][0]["rules"] if rule["when"] == "in_mode"]
    assert rules
    for rule in rules:
        fault = {"leaking": "l", "unknown": "?"}[rule["mode"]]
        assert [state for state, _ in run(rule, ("o" * 200 + fault * 100) * 45).alarms] == ["raised"]


def test_a_sensor_alarm_names_its_channel_and_lasts_through_both_faults():
    gauge = [0, FROZEN, FROZEN, FROZEN, NAN, NAN, 0]
    found = run({"when": "sensor_fault"}, "r" * 7, gauge)
    assert found.alarms == spans(3, 6)
    assert {alarm.channel for alarm in found.total.alarms} == {"gauge"}
    assert run({"when": "sensor_fault", "channel": "code"}, "r" * 7, gauge).alarms == []


@pytest.mark.parametrize(
    ("rule", "script", "gauge", "sentences"),
    [
        (LEAK, "lr", None, ["is in mode leaking", "is now in mode running"]),
        (START, "or", None, ["changed from off to running", "is in mode running"]),
        (FORBIDDEN, "ol", None, ["changed from off to leaking, which is not allowed"]),
        (CYCLING, "oror", None, ["has switched mode more than 2 times in 5 s"]),
        (LONG, "rrrr", None, ["has been in mode running for longer than 3 s"]),
        (SHORT, "oro", None, ["left mode running after only 1 s, where it should stay at least 3 s"]),
        (SILENT, "r...r", None, ["has sent no readings for 3 s", "sends readings again"]),
        (
            HIGH,
            "rr",
            [12.3456, 0],
            ["has level above its limit of 10: it is about 12.35", "has level back below its limit of 10"],
        ),
        (
            HIGH | {"certainty": "certainly"},
            "r",
            [12],
            ["has level certainly above its limit of 10: it is at least 11"],
        ),
        (
            HIGH | {"below": 2, "certainty": "possibly"},
            "r",
            [2],
            ["has level possibly below its limit of 2: it may be as low as 1"],
        ),
        (HIGH | {"on_delay": 1}, "rr", [12, NAN], ["has level above its limit of 10"]),
        ({"when": "sensor_fault"}, "rrr", [NAN] * 3, ["has a dead sensor: gauge gives no readings"]),
    ],
)
def test_the_sentences(rule, script, gauge, sentences):
    assert run(rule, script, gauge).summaries[: len(sentences)] == [f"pump {words}." for words in sentences]


def test_numbers_read_as_an_operator_says_them():
    assert [exact_duration(seconds) for seconds in (0.004, 1, 90, 600, 7200, 259200)] == [
        "4 ms",
        "1 s",
        "90 s",
        "10 min",
        "2 h",
        "3 days",
    ]
    assert (beside(10.00004, 10), beside(123456.7, 10)) == ("10.00004", "123500")


def test_both_messages_carry_the_rules_keys_and_share_only_the_alarm_id():
    rule = LEAK | {
        "name": "leak",
        "severity": "critical",
        "labels": {"team": "air"},
        "advice": "Check the hose.",
    }
    watch = scripted_watch(rule, labels={"site": "north", "team": "all"})
    raised, cleared, again = Run(watch, window(0, "lrl")).total.alarms
    for alarm in raised, cleared:
        assert (alarm.rule, alarm.kind, alarm.severity) == ("leak", "in_mode", "critical")
        assert (alarm.labels, alarm.advice, alarm.raised_at) == (
            {"site": "north", "team": "air"},
            "Check the hose.",
            0,
        )
    assert raised.alarm_id == cleared.alarm_id != again.alarm_id
    assert len({raised.id, cleared.id, again.id}) == 3


def raised_by(watch):
    alarms = Run(watch, window(0, "or?l" + "." * 60)).total.alarms
    return [(alarm.rule, alarm.severity, alarm.time) for alarm in alarms if alarm.state == "raised"]


def test_with_no_rules_changes_inform_and_unknown_and_silence_warn():
    assert raised_by(scripted_watch()) == [
        ("mode_change", "info", 1),
        ("mode_change", "info", 2),
        ("unknown", "warning", 2),
        ("mode_change", "info", 3),
        ("silent", "warning", 63),
    ]


@pytest.mark.parametrize(
    ("rules", "defaults", "names"),
    [
        ([LEAK], True, ["unknown", "in_mode", "silent"]),
        ([LEAK | {"mode": "unknown", "name": "odd"}, SILENT | {"name": "lost"}], True, ["odd", "lost"]),
        ([LEAK | {"name": "unknown"}], True, ["unknown", "silent"]),
        ([LEAK], False, ["in_mode"]),
        ([], False, []),
    ],
)
def test_the_two_warnings_stay_until_a_rule_takes_their_place(rules, defaults, names):
    assert [name for name, *_ in raised_by(scripted_watch(*rules, default_rules=defaults))] == names
