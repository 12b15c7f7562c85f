"""With the state unknown, try each mode on its own until one fits, or say `unknown`."""

import math

from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.calibration import (
    adopt,
    credit_if_exact,
    end_run,
    is_plausible,
    predict_ekf,
    start_ekf,
    update_ekf,
)
from modewatch_estimators.kalman_bank.constants import (
    CREDIT_EVERY,
    DRAWN_OUT,
    FATAL_MISFIT,
    FIRST_RUN,
    FIT_NEEDED,
    GOOD_FIT,
    LEAD_TO_STAY,
    LEAST_START_WIDTH,
    LONGEST_PROBATION,
    LONGEST_SEARCH,
    NOISE_PRIOR_SAMPLES,
    NOISE_RATE,
    PROBATION,
    PROBATION_AFTER_UNKNOWN,
    RELAPSE_SAMPLES,
    SEARCH_LEAD,
    SEARCH_THRESHOLD_POWER,
    UNKNOWN_AFTER,
    WIDEST,
)
from modewatch_estimators.kalman_bank.decisions import announce
from modewatch_estimators.kalman_bank.kalman import follow_noise, refresh_weights
from modewatch_estimators.kalman_bank.sensors import distrust_stuck_outputs
from modewatch_estimators.kalman_bank.tracking import forget_rivals, judge_fit, misfit, write_interval


@inner_kernel
def run_candidates(design: Design, memory: Memory, scratch: Scratch, estimates: Estimates, row: int) -> None:
    """Take one sample in every candidate that is alive, and write the estimate of the likeliest.

    A candidate is an augmented EKF for "the machine has been in mode j since the search began". This is
    static multiple-model estimation (Magill, IEEE Trans. Autom. Control 10, 1965):

        L_j <- L_j + log p(y | candidate j)

    with `memory.candidates` (modes,). One that fails its CUSUM test, or needs parameters beyond their
    tolerance, gets L_j = -inf.
    """
    status, n = memory.status[0], len(design.resolution)
    leader = _likeliest(memory, -1)
    # Until the readings pin the state down, they say nothing of the mode.
    judged = status.search_samples >= n and status.inputs_missing == 0
    weight = refresh_weights(memory.search_noise, len(memory.used))
    for mode in range(len(design.Q)):
        if memory.candidates[mode].likelihood == -math.inf:
            continue
        cost = update_ekf(design, memory, scratch, mode, status.search_samples >= n)
        if mode == leader:
            for a in range(n):
                std = math.sqrt(max(scratch.joint[a, a], 0.0)) / weight
                write_interval(estimates, row, a, memory.ekf_mean[mode, a], std)
        predict_ekf(design, memory, scratch, mode, judged and status.search_samples >= 2 * n)
        if judged:
            memory.candidates[mode].likelihood -= cost
            _judge_fit(memory, scratch, mode, mode == leader)
        if judged and status.search_samples % CREDIT_EVERY == 0:
            credit = credit_if_exact(memory, scratch, mode)
            memory.candidates[mode].likelihood += credit - memory.candidates[mode].credit
            memory.candidates[mode].credit = credit
    status.search_samples += status.outputs_missing == 0 and status.inputs_missing == 0


@inner_kernel
def start_candidates(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    """Start every mode that may follow, from a state as wide as the readings are large."""
    status, width = memory.status[0], LEAST_START_WIDTH
    for o in range(len(memory.used)):
        if not math.isnan(scratch.reading[o].value):
            for mode in range(len(design.Q)):
                size = abs(scratch.reading[o].value - design.readout[mode, o, -1])
                width = max(width, 2 * size / math.sqrt(design.R[mode, o, o]))
        memory.search_noise[o].ratio, memory.search_noise[o].previous = memory.noise[o].ratio, 0.0
    for mode in range(len(design.Q)):
        start_ekf(memory, mode)
        for a in range(len(design.resolution)):
            memory.ekf_covariance[mode, a, a] = (min(width, WIDEST) * design.resolution[a]) ** 2
        may_follow = status.mode < 0 or mode == status.mode or design.allowed[status.mode, mode]
        memory.candidates[mode].likelihood = 0.0 if may_follow else -math.inf
        memory.candidates[mode].fit = memory.candidates[mode].credit = 0.0
        for o in range(len(memory.used)):
            memory.cusum[mode, o].level = memory.cusum[mode, o].misfit = 0.0
    status.search_start, status.search_samples = index, 0


@inner_kernel
def _likeliest(memory: Memory, other_than: int) -> int:
    """The likeliest candidate that is alive, or -1."""
    best, top = -1, -math.inf
    for mode in range(len(memory.candidates)):
        if mode != other_than and memory.candidates[mode].likelihood > top:
            best, top = mode, memory.candidates[mode].likelihood
    return best


@inner_kernel
def _judge_fit(memory: Memory, scratch: Scratch, mode: int, is_leader: bool) -> None:
    """Weigh a candidate against a wandering level on its own innovations, and end it if it loses."""
    rate = max(1 / (memory.status[0].search_samples + NOISE_PRIOR_SAMPLES), NOISE_RATE)
    for o in range(len(memory.used)):
        z = scratch.ekf_z[o]
        if not math.isnan(z):
            memory.candidates[mode].fit += judge_fit(memory.cusum, mode, o, z)
            if is_leader:
                follow_noise(memory.search_noise, o, z, rate)
    if misfit(memory.cusum, mode, len(memory.used)) > FATAL_MISFIT or not is_plausible(memory, mode):
        memory.candidates[mode].likelihood = -math.inf


@inner_kernel
def judge_search(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    status, candidates = memory.status[0], memory.candidates
    best = _likeliest(memory, -1)
    if best < 0:
        _fail(design, memory, index)
        return
    fit_needed = FIT_NEEDED / 2 if status.mode == UNDECIDED else FIT_NEEDED
    if candidates[best].fit < fit_needed or misfit(memory.cusum, best, len(memory.used)) > GOOD_FIT:
        return
    second = _likeliest(memory, best)
    lead = math.inf if second < 0 else candidates[best].likelihood - candidates[second].likelihood
    if status.mode >= 0:
        over_current = candidates[best].likelihood - candidates[status.mode].likelihood
        is_stale = over_current < LEAD_TO_STAY and status.search_samples > LONGEST_SEARCH
        if is_stale or (best == status.mode and lead >= LEAD_TO_STAY):
            _resume_tracking(design, memory, scratch, index)
            return
        if over_current < SEARCH_THRESHOLD_POWER * math.log(design.threshold) or index < status.open_from:
            return
    probation = status.probation if status.mode == UNKNOWN else PROBATION if status.mode >= 0 else 0
    lead_needed = SEARCH_LEAD / 2 if status.search_samples >= DRAWN_OUT else SEARCH_LEAD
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
        memory.noise[o].ratio = memory.search_noise[o].ratio
    status.searching = status.settled = status.pause = status.failures = 0
    end_run(memory, index)
    status.calibrating, status.run_gain = FIRST_RUN if len(memory.parameters) else 0, 0.0


@inner_kernel
def _fail(design: Design, memory: Memory, index: int) -> None:
    """One failure may be the glitch or the switch that caused the search. Two are unknown behaviour."""
    status = memory.status[0]
    status.search_samples = -1
    if distrust_stuck_outputs(memory, index - status.search_start):
        return
    status.failures += 1
    if status.mode != UNKNOWN and status.failures >= 2 and index - status.lost_at >= UNKNOWN_AFTER:
        # A model that only just fails would otherwise flap in and out of `unknown`.
        is_relapse = index - status.left_unknown_at < RELAPSE_SAMPLES + status.probation
        doubled = min(2 * status.probation, LONGEST_PROBATION) if is_relapse else 0
        status.probation, status.confidence = max(doubled, PROBATION_AFTER_UNKNOWN), math.nan
        announce(
            design, memory, UNKNOWN, status.lost_at, max(status.noticed_at, 0) if status.mode >= 0 else index
        )
