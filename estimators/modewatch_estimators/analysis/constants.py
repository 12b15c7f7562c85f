"""The constants of the analysis of a model."""

# Natural units

SIGNAL_TO_NOISE = 1e3
SAMPLES_PER_TIME_CONSTANT = 100
"""Judgements of what is typical. They only settle the sizes that the model's matrices leave open."""

NEGLIGIBLE_LOGARITHM = 3.0
"""An entry whose logarithm stays this far below zero, a factor of 20, loses its say: it may be rounding."""

PERFECT_SENSOR = 1e-6
"""The noise assumed of a sensor that the model gives none, as a share of its typical reading. Its square
still shows beside 1."""

# Evidence

SAMPLES_PER_INPUT_STEP = 35
"""How long a moving input is assumed to hold its value: the mean of the simulator's 10 to 60."""

MOST_DOUBLINGS = 24
"""Evidence that takes more than 2^24 samples to arrive, over four hours at 1 kHz, counts as never
arriving."""

UNSETTLED_DOUBLINGS = 8
"""A mode that never settles is judged on its first 2^8 samples, about the dwell that is assumed by
default."""

NEGLIGIBLE_EVIDENCE = 1e-9
"""In nats a sample. Less would not add up to one within 2^24 samples."""

FILTERED_SAMPLES = 2000
"""How long a filter runs where the Riccati equation has no settled solution. A judgement."""

COMPARISONS_KEPT = 128
"""The size of a cache: one mode against 64 rivals, with steady and with moving inputs."""

# Sequences of modes

NOTHING_KNOWN = 1e9
"""The spread of a state before any interval. It dwarfs any amplification that is still of use."""

MOST_STEPS = 200
"""The cap on the steps in which a subspace is carried along a flow. It limits the time."""

DURATION_CHANGES = (0.25, -0.25, 0.137, -0.137)
"""The shares by which a duration is changed in search of a better one. No period divides them all."""

WORTH_A_WARNING = 5.0
"""A duration is nearly singular if changes to both sides cut the error by this factor. A judgement."""
