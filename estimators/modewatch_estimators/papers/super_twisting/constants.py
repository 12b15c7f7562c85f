"""The constants of `super-twisting`. The paper gives conditions on its gains, and no values."""

# Gains

K2_OVER_PHI = 2.2
K1_OVER_ROOT_K2 = 1.5
"""The second set of (20) asks for k2 > 2 Phi and k1 > 2 sqrt(Phi). These meet both with a tenth to spare."""

NOISE_COVERED = 8.0
"""Phi covers this many standard deviations of the injection's noise, so that noise never ends the sliding."""

DECAYS_PER_DWELL = 15.0
"""The default gamma, times `min_dwell`: an error falls a hundredfold within the first third of a mode."""

NO_BOUND = 1e60
"""The clamp where the model has no `state_bound`. The injection's fourth powers stay finite below it."""

MOST_ITERATIONS = 60
"""A cap on Newton's method, which starts within a small factor of the root and needs a few."""

# Windows

WINDOWS_PER_DWELL = 6
"""Each default window is at most `min_dwell` over this, so the two together take a third of a mode."""

USUAL_WINDOW = 100
"""In samples. A judgement: it averages the noise down tenfold."""

CLEAR_DRIFT = 6.0
LONGEST_DEFAULT_WINDOW = 1000
"""A default window grows until two modes drift this many standard deviations apart, up to so many samples."""

# Deciding

LOUD = 1.5
"""An evaluation signal above this is more than noise, which gives a little under 1. A judgement."""

MARGIN = 1.3
"""By this factor the named mode's signal must exceed the least one, for that to be proposed. A judgement."""

CONVERGED = 6.0
"""The largest residual of a converged observer, in standard deviations. Noise all but never passes it."""

# With `method: paper`

EVALUATIONS_PER_DWELL = 12
"""The default epsilon is at most `min_dwell` over this. With T* below, an event takes a quarter of a mode."""

SETTLING_WINDOWS = 2
"""The default T*, in windows. The paper proves that there is one, and gives no value. On its example and on
32 random systems, 0 gave false events in the transient, 1 a few, and 2 none."""

VANISHING_DECAYS = 4.0
"""With the vanishing residual T* is at least this over gamma, so that e_xi has fallen to 2%, as Remark 5
asks."""

LEAST_PERTURBATION = 1e-12
"""The least h^2 Phi, as a share of a typical output. (20) needs some, also where nothing bends."""
