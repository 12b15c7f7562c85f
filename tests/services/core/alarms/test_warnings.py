"""A rule that its estimator can never trigger draws a warning."""

import pytest

from modewatch import Watch
from modewatch_schemas.rules import InMode, SensorFault, TooLong, TooManySwitches, Transition
from tests.support.models import machine
from tests.support.scripted import Scripted, scripted_model


@pytest.mark.parametrize("name", ["hybrid", "algebraic", "set-membership", "bank"])
def test_only_an_estimator_that_watches_its_sensors_takes_sensor_fault_in_silence(name, caplog):
    Watch(machine("fan"), name, rules=[SensorFault(name="cable")])
    assert [f"{name} reports no sensor faults" in text for text in caplog.messages] == [True] * (
        name != "bank"
    )


class Sure(Scripted):
    reports = frozenset({"mode_change"})


@pytest.mark.parametrize(
    ("rule", "warnings"),
    [
        (InMode(mode="unknown"), 1),
        (TooLong(mode=["unknown"], seconds=5), 1),
        (Transition(to="unknown"), 1),
        (TooManySwitches(more_than=1, within=5, to="unknown"), 1),
        (InMode(mode=["unknown", "leaking"]), 0),
        (Transition(), 0),
    ],
)
def test_a_rule_about_unknown_needs_an_estimator_that_says_it(rule, warnings, caplog):
    Watch(scripted_model(), Sure, rules=[rule])
    assert ["never says unknown" in text for text in caplog.messages] == [True] * warnings
