"""The constants of the ensemble. A model file holds what `fit` measures; these are the rest.

Where no reason is given, a value is a round number that was tried on the recordings and the fleet of
docs/fit.md, in both directions. Model files rely on them, so a change here changes their results.
"""

# Features

FARTHEST = 20.0
"""In scales from the centre. A value beyond counts as this, which keeps the running sums exact."""
SPIKE_REACH = 1.5
"""A lone value beyond this many scales is a spike. The training range ends at 1."""
LONGEST_HOLD = 4
"""The samples for which a missing value is taken to stand still. Then its channel is left out."""
LEAST_SPREAD = 1e-5
"""In scales. Less is the rounding of the running sums."""

# Experts

TAIL = 8.0
"""A Gaussian expert is Student's t, with so many degrees of freedom more than it has features."""

POOR_FIT = 2.0
"""In variances. Where the best ARX model misses by more, as after a switch, their evidence counts less."""

# The semi-Markov filter

AGE_RATIO, AGE_STEPS = 1.3, 22
"""Ages are kept in classes that each end this much later, up to 247 samples. Older ones share a class."""
STAY_BLUR = 0.15
"""The standard deviation of the logarithm of a stay, around each that training saw."""
STAYS_FOR_TRUST, MOST_TRUST = 8, 0.95
"""With this many stays their lengths count half. The rest of the weight is on a stay that has no memory."""
UNSEEN_EXITS = 0.5
"""The switches that a mode is taken to have made beyond those seen, so that none is impossible."""
HOLD_SHARE = 0.1
"""A mode must lead for this share of its short stays, and at most its `hold`, so that a spike names none."""
CLEAR_LEAD, MOST_PATIENCE = 6.0, 256
"""A new mode waits for this lead over third modes, in log odds, for that share or at most so many samples."""
RIVAL_WINDOW = 3
"""The samples over which the evidence is averaged to find a mode that may be about to be named."""
LEAST_LEAD = 1e-3
"""In log odds for each sample. A mode that gains less will never be named, and is no rival."""

# Checks on the residuals

FOLLOWING, FOLLOWING_STEADY = 256, 1024
"""A level is followed over this many samples of its mode: eight windows, so a step is noticed first.
One that never wandered in training is followed more slowly still."""
WARM_UP = 32
"""The first samples of a mode, in which the asset's own level may lie far from the model's."""
FIRST_GAIN, FIRST_LIMITS = 0.5, 4.0
"""An asset's very first levels may be off by this gain and so many fast limits. Beyond, it is a misfit."""
DEVIATIONS = 4.0
"""The standard deviations of gain, and between machines, by which its levels in later modes may be off."""
OUTLYING = 5.0
"""The standard deviations between machines at which an asset is an outlier. Few machines understate them."""
SIBLINGS = 0.025
"""The least standard deviation of gain within a fleet. A few machines can be alike by chance."""
FIRST_NOISE, LATER_NOISE = 10.0, 0.7
"""The same for the logarithm of its noise: any at first, and then twice that of its other modes."""
SIZE_FLOOR = 0.5
"""In standard deviations. It keeps the logarithm of a small innovation from counting."""
LOUDNESS_WINDOW = 256
"""Vibration comes in bursts, so a short average of its size needs a wide limit. This one spans many."""
MOST_WIDENING, MOST_SIZE_WIDENING = 1.0001, 2.0
"""A prediction that leans on stand-ins wanders more than the limits were measured for. Only the size of its
error is checked, and only if they stood in briefly and widen it by less than the second factor."""
STAND_INS_SETTLE = 128
"""Stand-ins hand the old mode's values on to one another, and are not trusted so early in a stay."""
EXTRAPOLATION = 0.5
"""The share of an input's effect that is doubted outside the range where it was measured."""
MOST_BEND = 2.0
"""Far from the training, a slope is doubted by so many times that share."""
FARTHEST_INPUT = 10.0
"""In training ranges. An input beyond is a broken reading, and excuses nothing."""
MOST_GRACE = 128
"""A mode that fits is awaited for twice its usual delay, and at most so many samples."""
LULL_MEMORIES, LONGEST_LULL = 16, 256
"""Other dynamics show only while the inputs excite them. If they come back after a lull, `unknown` next lasts
through twice that lull, and at most so many times the lags, or so many samples."""
MOST_STEP, MOST_AVERAGE, AFTER_GROSS, RECOVERED = 4.0, 1.2, 0.75, 0.8
"""In slow limits: the most that a sample counts, that an average reaches, that it keeps during a gross
misfit, and where `unknown` ends. So it ends `patience` samples after a gross misfit, and 20 after another."""
LOUDNESS_IN_LEVEL, LOUDNESS_IN_DYNAMICS = 0.5, 0.9
"""The loudness is slow to fall, and would prolong a misfit that a quicker check shows. So it then keeps only
this share of its limit: enough, if that misfit is of the dynamics, to bridge the pause between two bursts."""

# Calibration

BASELINE_RANGE = (64, 2048)
"""A mode's baseline takes half the samples that a training recording had of it, within this range."""
CALIBRATION_RANGE = (64, 8192)
"""The same for all modes together, until which an asset is calibrating."""
MISFIT_RATIO, FEWEST_MISFITS = 10, 100
"""An asset cannot be calibrated if so many times more samples were `unknown` than not, and so many."""
GAIN_SPREADS = (0.0, 0.01, 0.03, 0.1, 0.3)
"""The hypotheses on how far an asset's gains lie from the model's. The first is the same machine."""
KEPT_ROWS = 64
"""Gains are fitted to at most so many of the asset's samples, evenly spaced."""
REFIT_GROWTH = 1.5
"""They are fitted again whenever the asset's samples have grown by this factor."""
LOOKS_PER_STAY, MOST_LOOKS = 4.0, 8.0
"""Samples are correlated. A typical stay is worth so many independent ones, and all of them so many."""
GAIN_TAIL = 4.0
"""The degrees of freedom of a level around its mode's, so that one odd channel decides nothing."""
GAIN_TURNS, GAIN_STARTS = 4, 3
"""The turns of expectation and maximisation, and the first modes from which they are tried."""
RAREST_START = 1e-3
"""The least chance that an asset starts in another mode than all training recordings did."""
