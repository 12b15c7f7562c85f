"""The constants of the ARX bank. A model file holds what `fit` measures; these are the rest.

Unless a reason is given, a value was set by trial on the simulated machines and on the heat pump, bearing and
pump recordings, and was not optimised. Model files rely on them, so a change here changes their results.
"""

HUGE = 1e100
"""Anything larger counts as missing. Its square still fits a float."""
GAUSSIAN_INTERVAL = 2.576
"""The standard deviations that hold 99% of a Gaussian."""
MEAN_SIZE = 0.8
"""The mean absolute value of a standard Gaussian."""
DAY = 86_400.0

# Screening

ABSURD_WIDTHS = 3.0
"""A value this many training ranges outside that range is more likely a status code than a reading."""
SPIKE_INTERVALS = 2.0
"""A lone residual of this many 99% intervals is taken for a spike: five standard deviations or more."""
SPIKE_PRIOR = 4.0
"""The fall in squared residuals by which the next sample must show that a held-back value was real."""
SETTLING = 8
"""The samples after an outlier in which another one is not lone."""
LONE_REACH = 1.5
"""The classifier leaves out a lone value beyond this place in its range, which runs from -1 to 1."""

# Stand-ins for missing values

LONG_GAP = 5
"""After this many empty rows the stand-ins are worthless, and the ARX models wait for a whole history."""
MOST_DOUBT = 30.0
"""In one-step variances. The doubts are summed as if independent, which would grow without end."""
HARMLESS_DOUBT = 0.1
"""In variances. An output that a dead input leaves in more doubt says nothing about the mode."""
NEW_ANCHOR = 10.0
"""The log-likelihood ratio at which a mode's stand-ins become those that its rivals start from."""
FADING = 0.8
"""The forgetting factor of the log-likelihood that picks the leading mode: about five samples."""

# Likelihood

DEGREES_OF_FREEDOM = 8.0
"""Of Student's t. Real residuals have heavy tails."""
NOISE_RANGE = (0.01, 100.0)
"""What one sample may say about the tracked variance, as a factor on the stated one."""
NOISE_SPREAD = 2.0
"""A mode's tracked variance is at most this many times the least, or bad fits would pass for noise."""

# CUSUM

MISFIT_WINDOW = 8
"""The samples over which a challenger's squared residuals are averaged."""
LARGEST_BLAME = 25.0
"""The most that one sample adds to an output's evidence: a residual of five standard deviations."""
EVIDENCE_SHARE = 0.25
"""An output is named as evidence if it gave this share of what the strongest gave."""

# Moving averages of the residuals, as shares of their limits

CALM = 0.5
"""The last sample below this is taken for the start of `unknown`."""
RECOVERED = 0.8
"""`unknown` ends below this. Among many channels, one is nearly always above a lower share."""
MOST_SHARE = 1.5
"""The averages stop here, so that they soon come back."""
LARGEST_RESIDUAL = 1000.0
"""In standard deviations. It only keeps the sums finite."""
WITHOUT_A_SENSOR = 0.5
"""Residuals count less then, since stand-ins make them wander more than the limits were measured for."""

# For a model that was written by hand, and so has no measured limits

ASSUMED_QUIET_SAMPLES = 1e8
"""The mean run between false events: three years at a sample a second."""
ASSUMED_WINDOW = 32
"""The samples in the moving averages: the middle of what `fit` chooses."""
ASSUMED_MISFIT = 4.0
"""In variances: residuals twice their stated size."""
ASSUMED_REPEATS = 25
"""As for the sensors of a state-space model."""
