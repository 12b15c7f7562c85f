"""`bank` on the reference scenarios, on one seed. The benchmark runs ten others."""

import pytest

from benchmarks.reference import MACHINES, load_scenario
from benchmarks.scoring import median, score_estimator
from benchmarks.suites.bank import TARGETS, baseline_score, delay_limit
from tests.support.outside import reference


@pytest.mark.parametrize("machine", MACHINES)
def test_it_meets_its_targets_under_every_condition(machine):
    reference()
    scenarios = {condition: load_scenario(machine, condition) for condition in [*TARGETS, "steady"]}
    baseline = baseline_score(scenarios["clean"])
    for condition, scenario in scenarios.items():
        score, held = score_estimator(scenario.model, "bank", scenario.data)
        most_missed, most_false = TARGETS.get(condition, (0, 0))
        assert score.switches == (0 if condition == "steady" else 60)
        assert score.missed <= most_missed, condition
        assert score.false <= most_false, condition
        if condition in ("clean", "dirty"):
            assert median(score.delays) <= delay_limit(baseline, condition), condition
            assert median(score.time_errors) <= 2
            assert 0.98 <= held <= 0.999
