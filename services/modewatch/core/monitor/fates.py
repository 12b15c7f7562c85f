"""Which samples of a block were really judged, and why the others were not."""

from collections.abc import Collection, Sequence

import numpy as np

from modewatch.core.alarms.facts import Block
from modewatch.core.monitor.coverage import ABSENT, INPUTS_MISSING, JUDGED, SENSORS_FAULTY, UNDECIDED_MODE
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.arrays import Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Finding, SensorFinding

_UNDECIDED_BYTES = np.int64(UNDECIDED).tobytes()


def fates_of(block: Block, watch: Watch, faulty: Collection[str], findings: Sequence[Finding]) -> Ints | None:
    """None where all were judged. `faulty` are the channels that were frozen or dead before the block."""
    rows = block.estimates
    sensors = [finding for finding in findings if isinstance(finding, SensorFinding)] if findings else ()
    if block.read is None and not faulty and not sensors and _UNDECIDED_BYTES not in rows.mode.tobytes():
        return None
    fates = np.where(rows.mode == UNDECIDED, UNDECIDED_MODE, JUDGED)
    if faulty or sensors:
        is_faulty = np.tile([name in faulty for name in watch.channels], (len(fates), 1))
        for finding in sensors:
            is_faulty[finding.index - block.first :, finding.channel] = finding.state != "ok"
        fates[is_faulty[:, len(watch.model.inputs) :].all(axis=1)] = SENSORS_FAULTY
    if block.read is not None:
        fates[~np.isfinite(block.u).all(axis=1) & ~rows.valid & (rows.mode != UNKNOWN)] = INPUTS_MISSING
        fates[~block.read] = ABSENT
    return fates
