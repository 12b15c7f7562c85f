"""A candidate model and the controller's status, beside the live model."""

from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modewatch import InputError, Watch, Window
from modewatch_schemas.event import Disagreement
from modewatch_schemas.fleet import Status, Timing
from modewatch_schemas.model import parse_model
from tests.support.models import as_data
from tests.support.scripted import CODES, Run, Scripted, scripted_model, window


def candidate(estimator=Scripted, **keys):
    """It reads its mode from a channel of its own."""
    return Watch(
        parse_model(as_data(scripted_model("next")) | {"outputs": ["second", "gauge"]} | keys), estimator
    )


def shadowed(**keys):
    return Watch(scripted_model(), Scripted, **{"candidate": candidate(), "grace": 3} | keys)


def both(start, live, second, name="second"):
    codes = np.array([CODES[letter] for letter in second], float)
    return Window("pump", start, 1.0, window(start, live).channels | {name: codes})


def dissents(run):
    found = [event for event in run.total.events if isinstance(event, Disagreement)]
    return [(each.source, each.mode, each.other, each.since, each.until) for each in found]


def live_findings(run):
    return [event for event in run.total.events if not isinstance(event, Disagreement)], run.total.alarms


def test_a_disagreement_that_outlasts_the_grace_is_told_and_counted_and_raises_nothing():
    run = Run(shadowed(), both(0, "rrooo?????oo", "rrrrolllll?o"))
    told = ("candidate", "unknown", "leaking", 5)
    assert dissents(run) == [(*told, None), (*told, 10)]
    comparison = run.monitor.comparisons["candidate"]
    assert (comparison.compared, comparison.disagreed) == (12, 5)
    assert live_findings(run) == live_findings(
        Run(Watch(scripted_model(), Scripted), window(0, "rrooo?????oo"))
    )


def test_a_status_agrees_with_each_of_its_modes_and_says_nothing_where_it_is_not_listed():
    status = Status(field="state", modes={"0": "off", "1": ["running", "leaking"]})
    watch = shadowed(candidate=None, status=status)
    run = Run(watch, both(0, "rlllrrrrooooo", "rrrrlll.rrrro", "state"))
    assert dissents(run) == [("status", "off", "1", 8, None), ("status", "off", "1", 8, 12)]
    assert watch.optional_channels == ["state"]


def test_a_status_as_text_comes_in_the_windows_modes():
    given = Window("pump", 0, 1.0, window(0, "rrrr").channels, ["off", "off", None, "off"])
    assert dissents(Run(shadowed(candidate=None, status=Status()), given)) == [
        ("status", "running", "off", 0, None)
    ]


class Failing(Scripted):
    def advance(self, memory, block, estimates):
        raise ZeroDivisionError


def test_a_candidate_that_fails_lacks_its_channel_or_gets_no_time_changes_nothing(caplog):
    starved = shadowed()
    starved.opinions.candidate.turn = lambda: nullcontext(False)
    runs = [
        Run(watch, both(0, "rrll", "oooo"), both(4, "??", "oo"))
        for watch in (shadowed(candidate=candidate(Failing)), starved)
    ]
    runs.append(Run(shadowed(), window(0, "rrll??")))
    alone = Run(Watch(scripted_model(), Scripted), window(0, "rrll??"))
    for run in runs:
        assert (run.total.events, run.total.alarms) == live_findings(alone)
        assert run.monitor.comparisons["candidate"].compared == 0
    assert caplog.text.count("failed, and rests") == 1


def test_naming_or_dropping_a_candidate_restarts_nothing():
    plain = Watch(scripted_model(), Scripted)
    run = Run(plain, window(0, "rr")).restart(shadowed()).send(both(2, "rrr", "ooo")).restart(plain)
    assert (run.send(window(5, "r")).restarts, len(dissents(run))) == ([], 1)


@given(st.integers(0, 2**32))
def test_the_cut_the_order_and_restarts_change_nothing(seed):
    rng, watch = np.random.default_rng(seed), shadowed(timing=Timing(reorder=30))
    live, second = (
        "".join(np.repeat(rng.choice(list("orl?."), 40), rng.integers(2, 8, 40)))[:80] for _ in "ab"
    )
    cut = Run(watch)
    for start in [0, *(k + step for k in range(4, 76, 8) for step in (4, 0)), 76]:
        cut.send(both(start, live[start : start + 4], second[start : start + 4])).restart()
    whole = Run(watch, both(0, live, second))
    assert (cut.total.events, cut.monitor.comparisons) == (whole.total.events, whole.monitor.comparisons)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="its sample_period is 2 s, and the live model's is 1 s"):
        shadowed(candidate=candidate(sample_period=2))
    with pytest.raises(InputError, match="did you mean 'running'"):
        shadowed(status=Status(modes={"1": "runing"}))
