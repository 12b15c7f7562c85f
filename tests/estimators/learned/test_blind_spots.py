"""Faults that a learned model could miss in silence: in the spectrum, behind holes, and from the start."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

import modewatch
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.learned.ensemble.explanations import smallest_outliers
from modewatch_estimators.learned.outlook import smallest_changes
from tests.estimators.learned.test_calibration import (
    CURRENT,
    LOADED,
    PRESSURE,
    WINTER,
    blower,
    fitted,
    with_step,
)
from tests.support.learning import Run

SOUND, CRACKED = 0.12, 0.17
"""The housing's resonance, in cycles a sample."""


def vibration(samples, seed, resonance=SOUND):
    """A housing that is struck in bursts, and always as loud."""
    rng = np.random.default_rng(seed)
    bursts = 1 + 2 * (np.arange(samples) % 90 < 20)
    y = lfilter([1], [1, -1.9 * np.cos(2 * np.pi * resonance), 0.9], bursts * rng.normal(size=samples))
    return y / y.std() + rng.normal(0, 0.05, samples)


def watched(*parts):
    y = np.concatenate(parts)[:, None]
    return Run(housing(), Stretch(np.empty((len(y), 0)), y, np.zeros(len(y), np.int64), y))


@cache
def housing():
    return modewatch.fit(pl.DataFrame({"time": range(12_000), "shake": vibration(12_000, 0)}), modes=1).model


def is_unknown(run):
    return run.estimates.mode == UNKNOWN


def with_holes(data, output, every, first=0):
    rows = np.arange(len(data.y))
    data.y[(rows % every > 0) & (rows >= first), output] = np.nan
    return data


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("onset", [600, 5000], ids=["while calibrating", "later"])
def test_another_spectrum_at_the_same_loudness_is_unknown_while_it_lasts(seed, onset):
    run = watched(vibration(onset, seed), vibration(6000, seed, CRACKED), vibration(6000, seed + 10))
    unknown, began = is_unknown(run), run.switches[1]
    assert onset < began.index < onset + 600
    assert began.misfits[0].output == 0
    assert unknown[onset : onset + 6000].mean() > 0.85
    assert not unknown[onset + 6300 :].any()


def test_another_spectrum_shows_through_dropouts():
    y = np.r_[vibration(5000, 1), vibration(6000, 1, CRACKED)]
    y[np.random.default_rng(0).random(len(y)) < 0.1] = np.nan
    unknown = is_unknown(watched(y))
    assert not unknown[:5000].any()
    assert unknown[6000:].mean() > 0.9


def test_another_spectrum_from_the_start_is_an_outlier_until_it_is_mended():
    run = watched(vibration(3000, 1, CRACKED), vibration(4000, 2), vibration(3000, 3, CRACKED))
    assert [status.state for status in run.statuses if status.index < 3000][-1] == "outlier"
    assert run.statuses[-1].state == "calibrated"
    assert is_unknown(run)[7600:].all()


def test_vibration_that_grows_slowly_is_not_followed_for_ever():
    unknown = is_unknown(watched(vibration(60_000, 1) * np.r_[np.ones(5000), np.linspace(1, 3, 55_000)]))
    assert not unknown[:10_000].any()
    assert unknown[-10_000:].all()


@pytest.mark.parametrize("every", [2, 5, 30])
def test_a_change_shows_in_a_channel_that_is_mostly_missing(every):
    size = 2 * smallest_changes(fitted().model)[LOADED, CURRENT]
    faulty = with_step(blower(4, 12_000), CURRENT, size, slice(5000, 10_000))
    run = Run(fitted().model, with_holes(faulty, CURRENT, every, 4000))
    spells = [switch for switch in run.switches if switch.mode == UNKNOWN]
    assert 5000 < spells[0].index < 5000 + 100 * every
    assert all(switch.misfits[0].output == CURRENT for switch in spells)
    assert not is_unknown(run)[11_000:].any()


@pytest.mark.parametrize("every", [2, 3, 5, 10])
@pytest.mark.parametrize("output", [CURRENT, PRESSURE])
@pytest.mark.parametrize("stays", [(20, 60), (300, 600)])
def test_holes_alone_are_no_fault(every, output, stays):
    for number in range(3, 7):
        run = Run(fitted().model, with_holes(blower(number, stays=stays), output, every, 4000))
        assert not is_unknown(run).any()


def test_a_channel_that_was_mostly_missing_in_training_too_gets_fair_limits():
    def sparse(number):
        return with_holes(blower(number, season=WINTER, stays=(300, 600)), PRESSURE, 12)

    outputs, data = ["current", "pressure", "oil"], sparse(0)
    frame = pl.DataFrame(np.c_[data.u, data.y], ["ambient", *outputs]).fill_nan(None)
    frame = frame.with_columns(time=pl.int_range(pl.len()), mode=np.array(["idle", "loaded"])[data.modes])
    model = modewatch.fit(frame, label="mode", inputs=["ambient"], outputs=outputs).model
    unknown = is_unknown(Run(model, with_step(sparse(3), PRESSURE, 0.5, slice(5000, None))))
    assert not unknown[:5000].any()
    assert unknown[5000:].any()


def test_a_misfit_ends_when_its_channel_dies():
    data = with_step(blower(4, stays=(9000, 9001), samples=9000), PRESSURE, 1.0, slice(4000, None), mode=0)
    data.y[5000:, PRESSURE] = np.nan
    unknown = is_unknown(Run(fitted().model, data))
    assert unknown[4020:5000].all()
    assert not unknown[5100:].any()


def test_a_fault_from_the_start_is_an_outlier_in_a_channel_that_is_mostly_missing():
    faulty = with_step(blower(6), PRESSURE, 3.0, slice(None))
    assert Run(fitted().model, with_holes(faulty, PRESSURE, 40)).statuses[-1].state == "outlier"


@pytest.mark.parametrize("output", [CURRENT, PRESSURE])
def test_fit_says_how_large_a_fault_from_the_start_must_be(output):
    assert "passes for the machine's own level, unless it reaches" in str(fitted())
    size = smallest_outliers(create_estimator(fitted().model).design)[LOADED, output]
    for factor, is_reported in ((1.5, True), (-1.5, True), (0.5, False), (-0.5, False)):
        run = Run(fitted().model, with_step(blower(1, season=WINTER), output, factor * size, slice(None)))
        assert (run.statuses[-1].state == "outlier" or is_unknown(run).mean() > 0.1) == is_reported
