"""`bank` for a learned model of format 2."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Records
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Finding, Switch
from modewatch_estimators.base.interface import Block, Calibration, Estimates, Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.sensor_health import HEALTH, reset_health
from modewatch_estimators.base.state import State
from modewatch_estimators.learned.bank.history import History, history_fields, reset_history
from modewatch_estimators.learned.bank.outputs import estimate_outputs
from modewatch_estimators.learned.bank.prediction import Predictions, predict
from modewatch_estimators.learned.bank.rules import Settings
from modewatch_estimators.learned.bank.screening import screen
from modewatch_estimators.learned.ensemble import checks, explanations
from modewatch_estimators.learned.ensemble.adoption import adopted
from modewatch_estimators.learned.ensemble.baseline import Baseline, baseline_fields
from modewatch_estimators.learned.ensemble.checks import Judged, Sample, Strain
from modewatch_estimators.learned.ensemble.design import design_of
from modewatch_estimators.learned.ensemble.experts import tempered, weigh
from modewatch_estimators.learned.ensemble.features import Table, Windows, correct, tabulate, window_fields
from modewatch_estimators.learned.ensemble.gains import Gains
from modewatch_estimators.learned.ensemble.semi_markov import Filter, filter_fields, name_modes, reset_filter
from modewatch_schemas.learned import LearnedModel

_CELLS_AT_ONCE = 100_000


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


class _Rows(NamedTuple):
    first: int
    u: Floats
    y: Floats
    seen: Predictions
    informed: Flags
    table: Table

    def split(self, count: int) -> tuple["_Rows", "_Rows | None"]:
        return (
            (self, None) if count == len(self.y) else (self._part(0, count), self._part(count, len(self.y)))
        )

    def _part(self, start: int, end: int) -> "_Rows":
        rows = slice(start, end)
        seen = Predictions._make(array[rows] for array in self.seen)
        return _Rows(
            self.first + start, self.u[rows], self.y[rows], seen, self.informed[rows], self.table[rows]
        )


class Ensemble(Estimator[Memory]):
    """Experts name the likeliest of M modes, and checks against the asset's own baseline say `unknown`.

    The features x[k] are (channels, 20) causal statistics, corrected for the asset's gains. Each expert e
    (boosted trees, a linear discriminant, Gaussians, and the ARX models) gives scores s_e[k], (M,):

        evidence[k, j] = sum over e of weight_e * max(s_e[k, j] - max s_e[k], -cap)

    A hidden semi-Markov model keeps a belief b, (M, ages). With i the likeliest mode, h the hazard of a stay
    ending, P the chances of the next mode, and w the (M, M) weights of the pairs:

        b[j, a + 1] = b[j, a] (1 - h[j, a]) L[j]        b[j, 0] = sum of b[n, a] h[n, a] P[n, j] L[j]
        L[j] = exp(w[i, j] (evidence[k, j] - evidence[k, i]))

    Mode j is named once its belief passes that of the named one by the odds exp(threshold).
    Four residuals per output, (4, p), are then checked in that mode: see `checks`.

    The filter is that of S.-Z. Yu, "Hidden semi-Markov models", Artificial Intelligence 174, 2010, and the
    trees those of J. H. Friedman, "Greedy function approximation", Annals of Statistics 29, 2001.
    """

    name = "bank"
    settings_type = Settings
    interval = "statistical"
    predicts_outputs = True
    reports = frozenset({"mode_change", "unknown", "sensor_fault", "drift", "calibration"})
    tuning = ("false_events_per_day",)

    model: LearnedModel

    def __init__(self, model: LearnedModel, settings: Settings) -> None:
        super().__init__(model, settings)
        self.design = design = design_of(model, settings)
        modes, m, p = len(model.modes), len(model.inputs), len(model.outputs)
        self._rows_at_once = max(_CELLS_AT_ONCE // (modes * p), 1)
        # The repeats of a value far outside the range are held back as a status code. A gross fault on a
        # coarse sensor repeats itself too, and must be seen, so the screen gets a range ten times as wide.
        room = 4.5 * (design.arx.high - design.arx.low)
        self._credible = design.arx._replace(low=design.arx.low - room, high=design.arx.high + room)
        self._telling_outputs = cache(partial(explanations.telling_outputs, design))
        lasting = design.gain_fit.fields() | baseline_fields(modes, m, p)
        self.calibration = tuple(lasting)
        self.layout = Layout(
            Memory.of,
            **lasting,
            **history_fields(design.arx),
            **window_fields(design.features),
            **filter_fields(modes),
            **checks.strain_fields(modes, p),
            health=(HEALTH, (m + p,)),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        self.design.gain_fit.reset(memory.gains)
        reset_history(self.design.arx, memory.history)
        reset_filter(self.design.chain, memory.filter)
        checks.reset_strain(memory.strain)
        reset_health(memory.health)

    def resume(self, memory: Memory) -> None:
        """Nobody saw how far its levels wandered in the gap."""
        memory.baseline.modes["doubt"] = memory.baseline.modes["samples"] > 0

    def adopt(self, other: Estimator[Any], calibration: State) -> State | None:
        if not isinstance(other, Ensemble):
            return None
        return adopted(self.model, self.start().calibration(), other.model, calibration)

    def describe_calibration(self, memory: Memory) -> Calibration:
        return explanations.describe(self.model, self.design, memory.baseline, memory.gains)

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        design = self.design
        findings: list[Finding] = []
        for row in range(0, len(block.y), self._rows_at_once):
            u, y = block.u[row : row + self._rows_at_once], block.y[row : row + self._rows_at_once]
            y, faults = screen(self._credible, design.repeat_limit, memory.health, block.first + row, u, y)
            findings += faults
            seen = predict(design.arx, memory.history, u, y)
            table = tabulate(design.features, memory.windows, u, y, seen.lone)
            rest: _Rows | None = _Rows(block.first + row, u, y, seen, np.any(~np.isnan(y), axis=1), table)
            while rest:
                rest = self._take(memory, rest, block.first, estimates, findings)
        return sorted(findings, key=lambda finding: finding.index)

    def _take(
        self, memory: Memory, rows: _Rows, origin: int, estimates: Estimates, findings: list[Finding]
    ) -> _Rows | None:
        """Take the rows up to the next fit of the gains, and return the rest."""
        design, gain_fit, rest, values = self.design, self.design.gain_fit, None, None
        if not gain_fit.is_done(memory.gains):
            rows, rest = rows.split(gain_fit.step(memory.gains, rows.table, np.flatnonzero(rows.informed)))
            values = gain_fit.values(rows.table)
        correct(design.features, memory.gains.gains, rows.table)
        evidence = weigh(design.experts, rows.table, tempered(rows.seen))
        named = name_modes(design.chain, memory.filter, rows.first, evidence, rows.informed)
        place = slice(rows.first - origin, rows.first - origin + len(named))
        judged, switched = (
            Judged(estimates.mode[place], estimates.expected[place]),
            np.zeros(len(named), np.bool_),
        )
        findings += self._judge(memory, rows, named, judged, switched)
        estimate_outputs(design.arx, rows.y, rows.seen, judged.mode, switched, place.start, estimates)
        if values is not None and not gain_fit.is_done(memory.gains):
            gain_fit.keep(memory.gains, values[rows.informed], judged.mode[rows.informed])
        return rest

    def _judge(
        self, memory: Memory, rows: _Rows, named: Records, out: Judged, switched: Flags
    ) -> list[Finding]:
        design, own, strain = self.design, memory.baseline, memory.strain
        sample, spread, row = checks.new_sample(rows.y.shape[1]), float(memory.gains.status["spread"][0]), 0
        spare = checks.new_sample(rows.y.shape[1])
        findings: list[Finding] = []
        while row < len(named):
            before = int(strain.status["mode"][0])
            row, news = checks.judge(
                design.regressions,
                design.limits,
                own,
                strain,
                spread,
                *rows[:5],
                named,
                row,
                sample,
                spare,
                out,
            )
            k, index = row - 1, rows.first + row - 1
            if news & checks.SWITCHED:
                switched[k] = True
                findings.append(self._switch(strain, before, index, named[k], sample, rows.y[k]))
            if news & checks.DRIFTED:
                findings += explanations.drifts(design, own, int(named[k]["mode"]), sample, index)
            if news & checks.RESTATED:
                findings.append(explanations.calibration_status(own, strain, sample, index))
        return findings

    def _switch(
        self, strain: Strain, before: int, index: int, named: Records, sample: Sample, y: Floats
    ) -> Switch:
        status, (nearest, _, since, detected, chance) = strain.status[0], named.item()
        earliest, patience = int(status["since"]) + (before != UNDECIDED), int(self.design.limits.patience[0])
        if status["mode"] == UNKNOWN:
            misfits, diagnosis = explanations.misfits(self.model, self.design, strain, nearest, sample, y)
            began = status["since"] = min(max(int(status["fitted_at"]) + 1, earliest), index)
            outputs, detected = tuple(misfit.output for misfit in misfits), max(index + 1 - patience, began)
            return Switch(
                index, UNKNOWN, began, detected, None, outputs, misfits=misfits, diagnosis=diagnosis or None
            )
        if before == UNKNOWN:
            since = detected = index + 1 - patience
        began = status["since"] = 0 if before == UNDECIDED else min(max(since, earliest), index)
        evidence = self._telling_outputs(before, nearest) if before >= 0 else ()
        return Switch(index, nearest, began, max(detected, began), chance, evidence or None)
