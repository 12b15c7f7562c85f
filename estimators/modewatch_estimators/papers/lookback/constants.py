"""The constants of the look-back fit. One that is called a judgement was not optimised on any data."""

# Deciding

DECISIVE = 32.0
"""The lead in -2 log likelihood that names a mode. Noise gives it to a wrong one with a chance below
exp(-32 / 2), which is once in nine million tries."""

SOUND_VARIANCE = 4.0
"""A fit that leaves more than this many times the usual variance names nothing. A judgement: twice the
noise."""

FIRST_LEVEL = 25.0
"""The usual variance before any fit, over the model's. A judgement: noise may be stated five times too
low."""

MOST_CORRELATION = 0.8
"""The cap on the residuals' lag-one correlation r. It keeps their long-run variance, (1 + r) / (1 - r) times
the plain one, within a factor of 9, so that a wrong mode's smooth residual cannot explain itself away."""

FEWEST_SPARE_READINGS = 4
"""Readings beyond the number of states, without which no variance is estimated. A judgement."""

# Windows, in samples

ASSUMED_DWELL = 300
"""Stands in for a missing `min_dwell`. The simulator assumes the same."""

LONGEST_DEFAULT = 1000
"""The cap on a default window. A judgement: time and memory grow in proportion."""

LONGEST_SETTING = 20_000
"""The cap on a window that is set, for the same reason."""

LARGEST_GROWTH = 1e3
"""How far an unstable mode may grow within a default window. It then costs three of the sixteen digits."""

LONGEST_WINDOW = 4096
"""Takes the place of that limit where no mode is unstable. Any value above LONGEST_DEFAULT serves."""

# Arithmetic

EXACT_SENSOR = 1e-9
"""The noise of a sensor that is said to have none, as a share of its typical reading: above the rounding of
a window's sums, and below any real sensor."""

SENSOR_OVER_DISTURBANCE = 1e-3
"""The least sensor noise, as a share of what one step's disturbance shows. It bounds the weights' range."""

LEAST_DISTURBANCE = 1e-3
"""Added in every direction, as a share of what a window can just see, so that it changes no score."""

DIFFUSE_PRIOR = 1e-22
"""The root of the information on a state that is unknown: invertible, and lost beside any reading."""

FIT_ROUNDING = 1e-10
"""A residual below this share of the readings is rounding error: a million times that of one operation."""

RESPONSE_ROUNDING = 1e-12
"""Two impulse responses that differ by less than this share are the same."""
