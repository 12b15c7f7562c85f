"""What a learned model of either format will notice, by what the model itself says."""

import math

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.learned.bank import separation
from modewatch_estimators.learned.bank.arx import arx_of, settled_slopes
from modewatch_estimators.learned.bank.constants import MEAN_SIZE
from modewatch_estimators.learned.bank.residuals import BIAS, SCATTER
from modewatch_estimators.learned.bank.rules import Settings, rules_of
from modewatch_estimators.learned.bank.separation import Separation
from modewatch_estimators.learned.ensemble.design import design_of
from modewatch_schemas.convert import convert
from modewatch_schemas.learned import LearnedModel

_ABSORBED = 1.15
"""The followed level takes up a part of a step before its average has grown."""


def smallest_changes(model: LearnedModel) -> Floats:
    """By mode and output, the smallest lasting step of that output alone that does not fit the mode.

    It holds once an asset is calibrated, if that is no noisier than the machines of the training.
    """
    m, settings = len(model.inputs), _settings(model)
    if model.format == 1:
        arx = arx_of(model)
        shares = rules_of(model, arx, settings).limits
        limits = (arx.std * np.minimum(shares[BIAS], shares[SCATTER] + MEAN_SIZE))[:, None]
        slopes = settled_slopes(arx, m)[:, None]
    else:
        design = design_of(model, settings)
        limits, slopes = np.minimum(design.limits.fast, _ABSORBED * design.limits.slow), design.slopes
    with np.errstate(divide="ignore", over="ignore"):
        smallest: Floats = (limits[..., None] / np.abs(slopes[..., m:])).min((1, 2))
    return smallest


def separations(model: LearnedModel) -> list[Separation]:
    """For each switch that is allowed. In format 2, evidence and delay are what held-out samples gave."""
    if model.format == 1:
        return separation.separations(model)
    chain, names = design_of(model, _settings(model)).chain, list(model.modes)
    stays = [mode.stays for mode in model.modes.values() if mode.stays]
    found = []
    for i, j in np.argwhere(chain.allowed).tolist():
        gain = max(chain.weights[i, j] * stays[j].evidence[i], 0.0)
        chance = chain.moves[i, j] * (sum(stays[i].exits) + 1) / (stays[i].samples + 1)
        samples = (
            math.log(chain.odds / min(chance, 1.0)) / gain + chain.hold[j] - 1 if gain > 1e-9 else math.inf
        )
        found.append(
            Separation(
                names[i], names[j], float(gain), float(max(samples, stays[j].delay, 1) * model.sample_period)
            )
        )
    return found


def _settings(model: LearnedModel) -> Settings:
    return convert(model.estimators.get("bank", {}), Settings)
