"""The choices that the paper leaves open. Its own constants follow from the model, in `theorem`."""

ESTIMATIONS_PER_DWELL = 2
DETECTIONS_PER_DWELL = 3
"""The default windows are `min_dwell` over these. The theorem needs their sum to fit within it, and asks
less of the state the longer they are. EST gets more, since it has to find the state as well as the mode."""

RETRIES_PER_WINDOW = 4
"""How often EST is tried again while no mode has a lead. A judgement between delay and cost."""

MOST_MISSING = 0.5
"""With `method: paper`, EST waits while a larger share of its samples has no output. A judgement: with none
left every mode would fit."""

DECAYS_PER_WINDOW = (0.1, 0.5, 2.0, 8.0)
"""The rates at which Kalman gains are tried. They span two decades, and the least error bound wins."""

KALMAN_HANDICAP = 2.0
"""A Kalman gain must cut the error bound by this factor to replace placed poles. With placed poles the
paper's example comes within 3 ms of its printed times."""

MOST_STATES_PLACED = 6
"""Pole placement is not tried beyond this. A judgement: it grows ill-conditioned with the states."""

POWERS_AT_ONCE = 1024
"""Powers of the error's matrix whose norms are taken exactly. More only tighten the bound on the
overshoot."""

PARTS_OF_A_STEP = 32
"""Pieces in which the disturbance's effect within one period is integrated."""
