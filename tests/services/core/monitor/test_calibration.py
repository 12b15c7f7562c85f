"""What an estimator finds of an asset's calibration becomes events, alarms and keys of the estimates."""

import dataclasses

from modewatch.plugin import CalibrationStatus, Drift, Misfit, Switch
from modewatch_schemas.action import ResetCalibration
from tests.support.scripted import Run, Scripted, scripted_watch, window

_FINDINGS = {
    1: lambda index: CalibrationStatus(index, "calibrated"),
    2: lambda index: CalibrationStatus(index, "outlier", (1,)),
    3: lambda index: Drift(index, 1, 1, 1.25, 80.0),
    4: lambda index: Drift(index, 1, 1, 0.0, 80.0, ended=True),
}


class Calibrating(Scripted):
    """The gauge says what it finds."""

    reports = Scripted.reports | {"drift", "calibration"}

    def advance(self, memory, block, estimates):
        why = {"misfits": (Misfit(1, 61.234, 80.0),), "diagnosis": "a bias"}
        findings = [
            dataclasses.replace(each, **why) if isinstance(each, Switch) and each.mode == -1 else each
            for each in super().advance(memory, block, estimates)
        ]
        rows = enumerate(block.y[:, 1].tolist(), block.first)
        findings += [_FINDINGS[gauge](index) for index, gauge in rows if gauge in _FINDINGS]
        return sorted(findings, key=lambda finding: finding.index)


def run_of(gauge, *rules):
    watch = scripted_watch(*rules, estimator=Calibrating, default_rules=True, estimate_interval=1)
    return Run(watch, window(0, "r" * len(gauge), gauge))


def kinds(run):
    return [event.__struct_config__.tag for event in run.total.events]


def test_a_healthy_calibration_shows_in_the_estimates_and_makes_no_event():
    run = run_of([0, 1, 1]).restart().send(window(5000, "r"))
    assert [each.calibration for each in run.total.estimates()] == ["calibrating", *["calibrated"] * 3]
    assert "calibration" not in kinds(run)


def test_trouble_with_it_raises_a_default_warning_until_it_ends():
    run = run_of([0, 2, 2, 1])
    assert run.alarms == [("raised", 1), ("cleared", 3)]
    assert "lies far from the machines that its model knows in gauge" in run.summaries[0]


def test_drift_raises_its_rules_alarm_and_outlasts_a_gap():
    run = run_of([1, 3], {"when": "drift"}, {"when": "drift", "name": "idle", "mode": "off"})
    assert run.summaries == ["pump has drifted: gauge in mode running is 1.25 above its baseline of 80."]
    run.restart().send(window(5000, "rrr", [0, 0, 4]))
    assert [(a.state, a.time) for a in run.total.alarms if a.kind == "drift"] == [
        ("raised", 1),
        ("cleared", 5002),
    ]


def test_a_reset_starts_afresh_at_the_next_sample_and_clears_what_rested_on_the_old_baseline():
    run = run_of([2, 3], {"when": "drift"})
    run.monitor.act(ResetCalibration(format=1, id="a", asset="pump", user="operator", time=0))
    run.restart().send(window(0, "rr"), window(1, "rrr")).restart().send(window(4, "r"))
    assert (run.restarts, run.times) == (["calibration_reset"], [0, 1, 2, 3, 4])
    assert (run.monitor.calibration_state, run.monitor.active_alarms()) == ("calibrating", [])


def test_unknown_names_its_channels_in_the_event_and_the_alarm():
    run = run_of([1]).send(window(1, "?"))
    event, [alarm] = run.total.events[-1], [a for a in run.total.alarms if a.rule == "unknown"]
    assert (event.misfits[0].channel, event.misfits[0].seen, alarm.channels) == ("gauge", 61.234, ["gauge"])
    assert alarm.summary.endswith("known modes: gauge is 61.23 where 80 is expected; a bias.")
