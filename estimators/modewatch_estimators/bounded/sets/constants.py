"""The constants of the set arithmetic. Only those under Rounding bear on whether a set holds the state."""

# Rounding

ROUNDING = 1e-12
"""The share of its operands by which a result is widened: some 9,000 times the error of one operation."""

CANCELLED = 1e-11
"""A sum this much smaller than its terms is zero but for rounding. Ten times ROUNDING."""

HUGE = 1e100
"""A number beyond this bounds nothing. Its square does not overflow."""

# Between samples

CELLS_PER_TIME_CONSTANT = 16
FEWEST_CELLS = 64
MOST_CELLS = 2048
"""A period is cut into cells for its integrals. Their excess is an eighth of the square of the cell over the
time constant, so 0.05% at 16. The cap limits the time to load a model."""

CHEAP_WIDENING = 1.1
WORST_CONDITION = 1e3
"""A box is taken into existing generators if that widens them by no more than the first factor, and they
are no worse conditioned than the second. Both are judgements between width and time."""

# Width

INDEPENDENT = 1e-7
"""A row joins a frame if this share of it is new: about the root of the rounding error."""

BEYOND_STATE_BOUND = 4.0
"""A set this many times wider than `state_bound` becomes a box. A judgement: until then its shape may
help."""

# After a contradiction

SHORTEST_PROBATION = 50
LONGEST_PROBATION = 1000
"""The readings must fit for `min_dwell`, but within these numbers of samples. Judgements: the first keeps one
fault from raising an event at every sample, and the second keeps a spike from blinding for long."""
