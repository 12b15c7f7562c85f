"""The bank's arrays. A signal vector is [x; u; 1], so each equation of a mode is one row of a matrix."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Records
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.sensor_health import HEALTH

HISTORY = 32
"""How many samples are kept for a review. A power of two."""

STATUS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "mode",  # the one that was last reported
            "searching",
            "settled",  # whether the gains have stopped changing
            "open_from",  # the first sample at which min_dwell allows a switch
            "noticed_at",  # -1 while nothing speaks against the mode
            "review_at",  # the next sample at which a review is worth its cost
            "recorded_from",  # the first sample of the history that can be replayed
            "inputs_missing",  # for how many samples
            "outputs_missing",
            "search_start",
            "search_samples",
            "failures",  # searches in a row that no mode survived
            "probation",  # how long a mode must fit before it ends `unknown`
            "left_unknown_at",
            "calibrating",  # samples left of this run
            "calibrate_at",
            "calibrated_at",
            "pause",  # between runs
            "switched",  # set when there is a switch to report, with the next three
            "detected_at",
        )
    ]
    + [(name, np.float64) for name in ("switched_at", "confidence", "lost_at", "advantage", "surprise")]
)


class Sizes(NamedTuple):
    states: int
    inputs: int
    outputs: int
    modes: int


class Design(NamedTuple):
    """What depends on the model alone. Matrices are stacked by mode."""

    dynamics: Floats
    readout: Floats
    jump: Floats
    jumps: Flags
    allowed: Flags
    shows_at_once: Flags
    """Whether a switch changes the outputs of its own sample, and not only those of the next."""
    Q: Floats
    R: Floats
    sensitivity: Floats
    """The derivative of `dynamics` by each calibration parameter, whose prior is a standard normal."""
    steady: Floats
    """The covariance that each filter settles on while no output is missing, or NaN."""
    signatures: Floats
    """By mode, fault, age and output: what each simple fault does to the scaled innovations."""
    is_continuous: bool
    resolution: Floats
    """The change of each state that moves the outputs by about their noise."""
    threshold: float
    noticeable: float
    """The odds at which a change is noticed, a little before `threshold` lets it be named."""
    dwell: int


class Memory(NamedTuple):
    """What is kept of one asset."""

    status: Records
    health: Records
    inputs: Floats
    """By column: the mean and the variance of each input."""
    noise: Floats
    """By column: each output's noise variance over the stated one, its last scaled innovation, its weight."""
    dynamics: Floats
    signal: Floats
    covariance: Floats
    gain: Floats
    spread: Floats
    """By column: the inverse and the logarithm of each innovation's standard deviation."""
    state_std: Floats
    reported_std: Floats
    """The current mode's, with the measured noise and the calibration's uncertainty."""
    used: Flags
    """The outputs that the gains are for."""
    odds: Floats
    onset: Floats
    evidence: Floats
    """Each rival's log-likelihood ratio, by output. A last row has that of the switch to report."""
    drift: Floats
    """By mode, output and column: the level of the innovations, and the misfit that it has added up to."""
    past_signals: Floats
    past_readings: Floats
    """By sample, output and column: the reading, its slack, and the current mode's scaled innovation."""
    parameters: Floats
    parameter_covariance: Floats
    calibration_variance: Floats
    """What the calibration's own uncertainty adds to each state's."""
    joint_mean: Floats
    """The careful filters' [x; parameters]."""
    joint_covariance: Floats
    trial: Floats
    """By column, for each mode of a search: its log-likelihood, its fit, and the former's credit if exact."""
    trial_noise: Floats
    """As `noise`, but measured by the search."""


class Scratch(NamedTuple):
    """Room for one sample's work. Nothing in it outlives that sample."""

    reading: Floats
    """By column: each output's reading or NaN, its rounding slack, and whether it is at rest."""
    innovation: Floats
    scaled: Floats
    cost: Floats
    filtered: Floats
    signal: Floats
    joint: Floats
    column: Floats
    mean: Floats
    transition: Floats
    product: Floats
    replayed: Floats
    """A replay's signal, and how that depends on where in a step the switch fell."""
    replay_innovations: Floats
    replay_scaled: Floats
    replay_evidence: Floats
    faults: Floats
    """The log-likelihood ratio of each mode with a simple fault on top."""
    reviewed: Floats
    """Each rival's log-likelihood ratio, as the review found it."""


def memory_layout(sizes: Sizes, parameters: int) -> Layout[Memory]:
    n, m, p, modes = sizes
    joint = n + parameters
    return Layout(
        Memory,
        status=(STATUS, (1,)),
        health=(HEALTH, (m + p,)),
        inputs=(m, 2),
        noise=(p, 3),
        dynamics=(modes, n, n + m + 1),
        signal=(modes, n + m + 1),
        covariance=(modes, n, n),
        gain=(modes, p, n + p),
        spread=(modes, p, 2),
        state_std=(modes, n),
        reported_std=(n,),
        used=(np.bool_, (p,)),
        odds=(modes,),
        onset=(modes,),
        evidence=(modes + 1, p),
        drift=(modes, p, 2),
        past_signals=(HISTORY, n + m + 1),
        past_readings=(HISTORY, p, 3),
        parameters=(parameters,),
        parameter_covariance=(parameters, parameters),
        calibration_variance=(n,),
        joint_mean=(modes, joint),
        joint_covariance=(modes, joint, joint),
        trial=(modes, 3),
        trial_noise=(p, 3),
    )


def allocate_scratch(sizes: Sizes, parameters: int) -> Scratch:
    n, m, p, modes = sizes
    joint = n + parameters
    return Scratch(
        reading=np.zeros((p, 3)),
        innovation=np.zeros(p),
        scaled=np.zeros((modes + 1, p)),
        cost=np.zeros((modes, p)),
        filtered=np.zeros((modes, n)),
        signal=np.zeros(n + m + 1),
        joint=np.zeros((joint + p, joint + p)),
        column=np.zeros(joint + p),
        mean=np.zeros(joint),
        transition=np.zeros((n, joint)),
        product=np.zeros((n, joint)),
        replayed=np.zeros((2, n + m + 1)),
        replay_innovations=np.zeros((2, p)),
        replay_scaled=np.zeros((HISTORY, p)),
        replay_evidence=np.zeros(p),
        faults=np.zeros(modes),
        reviewed=np.zeros(modes),
    )
