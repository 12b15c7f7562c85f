"""The constants of `set-membership`. They decide width, time and memory, and never whether a set holds."""

SPAN = 2
"""The steps whose switches share one hypothesis. It halves the births, for one sample of doubt on the
time."""

USUAL_HYPOTHESES = 8
"""For each mode. A judgement between width and time."""

FEWEST_HYPOTHESES = 3
"""An open one, and two settled ones that can be merged to make room for the next."""

MOST_HYPOTHESES = 256
MOST_GENERATORS = 1000
"""Caps on the settings. The search for a pair to merge, and a reduction, take time as their squares."""

GENERATORS_PER_STATE = 24
FEWEST_GENERATORS_PER_STATE = 4
ENOUGH_GENERATORS = 96
"""The default order is that of `zonotope`, up to the last number. A large model gives up generators down to
the second for each state, and then hypotheses. All three are judgements between width and time."""

MOST_NUMBERS = 85_000
"""The defaults keep all zonotopes within this many numbers if they can: 680 kB, within Kafka's 1 MB
record."""

BRIEF_PARTS = 10
"""A late first mode is named only while no history left it over `min_dwell` / this ago. A judgement."""

PROOF_WAIT_PARTS = 8
"""The fallback's mode is held back for `min_dwell` / this, in case a proof follows."""
