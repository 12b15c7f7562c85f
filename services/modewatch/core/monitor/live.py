"""A monitor with shorter ways for messages of one sample, which are most of what a worker reads."""

import numpy as np

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Counts, Outcome
from modewatch.core.monitor.samples import Samples
from modewatch.core.monitor.slot import Slot
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Block

_NO_MODES = np.empty(0, np.int64)


class LiveMonitor(Monitor):
    """Each way gives what `process` would, for samples that the caller has checked.

    They are whole and follow on the latest one, no window waits, no suppression changes while they are sent,
    and the watch needs neither modes nor second opinions.
    """

    __slots__ = ()

    def follow(self, samples: Samples, last_start: float) -> Outcome:
        """Take messages that were joined. The last of them counts as the latest window."""
        outcome, timeline = Outcome(), self._timeline
        self._apply(samples, outcome)
        timeline.latest_start, timeline.latest_index = last_start, timeline.next - 1
        self._panel.facts.window_seconds = self.watch.period
        return outcome

    def follow_one(self, slot: Slot, start: float, sent_at: float | None, counts: Counts) -> Outcome | None:
        """Return None if it was judged and there is nothing to publish. `counts` is told of its jitter."""
        watch, observer, coverage, block = self.watch, self._observer, self._coverage, slot.block
        if observer is None or self._restart or self._journal.sensors.states:
            return self.follow(Samples(start, block.u, block.y, None, sent_at, None, True), start)
        self._timeline.place(start, 1, watch, counts, sent_at)
        index = block.first = observer.count
        findings = watch.estimator.advance(
            observer.memory, Block(index, block.u, block.y, _NO_MODES), block.estimates
        )
        observer.count, coverage.refused_from = index + 1, None
        panel = self._panel
        if (
            not findings
            and index % watch.estimate_stride
            and slot.mode[0] != UNDECIDED
            and panel.is_unmoved_by(block)
            and coverage.advance_calmly(panel.facts.anchor, watch.period, index, 1)
        ):
            panel.pass_over(index)
            return None
        outcome = Outcome(counts=Counts(applied=1, samples=1))
        outcome.tracks.append(self._report(block, findings, None, outcome))
        return outcome
