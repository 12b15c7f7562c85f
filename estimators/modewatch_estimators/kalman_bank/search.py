"""With the state unknown, try each mode on its own until one fits, or say `unknown`."""

import math

from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import AFRESH, BLENDING, PLAIN, Design, Memory, Scratch
from modewatch_estimators.kalman_bank.calibration import (
    adopt,
    credit_if_exact,
    ekf_inflation,
    end_run,
    is_lenient,
    is_nearer_the_model,
    is_plausible,
    predict_ekf,
    start_ekf,
    update_ekf,
)
from modewatch_estimators.kalman_bank.constants import (
    AFRESH_AFTER,
    BLEND_SAMPLES,
    BLEND_SLACK,
    BLEND_STEP,
    CREDIT_EVERY,
    DRAWN_OUT,
    FATAL_MISFIT,
    FIRST_RUN,
    FIT_NEEDED,
    GOOD_FIT,
    HISTORY,
    LEAD_TO_STAY,
    LEAST_START_WIDTH,
    LONGEST_PROBATION,
    LONGEST_SEARCH,
    MATURE_AFTER,
    NOISE_PRIOR_SAMPLES,
    NOISE_RATE,
    PATIENCE_AT_FIRST,
    PROBATION,
    PROBATION_AFTER_UNKNOWN,
    RELAPSE_SAMPLES,
    SEARCH_LEAD,
    SEARCH_THRESHOLD_POWER,
    SHARE_MEAN,
    SHARE_VARIANCE,
    UNKNOWN_AFTER,
    WIDEST,
)
from modewatch_estimators.kalman_bank.decisions import announce
from modewatch_estimators.kalman_bank.kalman import follow_colour, follow_noise, refresh_weights
from modewatch_estimators.kalman_bank.sensors import distrust_stuck_outputs
from modewatch_estimators.kalman_bank.tracking import forget_rivals, judge_fit, misfit, write_interval


@inner_kernel
def run_candidates(
    design: Design, memory: Memory, scratch: Scratch, estimates: Estimates, row: int, index: int
) -> None:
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
            for a in range(len(design.state_error)):
                variance = max(scratch.joint[a, a], 0.0) / (ekf_inflation(memory) * weight * weight)
                std = math.sqrt(variance + design.state_error[a] ** 2)
                write_interval(estimates, row, a, memory.ekf_mean[mode, a], std)
            if judged:
                _write_expected(memory, scratch, estimates, row, index)
        predict_ekf(design, memory, scratch, mode, judged and status.search_samples >= 2 * n)
        if status.search_kind == BLENDING:
            memory.ekf_covariance[mode, -1, -1] += BLEND_STEP**2
        if judged:
            memory.candidates[mode].likelihood -= cost
            _judge_fit(memory, scratch, mode, mode == leader)
        if judged and status.search_samples % CREDIT_EVERY == 0:
            credit = credit_if_exact(design, memory, scratch, mode)
            memory.candidates[mode].likelihood += credit - memory.candidates[mode].credit
            memory.candidates[mode].credit = credit
    status.search_samples += status.outputs_missing == 0 and status.inputs_missing == 0


@inner_kernel
def _write_expected(memory: Memory, scratch: Scratch, estimates: Estimates, row: int, index: int) -> None:
    """Without a mode to lose there is no history of tracking, so the search keeps one, to explain itself."""
    for o in range(len(memory.used)):
        estimates.expected[row, o] = scratch.expected[o]
        if memory.status[0].mode == UNDECIDED:
            memory.status[0].recorded_to = index
            past = memory.past_readings[index & (HISTORY - 1), o]
            past.value, past.expected, past.z = (
                scratch.reading[o].value,
                scratch.expected[o],
                scratch.ekf_z[o],
            )


@inner_kernel
def _next_kind(design: Design, memory: Memory, index: int) -> int:
    status = memory.status[0]
    if status.mode >= 0:
        return BLENDING if status.failures and index - status.lost_at < design.longest_switch else PLAIN
    # A calibration that was learned from a fault, or before a repair, must not keep an asset `unknown`.
    is_due = status.mode == UNDECIDED or index - status.lost_at > AFRESH_AFTER
    return AFRESH if is_due and status.failures % 2 else PLAIN


@inner_kernel
def start_candidates(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    """Start every mode that may follow, from a state as wide as the readings are large."""
    status, width = memory.status[0], LEAST_START_WIDTH
    for o in range(len(memory.used)):
        if not math.isnan(scratch.reading[o].value):
            for mode in range(len(design.Q)):
                size = abs(scratch.reading[o].value - design.readout[mode, o, -1])
                width = max(width, 2 * size / design.sensor_std[mode, o])
        memory.search_noise[o].ratio, memory.search_noise[o].previous = memory.noise[o].ratio, 0.0
        if not (is_lenient(memory) and status.failures):
            memory.search_noise[o].colour = memory.noise[o].colour
    status.search_kind = _next_kind(design, memory, index)
    is_blending = status.search_kind == BLENDING
    for mode in range(len(design.Q)):
        start_ekf(design, memory, mode, index)
        for a in range(len(design.resolution)):
            std = min(min(width, WIDEST) * design.resolution[a], design.usual_std[a])
            memory.ekf_covariance[mode, a, a] = std * std
        if is_blending:
            memory.ekf_mean[mode, -1], memory.ekf_covariance[mode, -1, -1] = SHARE_MEAN, SHARE_VARIANCE
        may_follow = (
            status.mode < 0 or mode == status.mode or design.allowed[status.mode, mode] or is_blending
        )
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
            if is_leader and is_lenient(memory):
                follow_colour(memory.search_noise, o, memory.cusum[mode, o].level, rate)
    beyond = abs(memory.ekf_mean[mode, -1] - 0.5) - 0.5
    is_between = beyond < BLEND_SLACK + 2 * math.sqrt(max(memory.ekf_covariance[mode, -1, -1], 0.0))
    if misfit(memory.cusum, mode, len(memory.used)) > FATAL_MISFIT or not (
        is_between and is_plausible(memory, mode)
    ):
        memory.candidates[mode].likelihood = -math.inf


@inner_kernel
def judge_search(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    status, candidates = memory.status[0], memory.candidates
    best = _likeliest(memory, -1)
    if best < 0:
        _fail(design, memory, index)
        return
    if status.search_kind == BLENDING:
        # A blend only speaks for a switch if the last mode alone does worse.
        is_between = candidates[best].likelihood - candidates[status.mode].likelihood >= SEARCH_LEAD
        if status.search_samples >= (BLEND_SAMPLES if is_between else 2 * PROBATION) + len(design.resolution):
            status.search_samples, status.failures = -1, 0
        return
    fit_needed = FIT_NEEDED / 2 if status.mode == UNDECIDED else FIT_NEEDED
    if candidates[best].fit < fit_needed or misfit(memory.cusum, best, len(memory.used)) > GOOD_FIT:
        return
    second = _likeliest(memory, best)
    lead = math.inf if second < 0 else candidates[best].likelihood - candidates[second].likelihood
    if status.mode >= 0:
        over_current = candidates[best].likelihood - candidates[status.mode].likelihood
        is_stale = over_current < LEAD_TO_STAY and status.search_samples > LONGEST_SEARCH
        is_first = status.search_start <= status.recorded_to + 1
        may_stay = lead >= LEAD_TO_STAY and (is_first or status.search_samples >= PROBATION_AFTER_UNKNOWN)
        if is_stale or (best == status.mode and may_stay):
            _resume_tracking(design, memory, scratch, index)
            return
        if over_current < SEARCH_THRESHOLD_POWER * math.log(design.threshold) or index < status.open_from:
            return
    lead_needed = SEARCH_LEAD / 2 if status.search_samples >= DRAWN_OUT else SEARCH_LEAD
    if status.mode == UNKNOWN and status.search_samples > LONGEST_SEARCH:
        lead_needed = 0.0
    if not _has_served_probation(design, memory, best, index) or lead < lead_needed:
        return
    is_calibrated = status.mode == UNKNOWN and status.experience >= MATURE_AFTER
    if is_calibrated and status.search_kind == AFRESH and not is_nearer_the_model(memory, best):
        _fail(design, memory, index)
        return
    status.confidence = 1 / (1 + math.exp(-lead))
    if status.mode >= 0:
        announce(design, memory, best, max(status.lost_at, status.open_from), max(status.noticed_at, 0))
    else:
        status.left_unknown_at = index
        announce(design, memory, best, float(status.search_start), index)
    _resume_tracking(design, memory, scratch, index)


@inner_kernel
def _has_served_probation(design: Design, memory: Memory, best: int, index: int) -> bool:
    """After `unknown` it runs on across switches, or it could outlast every mode and never end."""
    status = memory.status[0]
    if status.mode != UNKNOWN or status.search_samples < PROBATION:
        return bool(status.mode == UNDECIDED or status.search_samples >= PROBATION)
    is_switch = best != status.fitted and status.search_start - status.fitted_at <= design.longest_switch
    if status.fitted_at <= status.search_start and not (is_switch and status.fitted >= 0):
        status.fits_since = status.search_start
    status.fitted, status.fitted_at = best, index
    is_sure = status.search_samples >= PROBATION_AFTER_UNKNOWN
    needed = min(status.probation, LONGEST_PROBATION) if is_sure else LONGEST_PROBATION
    return bool(index + 1 - status.fits_since >= needed)


@inner_kernel
def _resume_tracking(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    status, n = memory.status[0], len(design.resolution)
    adopt(design, memory, scratch, status.mode, index)
    forget_rivals(memory, index)
    for mode in range(len(design.Q)):
        for a in range(n):
            for b in range(n):
                memory.covariance[mode, a, b] = scratch.joint[a, b] / ekf_inflation(memory)
    for o in range(len(memory.used)):
        memory.noise[o].ratio = memory.search_noise[o].ratio
        memory.noise[o].colour = memory.search_noise[o].colour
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
    patience = max(PATIENCE_AT_FIRST if is_lenient(memory) else UNKNOWN_AFTER, design.switch_samples)
    if status.mode != UNKNOWN and status.failures >= 2 and index - status.lost_at >= patience:
        status.fitted = -1
        # A model that only just fails would otherwise flap in and out of `unknown`.
        is_relapse = index - status.left_unknown_at < RELAPSE_SAMPLES + status.probation
        doubled = min(2 * status.probation, LONGEST_PROBATION) if is_relapse else 0
        status.probation, status.confidence = max(doubled, PROBATION_AFTER_UNKNOWN), math.nan
        announce(
            design, memory, UNKNOWN, status.lost_at, max(status.noticed_at, 0) if status.mode >= 0 else index
        )
