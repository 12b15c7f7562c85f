"""While searching: when to name a mode, and when to say `unknown`."""

import math

from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.calibration import FIRST_RUN, adopt, end_run
from modewatch_estimators.kalman_bank.decisions import announce
from modewatch_estimators.kalman_bank.evidence import GOOD_FIT, misfit
from modewatch_estimators.kalman_bank.search import FIT, LIKELIHOOD, likeliest
from modewatch_estimators.kalman_bank.stuck import distrust_stuck_outputs
from modewatch_estimators.kalman_bank.tracking import forget_rivals

_FIT_NEEDED = 8.0
_PROBATION = 60
"""With its state free, a wrong mode can follow a fault for a while."""
_PROBATION_AFTER_UNKNOWN = 250
_LONGEST_PROBATION = 16_000
_RELAPSE_SAMPLES = 750
_LEAD_NEEDED = 8.0
_DRAWN_OUT = 500
"""At one operating point, a calibration can make two modes alike for good. Then less must do."""
_LEAD_TO_STAY = 3.0
_LONGEST_SEARCH = 2000
_UNKNOWN_AFTER = 20


@inner_kernel
def judge_search(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    status, trial = memory.status[0], memory.trial
    best = likeliest(memory, -1)
    if best < 0:
        _fail(design, memory, index)
        return
    fit_needed = _FIT_NEEDED / 2 if status.mode == UNDECIDED else _FIT_NEEDED
    if trial[best, FIT] < fit_needed or misfit(memory.drift, best, len(memory.used)) > GOOD_FIT:
        return
    second = likeliest(memory, best)
    lead = math.inf if second < 0 else trial[best, LIKELIHOOD] - trial[second, LIKELIHOOD]
    if status.mode >= 0:
        over_current = trial[best, LIKELIHOOD] - trial[status.mode, LIKELIHOOD]
        is_stale = over_current < _LEAD_TO_STAY and status.search_samples > _LONGEST_SEARCH
        if is_stale or (best == status.mode and lead >= _LEAD_TO_STAY):
            _resume_tracking(design, memory, scratch, index)
            return
        if over_current < 0.6 * math.log(design.threshold) or index < status.open_from:
            return
    probation = status.probation if status.mode == UNKNOWN else _PROBATION if status.mode >= 0 else 0
    lead_needed = _LEAD_NEEDED / 2 if status.search_samples >= _DRAWN_OUT else _LEAD_NEEDED
    if lead < lead_needed or status.search_samples < probation:
        return
    status.confidence = 1 / (1 + math.exp(-lead))
    if status.mode >= 0:
        announce(design, memory, best, max(status.lost_at, status.open_from), max(status.noticed_at, 0))
    else:
        status.left_unknown_at = index
        announce(design, memory, best, float(status.search_start), index)
    _resume_tracking(design, memory, scratch, index)


@inner_kernel
def _resume_tracking(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    status, n = memory.status[0], len(design.resolution)
    adopt(design, memory, scratch, status.mode)
    forget_rivals(memory, index)
    for mode in range(len(design.Q)):
        for a in range(n):
            for b in range(n):
                memory.covariance[mode, a, b] = scratch.joint[a, b]
    for o in range(len(memory.used)):
        memory.noise[o, 0] = memory.trial_noise[o, 0]
    status.searching = status.settled = status.pause = status.failures = 0
    end_run(memory, index)
    status.calibrating, status.surprise = FIRST_RUN if len(memory.parameters) else 0, 0.0


@inner_kernel
def _fail(design: Design, memory: Memory, index: int) -> None:
    """One failure may be the glitch or the switch that caused the search. Two are unknown behaviour."""
    status = memory.status[0]
    status.search_samples = -1
    if distrust_stuck_outputs(memory, index - status.search_start):
        return
    status.failures += 1
    if status.mode != UNKNOWN and status.failures >= 2 and index - status.lost_at >= _UNKNOWN_AFTER:
        # A model that only just fails would otherwise flap in and out of `unknown`.
        is_relapse = index - status.left_unknown_at < _RELAPSE_SAMPLES + status.probation
        doubled = min(2 * status.probation, _LONGEST_PROBATION) if is_relapse else 0
        status.probation, status.confidence = max(doubled, _PROBATION_AFTER_UNKNOWN), math.nan
        announce(
            design, memory, UNKNOWN, status.lost_at, max(status.noticed_at, 0) if status.mode >= 0 else index
        )
