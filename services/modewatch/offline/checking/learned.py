"""The modes and switches of a learned model. Its state is its outputs, so nothing is hidden."""

import math

from modewatch.offline.checking.inputs import UNSTATED_RANGE
from modewatch.offline.checking.report import AssumedInput, ModeReport, Outlook, SwitchReport
from modewatch.offline.checking.sensitivity import smallest_changes
from modewatch_estimators.learned.outlook import separations
from modewatch_schemas.learned import LearnedModel


def learned_inputs(model: LearnedModel) -> list[AssumedInput]:
    ranges = model.input_range or [list(UNSTATED_RANGE)] * len(model.inputs)
    return [
        AssumedInput(
            name=name,
            level=(low + high) / 2,
            low=low,
            high=high,
            source="input_range" if model.input_range else "none",
        )
        for name, (low, high) in zip(model.inputs, ranges, strict=True)
    ]


def learned_modes(model: LearnedModel) -> list[ModeReport]:
    changes = smallest_changes(model)
    return [
        ModeReport(
            name=name,
            observable=True,
            stable=None,
            hidden_states=[],
            state_std={output: math.sqrt(mode.covariance[i][i]) for i, output in enumerate(model.outputs)},
            smallest_change=changes[name],
        )
        for name, mode in model.modes.items()
    ]


def learned_switches(model: LearnedModel) -> list[SwitchReport]:
    switches = []
    for pair in separations(model):
        period = model.sample_period
        delay = math.ceil(pair.delay / period) * period if math.isfinite(pair.delay / period) else None
        outlook = Outlook(evidence=pair.evidence, delay=delay, limited_by=pair.previous)
        switches.append(
            SwitchReport(
                previous=pair.previous,
                mode=pair.mode,
                jointly_observable=None,
                steady=None if model.inputs else outlook,
                moving=outlook if model.inputs else None,
            )
        )
    return switches
