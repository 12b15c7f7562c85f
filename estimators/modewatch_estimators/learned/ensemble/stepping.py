"""The way of a sample through the ensemble, in one kernel, since most calls bring a single sample."""

from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints, Records
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.bank.arx import Arx
from modewatch_estimators.learned.bank.history import History
from modewatch_estimators.learned.bank.outputs import estimate_outputs
from modewatch_estimators.learned.bank.prediction import (
    Factors,
    Predictions,
    fill_predictions,
    new_factors,
    new_predictions,
)
from modewatch_estimators.learned.bank.screening import Screen, screen_sample
from modewatch_estimators.learned.ensemble.baseline import Baseline, Limits
from modewatch_estimators.learned.ensemble.checks import SWITCHED, Sample, Strain, judge, new_sample
from modewatch_estimators.learned.ensemble.experts import Experts, Scoring, add_experts, new_scoring, temper
from modewatch_estimators.learned.ensemble.features import Features, Table, Windows, correct, fill_table
from modewatch_estimators.learned.ensemble.gains import Gains, is_fit_due, keep
from modewatch_estimators.learned.ensemble.residuals import Regressions
from modewatch_estimators.learned.ensemble.semi_markov import NAMED, Chain, Filter, run_filter
from modewatch_schemas.learned_parts import STATISTICS

SENSOR_CHANGED, FIT_DUE = 1 << 8, 1 << 9
"""Kinds of news, beside those of `checks`."""


class Parts(NamedTuple):
    """What all assets share."""

    screen: Screen
    arx: Arx
    features: Features
    gain_statistic: int
    last_gain_fit: int
    experts: Experts
    chain: Chain
    regressions: Regressions
    limits: Limits


class Memory(NamedTuple):
    gains: Gains
    baseline: Baseline
    history: History
    windows: Windows
    filter: Filter
    strain: Strain
    health: Records

    @classmethod
    def of(cls, health: Records, **arrays: Any) -> "Memory":
        """The layout lists each part's arrays in that part's order."""
        rest = iter(arrays.values())
        kinds = (Gains, Baseline, History, Windows, Filter, Strain)
        parts: list[Any] = [kind(*(next(rest) for _ in kind._fields)) for kind in kinds]
        return cls._make([*parts, health])


class Scratch(NamedTuple):
    """What is worked out of the latest sample. Where the stages take a row for each sample, it has one."""

    y: Floats
    """NaN for what the screen holds back."""
    informed: Flags
    seen: Predictions
    factors: Factors
    table: Table
    x: Table
    """The same, with all channels in one row."""
    uncorrected: Table
    """By channel, the statistic that the gains are fitted to."""
    scoring: Scoring
    evidence: Floats
    chances: Floats
    ending: Floats
    named: Records
    sample: Sample
    spare: Sample
    mode: Ints
    switched: Flags


def new_scratch(parts: Parts) -> Scratch:
    (modes, p), channels = parts.arx.offset.shape, len(parts.features.channels)
    table = np.empty((1, channels, STATISTICS), np.float32)
    return Scratch(
        y=np.empty((1, p)),
        informed=np.empty(1, np.bool_),
        seen=new_predictions(parts.arx, 1),
        factors=new_factors(parts.arx),
        table=table,
        x=table.reshape(1, channels * STATISTICS),
        uncorrected=np.empty(channels, np.float32),
        scoring=new_scoring(parts.experts),
        evidence=np.empty((1, modes)),
        chances=np.zeros(modes),
        ending=np.empty(modes),
        named=np.empty(1, NAMED),
        sample=new_sample(p),
        spare=new_sample(p),
        mode=np.empty(1, np.int64),
        switched=np.empty(1, np.bool_),
    )


@lean_kernel
def step(
    parts: Parts,
    memory: Memory,
    scratch: Scratch,
    first: int,
    u: Floats,
    y: Floats,
    estimates: Estimates,
    row: int,
    is_read: bool,
) -> tuple[int, int, int]:
    """Go on from `row` to the first that brings news. Return that row, the news, and the mode before it.

    FIT_DUE comes between reading a row and deciding on it. Fit the gains, and go on from it with `is_read`.
    """
    for k in range(row, len(y)):
        before, news = memory.strain.status[0].mode, 0
        if not is_read:
            news = _read(parts, memory, scratch, first + k, u[k : k + 1], y[k])
            if scratch.informed[0] and is_fit_due(memory.gains, parts.last_gain_fit):
                return k, news | FIT_DUE, before
        news |= _decide(parts, memory, scratch, first + k, u[k : k + 1], estimates, k)
        if news:
            return k, news, before
        is_read = False
    return len(y), 0, 0


@inline_kernel
def _read(parts: Parts, memory: Memory, scratch: Scratch, now: int, u: Floats, raw: Floats) -> int:
    y = scratch.y
    has_changed = screen_sample(parts.screen, memory.health, now, u[0], raw, y[0])
    scratch.informed[0] = False
    for value in y[0]:
        scratch.informed[0] |= not np.isnan(value)
    fill_predictions(parts.arx, memory.history, u, y, scratch.seen, scratch.factors)
    fill_table(parts.features, memory.windows, u, y, scratch.seen.lone, scratch.table)
    for c in range(len(scratch.uncorrected)):
        scratch.uncorrected[c] = scratch.table[0, c, parts.gain_statistic]
    return SENSOR_CHANGED if has_changed else 0


@inline_kernel
def _decide(
    parts: Parts, memory: Memory, scratch: Scratch, now: int, u: Floats, estimates: Estimates, k: int
) -> int:
    gains, named, news = memory.gains, scratch.named, 0
    correct(parts.features, gains.gains, scratch.table)
    temper(scratch.seen, scratch.evidence)
    add_experts(parts.experts, scratch.x, scratch.scoring, scratch.evidence)
    run_filter(
        parts.chain,
        memory.filter,
        now,
        scratch.evidence,
        scratch.informed,
        scratch.chances,
        scratch.ending,
        named,
    )
    if scratch.informed[0] and named[0].mode >= 0:
        news = judge(
            parts.regressions,
            parts.limits,
            memory.baseline,
            memory.strain,
            memory.health,
            gains.status[0].spread,
            now,
            u,
            scratch.y,
            scratch.seen,
            named,
            scratch.sample,
            scratch.spare,
            estimates.expected[k],
        )
    scratch.mode[0], scratch.switched[0] = memory.strain.status[0].mode, news & SWITCHED
    estimate_outputs(parts.arx, scratch.y, scratch.seen, scratch.mode, scratch.switched, k, estimates)
    if scratch.informed[0] and gains.status[0].due <= parts.last_gain_fit:
        keep(gains, scratch.uncorrected, scratch.mode[0] == UNKNOWN)
    return news
