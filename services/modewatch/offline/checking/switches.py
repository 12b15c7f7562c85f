"""How well each switch of a state-space model shows, and how soon bank can name it."""

import math
from functools import cache, partial

import numpy as np

from modewatch.offline.checking.report import AssumedInput, Outlook, SwitchReport
from modewatch_estimators.analysis.evidence import Evidence, Excitation
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.kalman_bank.constants import (
    BURST_SAMPLES,
    BURST_SURCHARGE,
    LEAD_NEEDED,
    OUTLIER_COST,
    YOUNGEST,
)
from modewatch_estimators.kalman_bank.design import BankSettings, odds_needed
from modewatch_schemas.convert import convert
from modewatch_schemas.state_space import StateSpaceModel

_LEAD_OVER_OTHERS = math.log(LEAD_NEEDED)
_FEWEST_SAMPLES = YOUNGEST + 1
"""The first sample of a mode has the age 0."""
_NEAREST_RIVALS = 3


def report_switches(
    model: StateSpaceModel, structure: Structure, evidence: Evidence, inputs: list[AssumedInput]
) -> list[SwitchReport]:
    names = list(model.modes)
    levels = np.array([assumed.level for assumed in inputs])
    spreads = np.array([assumed.high - assumed.low for assumed in inputs]) / math.sqrt(12)
    steady = _Forecast(model, structure, evidence, Excitation(levels, 0 * spreads))
    moving = _Forecast(model, structure, evidence, Excitation(levels, spreads))
    jointly_observable = cache(structure.jointly_observable)
    # One new mode at a time, so that its comparisons are still at hand.
    reports = {
        (before, mode): SwitchReport(
            previous=names[before],
            mode=names[mode],
            jointly_observable=jointly_observable(*sorted((before, mode))),
            steady=steady.outlook(before, mode),
            moving=moving.outlook(before, mode) if spreads.any() else None,
        )
        for mode, before in np.argwhere(structure.allowed.T).tolist()
    }
    return [reports[pair] for pair in sorted(reports)]


class _Forecast:
    """The switches under one assumption on the inputs."""

    def __init__(
        self, model: StateSpaceModel, structure: Structure, evidence: Evidence, excitation: Excitation
    ) -> None:
        self._model, self._allowed = model, structure.allowed
        self._evidence, self._excitation = evidence, excitation
        self._per_sample = cache(lambda mode, rival: evidence.per_sample(mode, rival, excitation))
        settings = convert(model.estimators.get("bank", {}), BankSettings)
        self._over_old_mode = math.log(odds_needed(model, settings))

    def outlook(self, before: int, mode: int) -> Outlook:
        others = [int(other) for other in np.flatnonzero(self._allowed[before]) if other != mode]
        nearest = sorted(others, key=lambda other: self._per_sample(mode, other))[:_NEAREST_RIVALS]
        needs = {before: self._samples_to_leave(before, mode)} | {
            other: self._evidence.samples_needed(before, mode, other, _LEAD_OVER_OTHERS, self._excitation)
            for other in nearest
        }
        last = max(needs, key=needs.__getitem__)
        delay = needs[last] * self._model.sample_period + (self._model.switch_time or 0.0)
        return Outlook(
            evidence=self._per_sample(mode, before),
            delay=delay if math.isfinite(delay) else None,
            limited_by=list(self._model.modes)[last],
        )

    def _samples_to_leave(self, before: int, mode: int) -> float:
        """bank asks more of a verdict on few samples, and lets no reading count for more than an outlier."""
        needed = partial(self._evidence.samples_needed, before, mode, before, excitation=self._excitation)
        samples = max(needed(self._over_old_mode), _FEWEST_SAMPLES)
        while samples <= BURST_SAMPLES:
            margin = self._over_old_mode * (1 + BURST_SURCHARGE * (1 - (samples - 1) / BURST_SAMPLES))
            if max(needed(margin), margin / OUTLIER_COST / len(self._model.outputs)) <= samples:
                break
            samples += 1
        return samples
