"""Shelved and out-of-service alarms are still evaluated, and come back when the time ends."""

import math

from modewatch_schemas.action import OutOfService, ReturnToService, Shelve, Unshelve
from tests.support.scripted import FROZEN, Run, scripted_watch, window

T = 1767225600
RULES = {"name": "leak", "when": "in_mode", "mode": "leaking"}, {"name": "sensor", "when": "sensor_fault"}


def act(run, kind, time, **keys):
    action = kind(format=1, id=f"{kind.__name__}{time}", asset="pump", user="operator", time=T + time, **keys)
    return run._add(run.monitor.act(action)).restart()


def told(run):
    return [(alarm.rule, alarm.state, alarm.suppressed) for alarm in run.total.alarms]


def test_a_shelved_alarm_comes_back_when_its_time_ends():
    run = act(Run(scripted_watch(*RULES), window(0, "rl")), Shelve, 0, rule="leak", until=T + 100)
    assert run.monitor.suppression_changes_at == T + 100
    assert run.monitor.pass_time(T + 99).alarms == []
    run._add(run.monitor.process(window(2, "ll"), sent_at=T + 100))
    assert told(run) == [("leak", "raised", None), ("leak", "raised", "shelved"), ("leak", "raised", None)]
    assert len({alarm.id for alarm in run.total.alarms}) == 3
    assert len({alarm.alarm_id for alarm in run.total.alarms}) == 1
    assert run.monitor.suppression_changes_at == math.inf


def test_a_shelf_holds_for_later_alarms_of_its_rule_and_channel_only():
    run = act(Run(scripted_watch(*RULES), window(0, "r")), Shelve, 0, rule="leak", until=T + 100)
    act(run, Shelve, 0, rule="sensor", channel="code", until=T + 100)
    run.send(window(1, "lrrl", [FROZEN] * 4))
    assert told(act(run, Unshelve, 5, rule="leak")) == [
        ("leak", "raised", "shelved"),
        ("leak", "cleared", "shelved"),
        ("sensor", "raised", None),
        ("leak", "raised", "shelved"),
        ("leak", "raised", None),
    ]


def test_a_planned_service_suppresses_all_from_its_start_to_its_end():
    run = act(Run(scripted_watch(*RULES), window(0, "l")), OutOfService, 0, start=T + 50, until=T + 90)
    for now, suppressed in (49, None), (50, "out_of_service"), (90, None):
        run.monitor.pass_time(T + now)
        assert [alarm.suppressed for alarm in run.restart().monitor.active_alarms()] == [suppressed]


def test_a_return_to_service_ends_one_time_or_all():
    run = act(Run(scripted_watch(*RULES), window(0, "l")), OutOfService, 0, start=T, until=T + 90)
    act(run, OutOfService, 1, start=T + 500, until=T + 600)
    assert told(act(run, ReturnToService, 2, start=T))[-1] == ("leak", "raised", None)
    assert run.monitor.suppression_changes_at == T + 500
    assert act(run, ReturnToService, 3).monitor.suppression_changes_at == math.inf
