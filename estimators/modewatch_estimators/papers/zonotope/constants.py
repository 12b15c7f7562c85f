"""The constants of `zonotope`. They decide width and time, and never whether the interval holds."""

GENERATORS_PER_STATE = 24
"""The default order. A judgement between width and time: the paper's example takes 10 for each state."""

MOST_GENERATORS = 1000
"""The cap on the order. A reduction's time grows with its square."""

FADING_ORDER = 6
"""With a fixed gain the order is at least this times sqrt(states * generators a step / lambda). A
judgement."""

LMI_MARGIN = 1e-7
"""Makes the inequalities strict, just above the solver's tolerance. 1e-3 would raise the example's mu by
3%."""

DECAY_LOG_ODDS = (-12.0, 5.0)
"""The range of the search, in log(lambda / (1 - lambda)): errors that last from 1 to 160,000 samples."""

SEARCH_ROUNDS = 11
"""They narrow that range to 0.09, so lambda is found within a tenth."""

RICCATI_STEPS = 200
"""Steps of the filter whose spread sets the units of the LMIs. Those need only be roughly right."""
