"""A monitor goes on under another model, with no stop."""

from types import SimpleNamespace

import numpy as np
import pytest

from modewatch import Watch
from modewatch.plugin import CalibrationStatus, Drift, Layout
from modewatch_schemas import rules
from modewatch_schemas.action import ResetCalibration
from modewatch_schemas.fleet import Status
from tests.support.scripted import Run, Scripted, scripted_model, window

LEAK = [rules.InMode(name="leak", mode="leaking", severity="critical")]


class Counting(Scripted):
    """Its calibration is the number of samples that it has ever seen, which it gives as its state."""

    layout = Layout(SimpleNamespace, status=(np.int64, (3,)), seen=(1,))
    calibration = ("seen",)

    def advance(self, memory, block, estimates):
        findings = super().advance(memory, block, estimates)
        memory.seen[0] += len(block.y)
        estimates.state[-1] = memory.seen[0]
        return findings


class Adopting(Counting):
    def adopt(self, other, calibration):
        return calibration


def watch(name, estimator=Counting, period=1.0, **keys):
    return Watch(scripted_model(name, period), estimator, rules=LEAK, **keys)


def swap(run, new):
    return run._add(run.monitor.swap(new)).restart()


def seen(run):
    return run.total.tracks[-1].rows.state[-1, 0]


def test_a_swap_keeps_alarms_and_the_time_line_and_events_name_their_model():
    old, new = watch("old"), watch("new")
    run = swap(Run(old, window(0, "rll")), new).send(window(0, "rll"), window(2, "lll"), window(7, "lr"))
    assert (run.restarts, run.times) == (["model_changed"], [0, 1, 2, 3, 4, 7, 8])
    assert run.alarms == [("raised", 1), ("cleared", 8)]
    assert [event.model for event in run.total.events] == [old.model_id] * 2 + [new.model_id] * 3


def test_a_calibration_is_kept_only_where_the_new_estimator_adopts_it():
    for estimator, expected in (Counting, 2), (Adopting, 5):
        run = swap(Run(watch("old", estimator), window(0, "rrr")), watch("new", estimator))
        assert seen(run.send(window(3, "rr"))) == expected


def test_a_candidate_goes_live_with_its_own_calibration_and_going_back_is_the_same():
    run = Run(watch("old"), window(0, "r" * 100))
    swap(run, watch("old", candidate=watch("new"))).send(window(100, "r" * 10))
    assert (run.restarts, seen(run)) == ([], 110)
    swap(run, watch("new", candidate=watch("old"))).send(window(110, "r"))
    assert seen(run) == 11
    assert seen(swap(run, watch("old")).send(window(111, "r"))) == 112


def test_two_swaps_before_a_sample_and_another_period():
    run = swap(swap(Run(watch("a"), window(0, "ll")), watch("b")), watch("c", period=2.0))
    run.send(window(2, "lr", period=2.0))
    assert (run.restarts, run.alarms) == (["model_changed"], [("raised", 0), ("cleared", 4)])


class Worn(Counting):
    """Under the model `worn`, a gauge of 7 is a drift and an odd calibration. It says so only once."""

    reports = Counting.reports | {"drift", "calibration"}

    def advance(self, memory, block, estimates):
        findings = super().advance(memory, block, estimates)
        if self.model.name == "worn" and block.y[0, 1] == 7:
            findings += [Drift(block.first, 1, 1, 1.5, 80.0), CalibrationStatus(block.first, "outlier", (1,))]
        return findings


def wearing(name, other=None):
    candidate = other and Watch(scripted_model(other), Worn)
    return Watch(scripted_model(name), Worn, rules=[rules.Drift()], candidate=candidate)


@pytest.mark.parametrize("names", [("worn", "sound"), ("sound", "worn")])
def test_alarms_about_a_calibration_follow_the_model_that_is_live(names):
    run = Run(wearing(*names), window(0, "r", [7]))
    for turn in range(4):
        live = names[turn % 2]
        up = sorted(alarm.rule for alarm in run.monitor.active_alarms())
        assert up == ["calibration", "drift"] * (live == "worn")
        assert (run.monitor.calibration_state == "outlier") == (live == "worn")
        swap(run, wearing(names[1 - turn % 2], live)).send(window(1 + turn, "r"))


def test_a_reset_that_awaits_its_sample_holds_for_both_models_after_a_swap():
    run = Run(watch("old", candidate=watch("new")), window(0, "r" * 100))
    run.monitor.act(ResetCalibration(format=1, id="a", asset="pump", user="operator", time=0))
    assert seen(swap(run, watch("new", candidate=watch("old"))).send(window(100, "r"))) == 1
    assert seen(swap(run, watch("old")).send(window(101, "r"))) == 2


def test_a_candidate_that_fails_to_adopt_a_calibration_leaves_the_live_model_alone():
    class Clumsy(Counting):
        def adopt(self, other, calibration):
            raise ZeroDivisionError

    run = swap(Run(watch("old"), window(0, "ll")), watch("old", candidate=watch("new", Clumsy)))
    assert (seen(run.send(window(2, "l"))), run.alarms) == (3, [("raised", 0)])


def test_a_disagreement_ends_when_its_source_is_taken_away():
    given = window(0, "rrrr")
    given.channels["state"] = np.zeros(4)
    run = Run(watch("old", status=Status(field="state", modes={"0": "off"}), grace=2), given)
    told = swap(run, watch("old")).total.events[1:]
    assert [(each.source, each.since, each.until) for each in told] == [("status", 0, None), ("status", 0, 4)]
