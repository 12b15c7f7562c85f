"""set-membership with `fallback: bank`."""

import msgspec
import numpy as np
import pytest

from benchmarks.scoring import score_switches
from modewatch import Watch
from modewatch_estimators.base.findings import UNKNOWN, Switch
from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.state import decode_state
from modewatch_estimators.bounded.set_membership.fallback import WithFallback
from tests.support.bounded_systems import hard_run, observe
from tests.support.conformance import Case, Conformance, feed
from tests.support.models import changed, machine

NAME = "set-membership"
FALLBACK = {"fallback": "bank"}


class Scripted(Estimator):
    """Names the modes that it is told to, at the samples that it is told to."""

    def __init__(self, model, modes):
        super().__init__(model, None)
        self.modes, self.layout = modes, Layout(dict, count=(1,))

    def reset(self, memory, *, use_initial):
        pass

    def advance(self, memory, block, estimates):
        rows = range(block.first, block.first + len(block.y))
        return [Switch(index, mode, index, index) for index, mode in self.modes.items() if index in rows]


class TestConformance(Conformance):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        model = machine("kiln")
        return Case(NAME, model, hard_run(model, 2400, noise="uniform", dwell=(400, 450)), FALLBACK)


def test_bank_names_the_faint_switches_beside_the_same_intervals():
    model = machine("kiln")
    data = hard_run(model, 10_000, noise="uniform")
    (alone, plain), (findings, estimates) = observe(model, NAME, data), observe(model, NAME, data, **FALLBACK)
    before, after = score_switches(data, alone), score_switches(data, findings)
    assert before.found < 0.2 * before.switches
    assert (after.found >= 0.9 * after.switches, after.false) == (True, 0)
    assert all(each.guaranteed == (plain.possible[each.index].sum() == 1) for each in findings)
    assert not all(each.guaranteed for each in findings[1:])
    for name in ("lo", "hi", "state", "valid", "possible"):
        np.testing.assert_array_equal(getattr(estimates, name), getattr(plain, name))


def test_a_switch_that_can_be_proven_still_is():
    model = machine("fan")
    data = hard_run(model, 12_000, noise="uniform")
    _, *changes = observe(model, NAME, data, **FALLBACK)[0]
    assert len(changes) == np.count_nonzero(np.diff(data.modes))
    assert np.mean([change.guaranteed for change in changes]) > 0.8


def test_a_broken_bound_is_still_unknown_and_the_mode_returns_after_it():
    model = machine("kiln")
    data = hard_run(model, 1500, noise="uniform", steady=True)
    data.y[700, 0] += 30
    findings, estimates = observe(model, NAME, data, **FALLBACK)
    assert [each.mode for each in findings if isinstance(each, Switch)] == [0, UNKNOWN, 0]
    assert (estimates.mode[700:900] == UNKNOWN).all()


def test_a_mode_that_is_ruled_out_is_never_named():
    model = machine("fan")
    data = hard_run(model, 1400, noise="uniform", dwell=(1000, 1000))
    wrong = 3 - data.modes[-1]
    estimator = WithFallback(create_estimator(model, NAME), Scripted(model, {1100: wrong}))
    assert [each.mode for each in feed(estimator.start(), data)[0]] == [0, data.modes[-1]]


def test_the_fallbacks_state_has_names_and_is_migrated_by_its_own_version(monkeypatch):
    model = machine("kiln")
    estimator = create_estimator(model, NAME, FALLBACK)
    observer = estimator.start()
    feed(observer, hard_run(model, 300, noise="uniform"))
    bank, seen = estimator._fallback, []
    assert {f"fallback/{name}" for name in bank.start().state()} < set(observer.state())
    monkeypatch.setattr(bank, "migrate", lambda version, state: seen.append((version, set(state))) or state)
    stored = decode_state(observer.snapshot())
    restored = estimator.restore(msgspec.structs.replace(stored, version=stored.version - 1))
    assert seen == [(bank.state_version - 1, set(bank.start().state()))]
    assert restored.snapshot() == observer.snapshot()


def test_banks_structure_is_part_of_its_own_and_banks_tuning_is_not():
    def structure(**bank):
        return Watch(changed(machine("kiln"), estimators={"bank": bank}), NAME, settings=FALLBACK).structure

    assert structure() == structure(false_events_per_day=3) != structure(model_tolerance=0.05)
