"""The constants of `algebraic`. The paper has no noise, so it gives none of them."""

WINDOWS_PER_DWELL = 3
"""The default window is `min_dwell` over this: one to notice a switch, one to name it, and one to spare."""

LONGEST_DEFAULT_WINDOW = 200
"""In samples. A judgement: every sample costs a sum over the window."""

WINDOWS_KEPT = 3
"""What the look-back fit sees: two windows before the alarm, in which the switch lies, and one after it."""

MOST_WEIGHTS = 30_000_000
"""240 MB of weights. A model that needs more is refused."""

RESIDUAL_LIMIT = 6.0
"""In standard deviations. Gaussian noise passes it twice in a thousand million samples."""

LIMIT_OVER_PEAK = 1.5
FASTEST_RISE = 4.0
"""After an empty alarm the limit moves to the first factor above the residual's peak, but rises by no more
than the second at once, so that a spike does not blind it. Both are judgements."""

MOST_HOLES = 0.2
"""The share of predicted outputs in a window above which its state is not valid. A judgement."""

RESIDUAL_ROUNDING = 1e-11
"""The share of its terms that rounding may leave of a residual: some 100,000 times that of one operation."""

RANK_TOLERANCE = 1e-13
"""A modulating function below this share of the largest is rounding error."""

LARGEST_EXPONENT = 2.0
"""N / D reaches only so far that exp(G t) changes by exp(2) on each side, or one end would drown the
other."""

FEWEST_EACH_SIDE = 4
"""Samples that N / D needs on each side of a switch: two panels of Simpson's rule."""

# With `method: paper`

USUAL_INTEGRATIONS = 1
"""Remark 2's own choice. It takes the last sample's noise, which nothing averages, out of N and D."""

MOST_INTEGRATIONS = 4
"""Each further one moves the test function's peak towards the window's start, so alarms come later."""

LARGEST_MISFIT = 0.5
"""The share of D that a pair's gamma_c may leave unexplained. It is halfway between a switch and a spike,
which leaves all of it. In the same way a first mode must leave at most this share of what the next does."""
