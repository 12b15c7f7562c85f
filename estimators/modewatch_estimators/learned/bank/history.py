"""The samples that the regressions look back on, with stand-ins for those that are missing or spikes.

Each mode has its own copy and fills a hole with its own prediction, so without one sensor the modes
run as observers on the others. `doubt` is the variance of each stand-in.
"""

from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints, Records
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.jit.compiled import inline_kernel
from modewatch_estimators.learned.bank.arx import Arx
from modewatch_estimators.learned.bank.constants import (
    HUGE,
    LONG_GAP,
    MOST_DOUBT,
    NEW_ANCHOR,
    SPIKE_INTERVALS,
)

HISTORY_STATUS = np.dtype(
    [
        ("leader", np.int64),  # the mode that has fitted best in the last few samples
        ("anchor", np.int64),  # the mode that last beat the others clearly
        ("blind", np.int64),  # the samples until the history is whole again
        ("gap", np.int64),  # rows in a row without any output
        ("input_gap", np.int64),  # rows in a row that lack an input
        ("doubtful", np.int64),  # the samples until no stand-in is left
    ]
)


class History(NamedTuple):
    status: Records
    past: Floats
    doubt: Floats
    suspect: Floats
    """Per output, the last sample if it was held back as a likely spike, or NaN."""
    unsettled: Ints
    """Per output, the samples until a value that is far off can count as a lone spike again."""
    recent: Floats
    """Per mode, a fading sum of its log-likelihood."""
    lead: Floats
    """Per mode, the evidence for it against the anchor."""
    noise: Floats
    """Per mode, a running mean of its squared errors, in variances."""
    places: Floats
    """Per channel, where in its range the last sample lay."""


def history_fields(arx: Arx) -> dict[str, Any]:
    """The shapes of a History, in its order and under their stored names."""
    modes, p, n = arx.weights.shape
    return {
        "history_status": (HISTORY_STATUS, (1,)),
        "past": (modes, n),
        "doubt": (n,),
        "suspect": (p,),
        "unsettled": (np.int64, (p,)),
        "recent": (modes,),
        "lead": (modes,),
        "noise": (modes,),
        "places": (len(arx.low),),
    }


def new_history(arx: Arx) -> History:
    layout = Layout(lambda **arrays: History(*arrays.values()), **history_fields(arx))
    history = layout.view(layout.allocate())
    reset_history(arx, history)
    return history


def reset_history(arx: Arx, history: History) -> None:
    history.status["blind"] = arx.memory
    history.suspect[:], history.places[:], history.noise[:] = np.nan, np.nan, 1.0


@inline_kernel
def push_inputs(model: Arx, history: History, u: Floats, k: int) -> None:
    """A missing input keeps its last value, and might be anywhere in its range."""
    m, first, n = u.shape[1], model.order * model.offset.shape[1], len(history.doubt)
    if n == first:
        return
    _shift(history, first, n, m)
    whole = True
    for c in range(m):
        width = model.high[c] - model.low[c]
        if abs(u[k, c]) < HUGE:
            history.doubt[first + c] = 0.0
            for j in range(len(history.past)):
                history.past[j, first + c] = u[k, c]
        else:
            history.doubt[first + c] = min(width * width / 6, HUGE)
            history.status[0].doubtful, whole = model.memory + 1, False
    history.status[0].input_gap = 0 if whole else history.status[0].input_gap + 1


@inline_kernel
def restart_rivals(history: History, likelihood: Floats, k: int) -> None:
    """A mode that falls behind takes over the anchor's stand-ins, as if the switch to it came just now.

    Otherwise it would meet its own start with stand-ins that had drifted all through the mode before.
    """
    status, lead = history.status[0], history.lead
    anchor = status.anchor
    for j in range(len(lead)):
        lead[j] += likelihood[k, j] - likelihood[k, anchor]
        if lead[j] < 0:
            lead[j] = 0.0
            for i in range(len(history.doubt) if status.doubtful else 0):
                history.past[j, i] = history.past[anchor, i]
        if lead[j] > max(NEW_ANCHOR, lead[status.anchor]):
            status.anchor = j
    if status.anchor != anchor:
        for j in range(len(lead)):
            lead[j] = min(lead[j], NEW_ANCHOR / 2) * (j != status.anchor)


@inline_kernel
def push_outputs(
    model: Arx, history: History, y: Floats, predicted: Floats, widening: Floats, k: int
) -> None:
    p, status = y.shape[1], history.status[0]
    if model.order:
        _shift(history, 0, model.order * p, p)
    status.doubtful = max(status.doubtful - 1, 0)
    present = 0
    for c in range(p):
        measured = abs(y[k, c]) < HUGE
        present += measured
        if not model.order:
            continue
        if measured and np.isnan(history.suspect[c]):
            history.doubt[c] = 0.0
            for j in range(len(history.past)):
                history.past[j, c] = y[k, c]
        else:
            _stand_in(model, history, y, predicted, widening, k, c)
    status.gap = 0 if present else status.gap + 1
    if status.gap >= LONG_GAP:
        status.blind = model.memory
    elif present:
        status.blind = max(status.blind - 1, 0)


@inline_kernel
def _stand_in(
    model: Arx, history: History, y: Floats, predicted: Floats, widening: Floats, k: int, c: int
) -> None:
    status, channel = history.status[0], len(model.low) - predicted.shape[2] + c
    history.doubt[c] = min(widening[k, c] ** 2, MOST_DOUBT) * model.std[status.leader, c] ** 2
    status.doubtful = max(status.doubtful, model.order)
    width = model.high[channel] - model.low[channel]
    for j in range(len(history.past)):
        value = predicted[k, j, c]
        if abs(y[k, c] - value) <= SPIKE_INTERVALS * model.interval[c] * model.std[j, c]:
            value = y[k, c]
        # While blind, or when a mode runs away, the last value is the better guess.
        plausible = model.low[channel] - width <= value <= model.high[channel] + width
        if plausible and abs(value) < HUGE and not status.blind:
            history.past[j, c] = value


@inline_kernel
def _shift(history: History, first: int, end: int, step: int) -> None:
    past, doubt = history.past, history.doubt
    # Unsigned indices spare the check for a negative one, which would keep the loop from being fast.
    last, back = np.uint64(end - 1), np.uint64(step)
    for j in range(len(past)):
        for i in range(np.uint64(end - first - step)):
            past[j, last - i] = past[j, last - i - back]
    if history.status[0].doubtful:
        for i in range(end - 1, first + step - 1, -1):
            doubt[i] = doubt[i - step]
    else:
        for i in range(first, end):
            doubt[i] = 0.0
