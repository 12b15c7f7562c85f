"""Name the mode: a CUSUM of the evidence for each challenger, and `unknown` when the mode stops fitting.

    score[j] = max(0, score[j] + evidence[j] - evidence[mode])

A challenger is named when its score passes the threshold and leads the others by half of that, unless
it fits badly itself: being nearer than the others does not make it right.
"""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.bank.constants import (
    CALM,
    LARGEST_BLAME,
    MISFIT_WINDOW,
    MOST_SHARE,
    RECOVERED,
)
from modewatch_estimators.learned.bank.cusum_state import SWITCH, Cusum, Decisions, Rules
from modewatch_estimators.learned.bank.prediction import Predictions
from modewatch_estimators.learned.bank.residuals import average_residuals, share_of_limit, standard_residual


def decide(
    rules: Rules, cusum: Cusum, first: int, y: Floats, seen: Predictions, class_scores: Floats
) -> Decisions:
    rows, p = y.shape
    out = Decisions(
        np.empty(rows, np.int64),
        np.zeros(rows, np.bool_),
        np.empty(rows, SWITCH),
        np.empty((rows, p)),
    )
    _run(rules, cusum, first, y, seen, class_scores, out, np.empty(len(cusum.score)))
    return out


@lean_kernel
def _run(
    rules: Rules,
    cusum: Cusum,
    first: int,
    y: Floats,
    seen: Predictions,
    class_scores: Floats,
    out: Decisions,
    evidence: Floats,
) -> None:
    status = cusum.status[0]
    for k in range(len(y)):
        informed = _gather(rules, seen, class_scores, k, evidence)
        _note_misfit(rules, cusum, seen, k)
        if status.mode >= 0:
            mode = _challenge(rules, cusum, first + k, y, seen, k, evidence)
        else:
            mode = _search(rules, cusum, first + k, y, seen, k, evidence, informed)
        if mode != status.mode:
            _name(rules, cusum, first + k, mode, out, k)
        out.mode[k] = status.mode


@inline_kernel
def _gather(rules: Rules, seen: Predictions, class_scores: Floats, k: int, evidence: Floats) -> bool:
    """Fill in each mode's evidence relative to the best, and return whether the sample gave any."""
    best = -np.inf
    for j in range(len(evidence)):
        evidence[j] = rules.dynamics_weight * seen.likelihood[k, j]
        if np.isfinite(class_scores[k, j]):
            evidence[j] += class_scores[k, j]
        best = max(best, evidence[j])
    for j in range(len(evidence)):
        evidence[j] = evidence[j] - best if evidence[j] - best > -rules.cap else -rules.cap
    return bool(np.isfinite(class_scores[k, 0]) or (seen.fits[k] and rules.dynamics_weight > 0))


@inline_kernel
def _note_misfit(rules: Rules, cusum: Cusum, seen: Predictions, k: int) -> None:
    for j in range(len(cusum.misfit)):
        if not np.isnan(seen.misfit[k, j]):
            size = min(seen.misfit[k, j], 3 * rules.misfit_limit)
            cusum.misfit[j] += (size - cusum.misfit[j]) / MISFIT_WINDOW


@inline_kernel
def _challenge(
    rules: Rules, cusum: Cusum, now: int, y: Floats, seen: Predictions, k: int, evidence: Floats
) -> int:
    status, score = cusum.status[0], cusum.score
    mode: int = status.mode
    for j in range(len(score)):
        if rules.allowed[mode, j]:
            score[j] += evidence[j] - evidence[mode]
            if score[j] < 0:
                score[j], cusum.start[j], cusum.misfit[j] = 0.0, now + 1, rules.misfit_limit
            _blame(rules, cusum, y, seen, k, j)
    share = average_residuals(cusum.averages, rules.limits, rules.window, rules.std, y, seen, k, mode)
    _note_share(cusum, now, share)
    best, lead = _leader(score)
    status.waited = status.waited + 1 if score[best] >= rules.threshold else 0
    if now - status.since < rules.dwell:
        return mode
    failed = status.strained >= rules.patience
    # Modes that cannot be told apart must not hold back the news that the old one has ended.
    clear = lead >= rules.threshold / 2 or status.waited > 2 * rules.window or failed
    if status.waited and clear and cusum.misfit[best] <= rules.misfit_limit:
        return best
    return UNKNOWN if failed else mode


@inline_kernel
def _search(
    rules: Rules,
    cusum: Cusum,
    now: int,
    y: Floats,
    seen: Predictions,
    k: int,
    evidence: Floats,
    informed: bool,
) -> int:
    """With no mode to beat, the scores are kept relative to the best of them."""
    status, score, top = cusum.status[0], cusum.score, -np.inf
    mode: int = status.mode
    for j in range(len(score)):
        score[j] += evidence[j]
        top = max(top, score[j])
    for j in range(len(score)):
        score[j] = max(score[j] - top + 2 * rules.threshold, 0.0)
    best, lead = _leader(score)
    share = np.nan
    for j in range(len(score)):
        own = average_residuals(cusum.averages, rules.limits, rules.window, rules.std, y, seen, k, j)
        if own > 0.95 * MOST_SHARE:
            cusum.start[j] = now
        share = own if j == best else share
    _note_share(cusum, now, share)
    if mode == UNDECIDED and status.strained >= rules.patience:
        return UNKNOWN
    if mode == UNKNOWN and np.isnan(share):
        return mode
    if share >= (RECOVERED if mode == UNKNOWN else 1.0):
        status.waited = 0
        return mode
    status.waited += informed
    # A fault that comes in bursts is calm between them, so the calm must last.
    if mode == UNKNOWN and status.waited < 2 * rules.window:
        return mode
    settled = lead >= rules.threshold or status.waited > 4 * rules.window
    return best if informed and settled and cusum.misfit[best] <= rules.misfit_limit else mode


@inline_kernel
def _note_share(cusum: Cusum, now: int, share: float) -> None:
    status = cusum.status[0]
    if not np.isnan(share):
        status.strained = status.strained + 1 if share >= 1 else max(status.strained - 1, 0)
        if share < CALM:
            status.calm_at = now


@inline_kernel
def _leader(score: Floats) -> tuple[int, float]:
    best, second = 0, 0.0
    for j in range(1, len(score)):
        second = max(second, min(score[j], score[best]))
        best = j if score[j] > score[best] else best
    return best, score[best] - second


@inline_kernel
def _blame(rules: Rules, cusum: Cusum, y: Floats, seen: Predictions, k: int, j: int) -> None:
    mode = cusum.status[0].mode
    for c in range(y.shape[1]):
        if cusum.score[j] == 0:
            cusum.blame[j, c] = 0.0
        elif seen.lone[k, c]:
            cusum.blame[j, c] += LARGEST_BLAME
        else:
            old, new = (
                standard_residual(rules.std, y, seen, k, mode, c),
                standard_residual(rules.std, y, seen, k, j, c),
            )
            gain = old * old - new * new + 2 * np.log(rules.std[mode, c] / rules.std[j, c])
            if not np.isnan(gain):
                cusum.blame[j, c] += min(max(gain, -LARGEST_BLAME), LARGEST_BLAME)


@inline_kernel
def _name(rules: Rules, cusum: Cusum, now: int, mode: int, out: Decisions, k: int) -> None:
    status, switch = cusum.status[0], out.switches[k]
    best, lead = _leader(cusum.score)
    old = status.mode if status.mode >= 0 else best
    began = status.calm_at if mode == UNKNOWN else cusum.start[mode]
    earliest = status.since + rules.dwell if status.mode >= 0 else status.since + 1
    out.named[k], switch.lead = True, lead
    switch.switched = 0 if status.mode == UNDECIDED else min(max(began, earliest), now)
    waited = status.strained if mode == UNKNOWN else status.waited
    switch.detected = max(now - max(waited - 1, 0), switch.switched)
    for c in range(out.blame.shape[1]):
        share = share_of_limit(cusum.averages, rules.limits, old, c)
        out.blame[k, c] = share if mode == UNKNOWN else cusum.blame[mode, c]
    # The first mode may have begun long before the first sample, so it can end at once.
    status.since = -rules.dwell if status.mode == UNDECIDED else switch.switched
    status.mode, status.waited, status.strained, status.calm_at = mode, 0, 0, now
    for j in range(len(cusum.score)):
        cusum.score[j], cusum.start[j] = 0.0, now + 1
        for c in range(out.blame.shape[1]):
            cusum.blame[j, c] = 0.0
            for kind in range(2):
                # After `unknown`, each mode has to work its way down from the top.
                cusum.averages[j, kind, c] = MOST_SHARE * rules.limits[kind, c] if mode == UNKNOWN else 0.0
