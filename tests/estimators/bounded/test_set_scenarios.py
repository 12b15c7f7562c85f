"""Both set estimators on short stretches of the reference scenarios. The benchmark runs them in full."""

from itertools import product

import pytest

from benchmarks.suites.intervals import CONDITIONS, FEWEST_PROVEN, WIDEST, measure, scenario
from tests.support.outside import reference

SWITCHES = {"drive": 20, "shaft": 20, "oven": 6, "conveyor": 1}


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize(("machine", "seed"), [*product(["drive", "shaft", "oven"], [4, 5]), ("conveyor", 4)])
def test_the_targets(machine, condition, seed):
    reference()
    figures = measure(*scenario(machine, condition, seed, SWITCHES[machine]))
    assert figures.broken == 0
    if condition == "bounded":
        assert figures.proven >= FEWEST_PROVEN.get(machine, 0)
        assert figures.width <= WIDEST[machine]
