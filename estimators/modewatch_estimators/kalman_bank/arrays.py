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
    ),
)
_MOMENTS = _record("mean", "variance")
_NOISE = _record(
    "ratio",  # the measured variance over the stated one
    "previous",  # the last normalised innovation
    "weight",  # the factor on innovations that follows from the ratio
)
_STD = _record("inverse", "log")
_CUSUM = _record("level", "misfit")
_READING = _record(
    "value",  # NaN if it is missing or held back
    "slack",  # how far rounding may keep it from the truth
    "at_rest",
)
_PAST_READING = _record("value", "slack", "z")
_CANDIDATE = _record(
    "likelihood",  # its logarithm, or -inf once the candidate has failed
    "fit",  # what it has won against the wandering level
    "credit",  # the part of `likelihood` that it has because the model may be exact
)


class Sizes(NamedTuple):
    states: int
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
    """(modes, q, n, s): the derivative of `dynamics` by each parameter, whose prior is standard normal."""
    steady: Floats
    """(modes, n, n): the covariance that each filter settles on while no output is missing, or NaN."""
    signatures: Floats
    """(modes, 2n+p, HISTORY, p): what each simple fault does to the normalised innovations, by its age."""
    is_continuous: bool
    resolution: Floats
    """(n,): the change of each state that moves the outputs by about their noise."""
    threshold: float
    noticeable: float
    """The odds at which a change is noticed, a little before `threshold` lets it be named."""
    dwell: int


class Memory(NamedTuple):
    """What is kept of one asset. `memory_layout` has the shapes."""

    status: Records
    health: Records
    inputs: Records
    noise: Records
    dynamics: Floats
    """The design's, with the calibration applied."""
    signal: Floats
    """Each tracking filter's, as predicted for the next sample."""
    covariance: Floats
    gain: Floats
    """Of each output's innovation, on the states and then on the later outputs."""
    innovation_std: Records
    state_std: Floats
    reported_std: Floats
    """The current mode's, with the measured noise and the calibration's uncertainty."""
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
    """The share by which one unit of each parameter changes its entries of the model."""
    calibration_variance: Floats
    """What the calibration's own uncertainty adds to each state's."""
    ekf_mean: Floats
    """The augmented EKFs' [x; parameters]."""
    ekf_covariance: Floats
    candidates: Records
    search_noise: Records
    """As `noise`, but measured by the search."""


class Scratch(NamedTuple):
    """Room for one sample's work. Nothing in it outlives that sample."""

    reading: Records
    innovation: Floats
    z: Floats
    """The tracking filters' normalised innovations."""
    ekf_z: Floats
    cost: Floats
    """Each reading's negative log-likelihood under each mode, less a constant."""
    filtered: Floats
    signal: Floats
    joint: Floats
    """The covariance of a filter's state and the outputs together."""
    column: Floats
    mean: Floats
    transition: Floats
    product: Floats
    rerun_signals: Floats
    rerun_innovations: Floats
    rerun_z: Floats
    rerun_evidence: Floats
    fault_ratios: Floats
    """The log-likelihood ratio of each mode with a simple fault on top."""
    rival_ratios: Floats
    """Each rival's log-likelihood ratio, as the GLR test found it."""


def memory_layout(sizes: Sizes, parameters: int) -> Layout[Memory]:
    n, m, p, modes = sizes
    augmented = n + parameters
    return Layout(
        Memory,
        status=(STATUS, (1,)),
        health=(HEALTH, (m + p,)),
        inputs=(_MOMENTS, (m,)),
        noise=(_NOISE, (p,)),
        dynamics=(modes, n, n + m + 1),
        signal=(modes, n + m + 1),
        covariance=(modes, n, n),
        gain=(modes, p, n + p),
        innovation_std=(_STD, (modes, p)),
        state_std=(modes, n),
        reported_std=(n,),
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
        ekf_mean=(modes, augmented),
        ekf_covariance=(modes, augmented, augmented),
        candidates=(_CANDIDATE, (modes,)),
        search_noise=(_NOISE, (p,)),
    )


def allocate_scratch(sizes: Sizes, parameters: int) -> Scratch:
    n, m, p, modes = sizes
    augmented = n + parameters
    return Scratch(
        reading=np.zeros(p, _READING),
        innovation=np.zeros(p),
        z=np.zeros((modes, p)),
        ekf_z=np.zeros(p),
        cost=np.zeros((modes, p)),
        filtered=np.zeros((modes, n)),
        signal=np.zeros(n + m + 1),
        joint=np.zeros((augmented + p, augmented + p)),
        column=np.zeros(augmented + p),
        mean=np.zeros(augmented),
        transition=np.zeros((n, augmented)),
        product=np.zeros((n, augmented)),
        rerun_signals=np.zeros((2, n + m + 1)),
        rerun_innovations=np.zeros((2, p)),
        rerun_z=np.zeros((HISTORY, p)),
        rerun_evidence=np.zeros(p),
        fault_ratios=np.zeros(modes),
        rival_ratios=np.zeros(modes),
    )
