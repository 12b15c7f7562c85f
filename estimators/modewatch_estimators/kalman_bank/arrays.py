"""The bank's arrays. A signal vector is [x; u; 1], so each equation of a mode is one row of a matrix.

Shapes count n states, m inputs, p outputs and q calibration parameters. A signal has s = n + m + 1 entries.
"""

from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Records
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.sensor_health import HEALTH
from modewatch_estimators.kalman_bank.constants import HISTORY


def _record(*floats: str, counts: tuple[str, ...] = ()) -> np.dtype[Any]:
    fields = [(name, "i8") for name in counts] + [(name, "f8") for name in floats]
    return np.dtype(fields, align=True)


STATUS = _record(
    "switched_at",
    "confidence",  # in the mode's name
    "lost_at",  # when the last mode stopped fitting
    "advantage",  # how much better the augmented EKF has lately done than the tracking filter
    "run_gain",  # how much of that this run has adopted
    "colour_rate",
    "reach",  # the squared length that the parameters may have, once the calibration is mature
    counts=(
        "mode",  # the one that was last reported
        "searching",
        "settled",  # whether the gains have stopped changing
        "open_from",  # the first sample at which min_dwell allows a switch
        "noticed_at",  # -1 while nothing speaks against the mode
        "test_at",  # the next sample at which the GLR test is worth its cost
        "recorded_from",  # the first sample of the history that can be rerun
        "inputs_missing",  # for how many samples
        "outputs_missing",
        "search_start",
        "search_samples",  # -1 until the candidates have started
        "failures",  # searches in a row that no mode survived
        "probation",  # how long a mode must fit before it ends `unknown`
        "left_unknown_at",
        "calibrating",  # samples left of this run
        "calibrate_at",
        "calibrated_at",
        "pause",  # between runs
        "switched",  # set when there is a switch to report
        "detected_at",
        "experience",  # samples tracked, up to REACH_SAMPLES
        "loaded_until",  # up to when a load is taken to be moving
        "search_kind",
        "recorded_to",  # the last sample of the history, as far as it explains an `unknown`
        "fitted",  # while `unknown`: the mode that last fitted, when, and since when known modes have
        "fitted_at",
        "fits_since",
    ),
)
_MOMENTS = _record("mean", "variance")
_NOISE = _record(
    "ratio",  # the measured variance over the stated one
    "previous",  # the last normalised innovation
    "colour",  # the same ratio, as the innovations' slow part shows it
    "inflation",  # the factor on the variance that follows from both
    "weight",  # and the factor on innovations
)
_STD = _record("inverse", "log")
_CUSUM = _record("level", "misfit")
_READING = _record(
    "value",  # NaN if it is missing or held back
    "slack",  # how far rounding may keep it from the truth
    "at_rest",
)
_PAST_READING = _record("value", "slack", "z", "expected")
_CANDIDATE = _record(
    "likelihood",  # its logarithm, or -inf once the candidate has failed
    "fit",  # what it has won against the wandering level
    "credit",  # the part of `likelihood` that it has because the model may be exact
)


PLAIN, BLENDING, AFRESH = range(3)
"""The kinds of search: for a mode, for a machine on its way between two, and without the calibration."""


class Sizes(NamedTuple):
    states: int
    """With those that sensors and disturbances add."""
    inputs: int
    outputs: int
    modes: int


class Design(NamedTuple):
    """What depends on the model alone."""

    dynamics: Floats
    """(modes, n, s)"""
    readout: Floats
    """(modes, p, s)"""
    jump: Floats
    """(modes, n, s): what becomes of the state when the mode is left."""
    jumps: Flags
    """(modes,): whether that changes anything."""
    allowed: Flags
    """(modes, modes): whether the second may follow the first."""
    shows_at_once: Flags
    """(modes, modes): whether a switch changes the outputs of its own sample, and not only later ones."""
    Q: Floats
    """(modes, n, n)"""
    R: Floats
    """(modes, p, p)"""
    sensitivity: Floats
    """(modes, q, n + p, s): the derivative of `dynamics` and `readout` by each parameter."""
    moves: Flags
    """(q, n + p): which of those rows are not zero."""
    unstated: int
    """So many parameters come first and may well be zero. The model states a tolerance for the rest."""
    wanders: Flags
    """(q,): the parameters that stand for a load."""
    sensor_std: Floats
    """(modes, p): with its colour."""
    usual_std: Floats
    """(n,): of each state that is only noise. Infinite for the others."""
    state_error: Floats
    """One for each of the model's own states, which come first: the deviation that no reading removes."""
    bias_shift: Floats
    """(own states, q): how far each unstated bias would move the state if the sensor were believed."""
    unseen_error: Floats
    """(own states,): the share by which a state is off where a parameter is off by its tolerance."""
    steady: Floats
    """(modes, n, n): the covariance that each filter settles on while no output is missing, or NaN."""
    signatures: Floats
    """(modes, faults, HISTORY, p): what each simple fault does to the normalised innovations, by its age."""
    is_continuous: bool
    resolution: Floats
    """(n,): the change of each state that moves the outputs by about their noise."""
    threshold: float
    noticeable: float
    """The odds at which a change is noticed, a little before `threshold` lets it be named."""
    dwell: int
    switch_samples: int
    """How long the model says that a switch takes."""
    longest_switch: int


class Memory(NamedTuple):
    """What is kept of one asset. `memory_layout` has the shapes."""

    status: Records
    health: Records
    inputs: Records
    noise: Records
    dynamics: Floats
    readout: Floats
    """Both are the design's, with the calibration applied."""
    signal: Floats
    """Each tracking filter's, as predicted for the next sample."""
    covariance: Floats
    gain: Floats
    """Of each output's innovation, on the states and then on the later outputs."""
    innovation_std: Records
    state_std: Floats
    reported_std: Floats
    """The current mode's, with the measured noise and the calibration's uncertainty."""
    reported_shift: Floats
    """What the estimate adds to the state."""
    used: Flags
    """The outputs that the gains are for."""
    odds: Floats
    onset: Floats
    evidence: Floats
    """Each rival's log-likelihood ratio, by output."""
    switch_evidence: Floats
    """The same of the switch to report."""
    cusum: Records
    past_signals: Floats
    past_readings: Records
    """With the current mode's signals above, a ring of the last samples for the GLR test."""
    parameters: Floats
    """The calibration, in units of `parameter_scale`."""
    parameter_covariance: Floats
    parameter_scale: Floats
    """What one unit of each parameter is: a share of its entries of the model, a push or a bias."""
    calibration_variance: Floats
    """What the calibration's own uncertainty adds to each state's."""
    calibration_shift: Floats
    """How far the state would move if the parameters that are not used were."""
    calibration_covariance: Floats
    """That of the state with [x; parameters], as far as it is due to the parameters."""
    ekf_mean: Floats
    """The augmented EKFs' [x; parameters; the share of a gradual switch that is still to come]."""
    ekf_covariance: Floats
    candidates: Records
    search_noise: Records
    """As `noise`, but measured by the search."""
    past_inputs: Floats
    """As recorded, for as long as they are delayed."""


class Scratch(NamedTuple):
    """Room for one sample's work. Nothing in it outlives that sample."""

    reading: Records
    innovation: Floats
    z: Floats
    """The tracking filters' normalised innovations."""
    ekf_z: Floats
    expected: Floats
    """The outputs as an EKF predicted them."""
    cost: Floats
    """Each reading's negative log-likelihood under each mode, less a constant."""
    filtered: Floats
    signal: Floats
    joint: Floats
    """The covariance of a filter's state and the outputs together."""
    column: Floats
    mean: Floats
    transition: Floats
    observation: Floats
    """With `transition`, the Jacobians of the EKF."""
    product: Floats
    rerun_signals: Floats
    rerun_innovations: Floats
    rerun_z: Floats
    rerun_evidence: Floats
    fault_ratios: Floats
    """The log-likelihood ratio of each mode with a simple fault on top."""
    rival_ratios: Floats
    """Each rival's log-likelihood ratio, as the GLR test found it."""


def memory_layout(sizes: Sizes, parameters: int, longest_delay: int) -> Layout[Memory]:
    n, m, p, modes = sizes
    augmented = n + parameters + 1
    return Layout(
        Memory,
        status=(STATUS, (1,)),
        health=(HEALTH, (m + p,)),
        inputs=(_MOMENTS, (m,)),
        noise=(_NOISE, (p,)),
        dynamics=(modes, n, n + m + 1),
        readout=(modes, p, n + m + 1),
        signal=(modes, n + m + 1),
        covariance=(modes, n, n),
        gain=(modes, p, n + p),
        innovation_std=(_STD, (modes, p)),
        state_std=(modes, n),
        reported_std=(n,),
        reported_shift=(n,),
        used=(np.bool_, (p,)),
        odds=(modes,),
        onset=(modes,),
        evidence=(modes, p),
        switch_evidence=(p,),
        cusum=(_CUSUM, (modes, p)),
        past_signals=(HISTORY, n + m + 1),
        past_readings=(_PAST_READING, (HISTORY, p)),
        parameters=(parameters,),
        parameter_covariance=(parameters, parameters),
        parameter_scale=(parameters,),
        calibration_variance=(n,),
        calibration_shift=(n,),
        calibration_covariance=(n, n + parameters),
        ekf_mean=(modes, augmented),
        ekf_covariance=(modes, augmented, augmented),
        candidates=(_CANDIDATE, (modes,)),
        search_noise=(_NOISE, (p,)),
        past_inputs=(longest_delay, m),
    )


def allocate_scratch(sizes: Sizes, parameters: int) -> Scratch:
    n, m, p, modes = sizes
    augmented = n + parameters + 1
    return Scratch(
        reading=np.zeros(p, _READING),
        innovation=np.zeros(p),
        z=np.zeros((modes, p)),
        ekf_z=np.zeros(p),
        expected=np.zeros(p),
        cost=np.zeros((modes, p)),
        filtered=np.zeros((modes, n)),
        signal=np.zeros(n + m + 1),
        joint=np.zeros((augmented + p, augmented + p)),
        column=np.zeros(augmented + p),
        mean=np.zeros(augmented),
        transition=np.zeros((n, augmented)),
        observation=np.zeros((p, augmented)),
        product=np.zeros((n, augmented)),
        rerun_signals=np.zeros((2, n + m + 1)),
        rerun_innovations=np.zeros((2, p)),
        rerun_z=np.zeros((HISTORY, p)),
        rerun_evidence=np.zeros(p),
        fault_ratios=np.zeros(modes),
        rival_ratios=np.zeros(modes),
    )
