"""`bank` for a learned model of format 2."""

import threading
from functools import cache, partial
from typing import Any

from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Finding, Switch
from modewatch_estimators.base.interface import Block, Calibration, Estimates, Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.sensor_health import HEALTH, reset_health, sensor_findings
from modewatch_estimators.base.state import State
from modewatch_estimators.jit.entry import for_fixed_types
from modewatch_estimators.learned.bank.history import history_fields, reset_history
from modewatch_estimators.learned.bank.rules import Settings
from modewatch_estimators.learned.bank.screening import screen_of
from modewatch_estimators.learned.ensemble import checks, explanations
from modewatch_estimators.learned.ensemble.adoption import adopted
from modewatch_estimators.learned.ensemble.baseline import baseline_fields
from modewatch_estimators.learned.ensemble.checks import Strain
from modewatch_estimators.learned.ensemble.design import design_of
from modewatch_estimators.learned.ensemble.features import window_fields
from modewatch_estimators.learned.ensemble.semi_markov import filter_fields, reset_filter
from modewatch_estimators.learned.ensemble.stepping import (
    FIT_DUE,
    SENSOR_CHANGED,
    Memory,
    Parts,
    Scratch,
    new_scratch,
    step,
)
from modewatch_schemas.learned import LearnedModel

_STATUS_CODE_WIDTHS = 34.5
"""The repeats of a value that lies so many ranges outside that of the training are held back as a status
code. It is wide, since a gross fault on a coarse sensor repeats itself too, and must be seen."""


class _PerThread(threading.local):
    """The scratch is read after the kernel has returned, when another thread may have had its turn."""

    def __init__(self, parts: Parts) -> None:
        self.scratch = new_scratch(parts)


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
        self._parts = Parts(
            screen_of(design.arx, design.repeat_limit.tolist(), _STATUS_CODE_WIDTHS),
            design.arx,
            design.features,
            design.gain_fit.statistic,
            design.gain_fit.end,
            design.experts,
            design.chain,
            design.regressions,
            design.limits,
        )
        self._thread, self._step = _PerThread(self._parts), for_fixed_types(step)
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
        findings: list[Finding] = []
        scratch, (first, u, y, _) = self._thread.scratch, block
        row, is_read = 0, False
        while row < len(y):
            row, news, before = self._step(self._parts, memory, scratch, first, u, y, estimates, row, is_read)
            if news:
                findings += self._take_news(memory, scratch, news, before, first + row)
            is_read = bool(news & FIT_DUE)
            row += not is_read
        return findings

    def _take_news(
        self, memory: Memory, scratch: Scratch, news: int, before: int, index: int
    ) -> list[Finding]:
        design, own, sample = self.design, memory.baseline, scratch.sample
        findings = sensor_findings(memory.health, index) if news & SENSOR_CHANGED else []
        if news & FIT_DUE:
            design.gain_fit.fit(memory.gains, scratch.uncorrected)
        if news & checks.SWITCHED:
            findings.append(self._switch(memory.strain, scratch, before, index))
        if news & checks.DRIFTED:
            findings += explanations.drifts(design, own, int(scratch.named["mode"][0]), sample, index)
        if news & checks.RESTATED:
            findings.append(explanations.calibration_status(own, memory.strain, sample, index))
        return findings

    def _switch(self, strain: Strain, scratch: Scratch, before: int, index: int) -> Switch:
        status, (nearest, _, since, detected, chance) = strain.status[0], scratch.named.item()
        sample, y = scratch.sample, scratch.y[0]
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
