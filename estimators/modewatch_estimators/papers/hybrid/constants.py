"""The constants of `hybrid`. Sizes of states are in natural units, in which a typical one is 1."""

LARGEST = 1e100
"""A larger reading counts as missing. Its square does not overflow."""

# The paper's observer

MOST_SWITCHES = 64
"""The cap on the paper's N. A judgement: each correction costs time in proportion."""

MOST_AMPLIFICATION = 1e4
"""A correction that would amplify an error by more is left out: it would turn a noise of 1e-4 into the
state."""

GAIN_LADDER = tuple(2.0**power for power in range(-14, 4))
"""The rates, per sample, from which (23) chooses. Each is at most twice what is needed, for intervals from a
few samples to 100,000. A longer one gets more than it needs."""

USUAL_CONTRACTION = 0.1
"""c (N + 1). (24) allows up to 1, at which the error would hardly fall. A judgement: a decade for each N + 1
switches costs under twice the gain, in the paper's example."""

# Least squares

START_SPREAD = 1e4
"""The standard deviation that stands for no knowledge: far above any state, and it leaves twelve digits."""

LOST_SPREAD = 1e4
"""A spread that has grown this many times beyond its start is started afresh, before it costs more digits."""

DETERMINED = 1e-10
"""A state is determined once no more than this share of the starting guess's error is left in it. That is
a millionth of a typical state."""

INTERVAL_SIGMAS = 2.576
"""The half-width of a 99% Gaussian interval."""

OUTLIER_SIGMAS = 8.0
"""A reading further from its prediction is skipped. Gaussian noise gets there once in 1e15 samples."""

LONGEST_SPIKE = 4
"""After more outliers in a row, the estimate is doubted and not the sensor. A judgement."""

SMALL_MISS = 0.1
WIDENING = 10.0
"""A lasting miss below this share of the state widens the spread by so many times the miss, which lets the
next reading correct it. A larger one starts afresh. Both are judgements."""

DOUBT_SAMPLES = 20
"""For how long estimates are then not valid. A judgement."""
