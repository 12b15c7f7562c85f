"""Every constant of the bank, with what it does and how it was chosen.

Counts are samples. Evidence is a natural log-likelihood ratio unless it is called odds, and z is a
normalised innovation. Each entry ends with what its value rests on:

- *derived*: a probability or another constant;
- *trial*: only that the bank does well with it on simulated machines. Nothing proves it the best;
- *judgement*: a round number of the size that the stated reason calls for;
- *guard*: it only keeps the arithmetic finite, or bounds the cost.
"""

# Thresholds that follow from `false_events_per_day`

DEFAULT_QUIET_DAYS = 10
DEFAULT_QUIET_SAMPLES = 5e8
"""By default a false event is accepted once in the longer of these. Judgement."""
NOTICE_BELOW, NOTICE_POWER = 150, 0.75
"""A change is noticed at the threshold over the first, or to the power of the second if more. Trial."""

# Design

START_NOISE_RATIO = 1.5
"""Until it is measured, the noise variance is taken as this many times the stated one. Trial."""
LOSS_SHARE = 0.2
"""A diagonal entry's tolerance, as a share of a row's. Small, since modes often differ just there. Trial."""
CALIBRATED_ENTRIES = 40_000
"""Above this size of the augmented EKFs' covariances, the model is taken as exact. Guard: 320 kB an asset."""
LEAST_PROCESS_NOISE = 1e-3
"""In units of resolution. With none the gain would fall to zero, and the filter stop listening. Judgement."""

PUSH_STDS, BIAS_STDS = 0.5, 2.0
"""The tolerance of a constant push and of a sensor's bias, in their noises' deviations. Judgement."""

# Sensors

INPUT_RATE = 1 / 512
"""How fast each input's mean and variance are followed. Judgement: slower than its usual steps."""
GAINS_RECOVER = 8
"""The GLR test uses the latest gains throughout, so it cannot start this soon after a gap. Trial."""
FEWEST_REPEATS = 4.0
"""A sensor is blamed for standing still only after so many equal readings. Derived: it is YOUNGEST."""
LONGEST_BLIND = 1000
"""After so many samples without an output, the state is no longer worth carrying on. Judgement."""

# Kalman filter

OUTLIER_COST = 10.0
"""No reading costs more, so a spike counts alike against every mode. Derived: z = 4.5, 1 in 130,000."""
LARGEST_Z = 1e6
"""Guard."""
LEAST_VARIANCE = 1e-9
"""An innovation's variance, as a share of the sensor's, where rounding has made it less. Guard."""
WIDEST = 1e6
"""No state's standard deviation grows beyond this many times its resolution. Guard."""
LONGEST_HOLD = 200
"""The longest gap in the inputs that is fully allowed for. A longer one restarts a search. Guard."""
INPUT_MEMORY = 50
"""For how long a held input's error keeps adding up in the state. Judgement: a stable plant forgets it."""
SETTLED_CHANGE = 1e-4
"""The gains count as settled once no state's deviation changes by more than this share. Judgement."""
NEARLY_STEADY = 0.15
"""A covariance this near to the steady one is replaced by it, which skips a long tail. Trial."""
SAME_STD = 0.2
"""Deviations whose logs differ by less count as equal, or overstated noise would favour a mode. Trial."""
NOISE_RATE = 1 / 256
"""How fast the noise is followed. Derived: that measures its standard deviation to about 4%."""
LARGEST_NOISE_STEP = 8.0
"""The most that one difference counts for, in variances. Judgement: an edge then hardly moves the noise."""
LARGEST_NOISE = 9.0
"""The noise variance may be this many times the stated one. More is unknown behaviour. Judgement."""
LARGEST_COLOUR = 20.0
"""The same for the innovations' slow part. Trial: hum of twice the noise needs half of it."""
LARGEST_COLOUR_STEP = 12.0
"""The most that one sample counts for, so that a fault is noticed before it is measured. Trial."""
COLOUR_HASTE, SLOWEST_COLOUR_RATE = 3.0, 1 / 2048
"""Colour is followed at the first over the asset's age, so that a late fault is not taken for it. Trial."""
WHITE_ENOUGH = 1.35
"""Up to this factor over the noise, colour is chance. Derived: 3.5 deviations of its estimate."""
COLOUR_MARGIN = 2.0
"""The level sees only half of the long-run variance of noise that is correlated over 3 samples. Derived."""

# CUSUM of each filter's innovations against a wandering level

LEVEL_GAIN = 0.35
"""The alternative takes z for a random walk in noise, and follows its level with this gain. Trial."""
LEVEL_OUTLIER_COST = OUTLIER_COST - 3.0
"""Lower, so that a run of readings that no mode explains speaks for the alternative. Trial."""
FARTHEST_LEVEL = 6.0
"""A larger z moves the level as this one does, so that a spike is soon forgotten. Judgement."""
GOOD_FIT = 1.5
"""A mode is named only while its misfit is below this. Trial."""
FATAL_MISFIT = 14.0
"""A hypothesis with this misfit is given up. Derived: about once in a million samples by chance."""
MISFIT_OF_CHANGE = 18.0
"""The current mode is in doubt at this misfit, even if no rival is likely. Trial; it only starts a search."""
WORST_MISFIT = 60.0
"""So that a misfit can be worked off again. Guard."""

# Shiryaev-Roberts statistic

CONTENDER = 1e3
"""From these odds on, a rival is one hypothesis rather than a blend, and its fit is judged. Judgement."""
HAZARD = 1e-3
"""The prior chance of a switch at a sample. It weighs confidence and intervals only. Judgement."""
WORTH_MIXING = 0.05 / HAZARD
"""The odds from which rivals enter the estimate. Derived: they then have 5% of the weight."""
INTERVAL_STDS = 2.576
"""Derived: 99% of a normal distribution."""

# GLR test. Priors are log-odds

HISTORY = 32
"""How many samples are kept for the test. A power of two. Judgement: later, the CUSUM sees a fault."""
OLDEST_TESTED = HISTORY - 8
"""An older switch is named without the test. Derived: it leaves room for FAULT_LEAD."""
FAULT_LEAD = 8
"""A fault may begin this many samples before the switch that it resembles. Trial."""
FAULT_LAG = 3
"""And this many after. Trial."""
FAULT_SIZE_VARIANCE = 1e4
"""A typical fault moves z by 100, summed in squares over the history. Trial."""
FOR_FAULT = 1.8
"""The head start of a fault over a rival. Trial: more names fewer faults wrongly, and delays switches."""
FOR_FAULT_OF_OTHER_MODE = 2.5
"""More caution where a fault would mean that the name is wrong, and not merely incomplete. Trial."""
AGAINST_GROWTH = 1.2
"""A growing push is less likely than a constant one. Trial."""
AGAINST_GAIN = 3.0
"""Machines lose drive and gain friction far more often than the reverse, or than a sensor jumps. Trial."""
AGAINST_WITHIN_STEP = 3.0
"""A switch between two samples has a free parameter more than one on a sample. Trial."""
SHARE_MEAN, SHARE_VARIANCE = 0.5, 0.1
"""The share of such a step that the new mode had. Derived: about the moments of a uniform distribution."""
VISIBLE_STEP = 3.0
"""That share is estimated only if a whole step moves a state by so many resolutions. Judgement."""
PER_OUTLIER, FREE_OUTLIERS = 3.0, 1.3
"""One outlier is a spike. Each further one is this much evidence of a fault, simple or not. Trial."""
BLEND_MARGIN = 3.0
"""A single hypothesis replaces a rival's blend unless it is this much less likely. Trial."""
USUAL_COST = 1.5
"""A misfit begins where readings cost more than this. Judgement: three times the mean cost."""
LARGEST_RATIO = 450.0
"""Its exponential is still a float. Guard."""
LARGEST_LEAD = 100.0
"""Of a fault over a rival, and of the augmented EKF over the tracking filter. Guard."""

# Decisions while tracking

YOUNGEST = 4
"""No switch is named from fewer samples, so that a few spikes in a row are none. Trial."""
BURST_SAMPLES, BURST_SURCHARGE = 16, 0.5
"""Wild samples come in bursts, so a younger switch needs up to this share more evidence. Trial."""
LEAD_NEEDED = 3000.0
"""The odds of the named mode over all other rivals. Judgement: one wrong name in 3,000 switches."""
WORTH_TESTING, TEST_SPACING = 8, 12
"""The GLR test waits until the odds lack only this factor, and for 1/12 of the age between runs. Trial."""
LONGEST_DOUBT = 400
"""After so long without a verdict on a change, a search begins. Judgement."""
SURE = 0.999
"""What was calibrated under a name of less confidence is forgotten when the mode is lost. Judgement."""
NOTABLE_EVIDENCE = 0.2
"""A channel is named as evidence if it gave this share of what the strongest one gave. Judgement."""

# Calibration by the augmented EKF

FIRST_RUN, RUN = 384, 128
"""The length of the run after a search, and of later ones. Trial: accuracy against cost."""
ADOPT_EVERY = 32
"""How often a run hands its result to the tracking filters. Trial."""
LONGEST_PAUSE = 32_768
"""Pauses between runs that teach nothing grow fourfold up to this. Judgement: 0.4% of samples then run."""
SAMPLES_AFTER_SWITCH = 64
"""No run starts sooner after a switch, in case the name was wrong. Judgement."""
FORGET_SAMPLES = 1e6
"""The parameters' covariance returns to the prior over so many samples. Judgement: machines age slowly."""
QUIET_ODDS = 1e3
"""Nothing is adopted while the rivals' odds exceed this. Derived: it is CONTENDER."""
NOTABLE_GAIN = 4.0
"""A run that gained this much evidence is soon followed by another. Trial."""
WORTH_CALIBRATING = 2.0
"""The evidence against an exact model from which the parameters are used. Trial."""
FARTHEST_PARAMETERS = 25.0
"""The parameters' squared length may exceed its prior mean by this. Judgement: one is 5 deviations off."""
MATURE_AFTER = 320
"""Until so many samples have been tracked, a misfit is put down to the model and not to a fault. Trial."""
FARTHEST_AT_FIRST = 16.0
"""Meanwhile each parameter's square may be this on average. Judgement: four times its tolerance."""
REACH_MARGIN, REACH_SAMPLES = 2.0, 8000
"""Later their squared length may be this many times the largest in so many first samples. Judgement."""
NOTABLE_COLOUR = 0.25
"""From this excess of colour on, a load may be moving. Trial."""
LOAD_PAUSE = 256
LOAD_SAMPLES = 5000
"""The pause between runs then, and the time over which the pushes return to their prior. Trial."""
BIAS_DOUBT = 0.7
"""This share of a fitted bias, and of its tolerance, counts as a deviation of the state. Trial."""
UNSEEN_ERROR = 3.0
"""A state that no sensor reads may be off by so many times the share by which the worst gain is. Trial."""
LEAST_DOUBT = 2.0
"""That gain counts as at least so many tolerances off, since errors that cancel in the outputs do not show.
Judgement."""

# Search

LEAST_START_WIDTH = 100.0
"""A candidate's state starts at least this many resolutions wide. Judgement."""
NOISE_PRIOR_SAMPLES = 8
"""The noise measured so far counts for so many samples of a search. Judgement."""
CREDIT_EVERY = 8
"""How often a candidate is weighed with an exact model too. Guard: that costs as much as an EKF step."""
FIT_NEEDED = 8.0
"""What a candidate must have won against the wandering level, or half of it for a first mode. Trial."""
SEARCH_LEAD = 8.0
"""The named candidate's lead over the next. Derived: the logarithm of LEAD_NEEDED."""
DRAWN_OUT = 500
"""At one operating point a calibration can make two modes alike for good. Then half the lead does. Trial."""
LEAD_TO_STAY = 3.0
"""With this lead the current mode goes on, which is no event. Judgement: 20 to 1."""
SEARCH_THRESHOLD_POWER = 0.6
"""To leave the current mode, a search needs the threshold to this power. Searches are rare. Trial."""
LONGEST_SEARCH = 2000
"""After so long without a better candidate, the current mode goes on. Judgement."""
PROBATION = 60
"""With its state free, a wrong mode can follow a fault for a while. So it must fit this long. Trial."""
PROBATION_AFTER_UNKNOWN = 250
"""The same, to end `unknown`. Trial."""
RELAPSE_SAMPLES, LONGEST_PROBATION = 750, 2000
"""If `unknown` is back within the first, the probation doubles, up to the second. Trial."""
UNKNOWN_AFTER = 20
"""A glitch that is shorter is not `unknown`. Trial."""
PATIENCE_AT_FIRST = 150
"""The same while the asset's noise is still being measured. Trial."""
AFRESH_AFTER = 2000
"""From so long `unknown` on, every other search does without the calibration. Judgement."""
LONGEST_SWITCH = 200
"""Without a `switch_time`, a machine may be between two modes for so long. Judgement."""
BLEND_SAMPLES = 40
"""How long a blending search runs before a plain one looks again. Trial."""
BLEND_STEP = 0.03
"""The deviation of each step of the blend's random walk. Judgement: it follows a switch of 30 samples."""
BLEND_SLACK = 0.1
"""How far beyond either mode a blend may lie, besides its uncertainty. Trial."""

# Fast and slow path

REFRESH_EVERY = 16
"""How often the weights follow the measured noise. Guard: it takes square roots."""
WORTH_FAST_PATH = 48
"""Routine samples in a row after which more are likely, and a return to the fast path pays. Trial."""
