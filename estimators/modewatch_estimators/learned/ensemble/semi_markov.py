"""Name the likeliest mode by the forward filter of a hidden semi-Markov model.

It never says `unknown` and never waits for it, so it always has a mode to come back to.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from modewatch_estimators.base.arrays import Flags, Floats, Ints, Records
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.ensemble import constants
from modewatch_estimators.learned.ensemble.constants import CLEAR_LEAD, LEAST_LEAD, RIVAL_WINDOW
from modewatch_schemas.learned_parts import Stays

_AGES = np.unique(np.round(constants.AGE_RATIO ** np.arange(constants.AGE_STEPS)))
"""The first age of each class."""
_LEAST_BELIEF = 1e-30
_HAZARD_RANGE = (1e-9, 0.95)
_MOST_EXPONENT = 200.0

_STATUS = np.dtype([(name, np.int64) for name in ("mode", "since", "waited", "likeliest")])
"""The mode and its first sample, and the samples for which another has been past the threshold,
and the mode whose weights compare the others."""
NAMED = np.dtype(
    [*((name, np.int64) for name in ("mode", "rival", "since", "detected")), ("chance", np.float64)]
)
"""For each sample. `rival` is the mode that the last few samples favour."""


class Chain(NamedTuple):
    moves: Floats
    """[i, j] is the chance that j comes next once i ends."""
    hazard: Floats
    """By mode and class of age, the chance that a sample is its last."""
    ageing: Floats
    """By class of age, the chance of passing to the next."""
    first: Floats
    weights: Floats
    odds: float
    hold: Ints
    patience: Ints
    """By mode, the samples for which it waits to be clear of the third modes too."""
    allowed: Flags
    dwell: int


class Filter(NamedTuple):
    status: Records
    belief: Floats
    """By mode and class of age."""
    recent: Floats
    cusum: Floats
    """By mode, its evidence against the named one since `began`. It dates a switch."""
    began: Ints


def chain_of(stays: Sequence[Stays], threshold: float, allowed: Flags, dwell: int) -> Chain:
    moves = (
        np.array([own.exits for own in stays]) + constants.UNSEEN_EXITS / max(len(stays) - 1, 1)
    ) * allowed
    wait = constants.HOLD_SHARE * np.array([np.quantile(own.lengths or [own.samples], 0.1) for own in stays])
    return Chain(
        moves=moves / np.maximum(moves.sum(1, keepdims=True), _LEAST_BELIEF),
        hazard=np.array([_hazard(own) for own in stays]) * allowed.any(1, keepdims=True),
        ageing=np.r_[1 / np.diff(_AGES), 0.0],
        first=first_chances(stays),
        weights=np.array([own.weights for own in stays], np.float64),
        odds=float(np.exp(min(threshold, _MOST_EXPONENT))),
        hold=np.clip(wait, 1, [own.hold for own in stays]).astype(np.int64),
        patience=np.clip(wait, 1, constants.MOST_PATIENCE).astype(np.int64),
        allowed=allowed,
        dwell=dwell,
    )


def time_shares(stays: Sequence[Stays]) -> Floats:
    samples = np.array([own.samples for own in stays], np.float64)
    shares: Floats = samples / samples.sum()
    return shares


def first_chances(stays: Sequence[Stays]) -> Floats:
    """Either recordings start at any time, or all in one mode. Training says which is likelier."""
    shares, starts = time_shares(stays), np.array([own.starts for own in stays])
    if np.count_nonzero(starts) != 1:
        return shares
    by_chance = shares[starts.argmax()] ** (starts.sum() - 1)
    at_any_time = max(by_chance / (1 + by_chance), constants.RAREST_START)
    chances: Floats = at_any_time * shares + (1 - at_any_time) * (starts > 0)
    return chances


def _hazard(stays: Stays) -> Floats:
    ends = sum(stays.exits)
    rate = (ends + constants.UNSEEN_EXITS) / (stays.samples + ends / 2 + 1)
    trust = constants.MOST_TRUST * ends / (ends + constants.STAYS_FOR_TRUST) if stays.lengths else 0.0
    lengths, ages = np.array(stays.lengths or [1], np.float64), _AGES - 0.5
    seen = ndtr(np.log(lengths / ages[:, None]) / constants.STAY_BLUR).mean(1)
    survival = trust * seen + (1 - trust) * np.exp(-rate * (ages - 0.5)) + 1e-300
    beyond = lengths[lengths > _AGES[-1]] - _AGES[-1]
    oldest = (len(beyond) + 1) / (beyond.sum() + 1 / rate) if ends else rate
    hazard: Floats = np.r_[1 - (survival[1:] / survival[:-1]) ** (1 / np.diff(ages)), oldest]
    return hazard.clip(*_HAZARD_RANGE)


def filter_fields(modes: int) -> dict[str, Any]:
    return {
        "filter": (_STATUS, (1,)),
        "belief": (modes, len(_AGES)),
        "favour": (modes,),
        "cusum": (modes,),
        "began": (np.int64, (modes,)),
    }


def reset_filter(chain: Chain, state: Filter) -> None:
    """An asset is met in the middle of a stay, so each age is as likely as the time spent at it."""
    state.status["mode"], state.status["likeliest"] = UNDECIDED, chain.first.argmax()
    leaving = chain.hazard + (1 - chain.hazard) * chain.ageing + _LEAST_BELIEF
    reached = np.cumprod(1 - chain.hazard / leaving, axis=1)
    time = np.c_[np.ones(len(reached)), reached[:, :-1]] / leaving
    state.belief[:] = chain.first[:, None] * time / time.sum(1, keepdims=True)


def name_modes(chain: Chain, state: Filter, first: int, evidence: Floats, informed: Flags) -> Records:
    named, modes = np.empty(len(evidence), NAMED), len(chain.first)
    run_filter(chain, state, first, evidence, informed, np.zeros(modes), np.empty(modes), named)
    return named


@lean_kernel
def run_filter(
    chain: Chain,
    state: Filter,
    first: int,
    evidence: Floats,
    informed: Flags,
    chances: Floats,
    ending: Floats,
    named: Records,
) -> None:
    status = state.status[0]
    for k in range(len(evidence)):
        now, out = first + k, named[k]
        out.detected, out.chance, out.rival = now, 1.0, status.mode
        if informed[k]:
            _predict(chain, state, ending)
            _update(chain, state, evidence, k, chances)
            out.rival = _compare(chain, state, evidence, k, now)
            best = status.likeliest = _likeliest(chain, status.mode, chances)
            leads = best != status.mode and (
                status.mode < 0 or chances[best] > chain.odds * chances[status.mode]
            )
            status.waited = status.waited + 1 if leads else 0
            is_clear = _is_clear(chain, state, chances, best)
            is_due = status.waited >= (chain.hold[best] if is_clear else chain.patience[best])
            if is_due and (status.mode < 0 or now - status.since >= chain.dwell):
                out.detected, out.rival = now + 1 - status.waited, best
                _name(chain, state, best, now)
            out.chance = chances[max(status.mode, 0)]
        out.mode, out.since = status.mode, max(status.since, 0)


@inline_kernel
def _predict(chain: Chain, state: Filter, ending: Floats) -> None:
    belief = state.belief
    for j in range(len(belief)):
        ended, older = 0.0, 0.0
        for age in range(belief.shape[1]):
            end = belief[j, age] * chain.hazard[j, age]
            passing = (belief[j, age] - end) * chain.ageing[age]
            belief[j, age] += older - end - passing
            ended, older = ended + end, passing
        ending[j] = ended
    for i in range(len(belief)):
        for j in range(len(belief)):
            belief[j, 0] += ending[i] * chain.moves[i, j]


@inline_kernel
def _update(chain: Chain, state: Filter, evidence: Floats, k: int, chances: Floats) -> None:
    belief, mode, total = state.belief, state.status[0].mode, 0.0
    anchor = state.status[0].likeliest
    for j in range(len(belief)):
        exponent = chain.weights[anchor, j] * (evidence[k, j] - evidence[k, anchor])
        chances[j] = np.exp(min(max(exponent, -_MOST_EXPONENT), _MOST_EXPONENT))
        if mode >= 0 and j != mode and not chain.allowed[mode, j]:
            chances[j] = 0.0
        ending = 0.0
        for age in range(belief.shape[1]):
            ending += belief[j, age]
        total += ending * chances[j]
    for j in range(len(belief)):
        factor, own = chances[j] / total, 0.0
        for age in range(belief.shape[1]):
            belief[j, age] = belief[j, age] * factor + _LEAST_BELIEF
            own += belief[j, age]
        chances[j] = min(own, 1.0)


@inline_kernel
def _compare(chain: Chain, state: Filter, evidence: Floats, k: int, now: int) -> int:
    """Follow each mode's evidence against the named one, and return the rival."""
    mode = state.status[0].mode
    for j in range(len(state.recent)):
        state.recent[j] += (evidence[k, j] - state.recent[j]) / RIVAL_WINDOW
        state.cusum[j] += evidence[k, j] - evidence[k, max(mode, 0)]
        if state.cusum[j] <= 0:
            state.cusum[j], state.began[j] = 0.0, now + 1
    rival, own = _likeliest(chain, mode, state.recent), max(mode, 0)
    return (
        rival if chain.weights[own, rival] * (state.recent[rival] - state.recent[own]) > LEAST_LEAD else own
    )


@inline_kernel
def _likeliest(chain: Chain, mode: int, values: Floats) -> int:
    """Of the mode and those that may follow it."""
    best = max(mode, 0)
    for j in range(len(values)):
        if values[j] > values[best] and (mode < 0 or chain.allowed[mode, j]):
            best = j
    return best


@inline_kernel
def _is_clear(chain: Chain, state: Filter, chances: Floats, best: int) -> bool:
    """Whether it leads the third modes too, of those that also beat the named one."""
    for j in range(len(chances) if state.status[0].mode >= 0 else 0):
        if (
            j != best
            and state.cusum[j]
            and chain.weights[best, j] * (state.cusum[best] - state.cusum[j]) < CLEAR_LEAD
        ):
            return False
    return bool(chances[best] > chain.odds * (1 - chances[best]))


@inline_kernel
def _name(chain: Chain, state: Filter, mode: int, now: int) -> None:
    status = state.status[0]
    began = max(min(state.began[mode], now + 1 - status.waited), status.since + chain.dwell, 0)
    # The first mode may have begun long before the first sample, so it can end at once.
    status.since = -chain.dwell if status.mode < 0 else began
    status.mode, status.waited = mode, 0
    for j in range(len(state.cusum)):
        state.cusum[j], state.began[j] = 0.0, now + 1
