"""Held samples do not depend on how the readings are cut into batches."""

import math
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from modewatch.core.sampling.hold import DEFAULT_HOLD, Holder

STEPS = st.lists(
    st.tuples(st.sampled_from([0.25, 1, 3, 61, 62, 200]), st.integers(0, 1)), min_size=1, max_size=25
)


@given(STEPS, st.sampled_from([0, 2, 60]), st.sets(st.integers(1, 24)))
def test_batches_give_what_one_sample_at_a_time_would(steps, hold, cuts):
    times, tags = np.cumsum([step for step, _ in steps]), np.array([tag for _, tag in steps])
    ages, runs = [hold, math.inf], []
    holder = Holder(1.0, hold, age=ages, anchor=0.0)
    for begin, end in pairwise([0, *sorted(cut for cut in cuts if cut < len(times)), len(times)]):
        part, own = times[begin:end], tags[begin:end]
        runs += holder.take(part, [(part[own == tag], part[own == tag]) for tag in (0, 1)])
    runs += holder.finish()
    found = {run.start + run.first + k: row for run in runs for k, row in enumerate(run.values.T.tolist())}

    slots, expected = np.ceil(times - 0.5), {}
    latest, heard = {}, -math.inf
    for slot in range(int(slots[0]), int(slots[-1]) + 1):
        for row in np.flatnonzero(slots == slot):
            latest = {} if slot - heard > DEFAULT_HOLD + 1 else latest
            latest[tags[row]], heard = row, slot
        if slot - heard <= hold:
            fresh = [tag in latest and slot - slots[latest[tag]] <= ages[tag] for tag in (0, 1)]
            expected[slot] = [times[latest[tag]] if fresh[tag] else np.nan for tag in (0, 1)]
    np.testing.assert_equal(found, expected)
