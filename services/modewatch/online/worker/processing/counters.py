"""What a worker has counted since it started, in plain numbers that are cheap to add to."""

import logging
import math
import time
from collections import Counter, defaultdict

from prometheus_client import Histogram

from modewatch.core.monitor.outcome import Counts, Outcome
from modewatch.core.monitor.slot import Slot
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.rejections import Cause
from modewatch_schemas.errors import quote
from modewatch_schemas.event import ModeChange

_log = logging.getLogger("modewatch.worker")
_WARN_EVERY_SECONDS = 60.0
_ONLY_OLD_SECONDS = 30.0
_STEPS = (1, 2.5, 5)
_DELAY_BUCKETS = [round(step * 10.0**power, 6) for power in range(-4, 5) for step in _STEPS]
_LATENCY_BUCKETS = [round(step * 10.0**power, 6) for power in range(-3, 3) for step in _STEPS]


class WorkerCounters:
    def __init__(self) -> None:
        self.messages = 0
        self.steps = 0
        """Pieces of work done, which shows progress inside a costly fetch."""
        self.forwarded = 0
        self.lost_messages = 0
        self.actions = 0
        self.fleet_file_problem: str | None = None
        """Why the fleet file, as it is now, is not in force."""
        self.departures: Counter[str] = Counter()
        self.mode_seconds: defaultdict[tuple[str, str], float] = defaultdict(float)
        self.counts = Counts()
        self.switches = 0
        self.events: Counter[str] = Counter()
        self.alarms_raised: Counter[str] = Counter()
        self.rejections: Counter[Cause] = Counter()
        self.checkpoint_bytes = 0
        self.detection_delay = Histogram(
            "modewatch_detection_delay_seconds",
            "From a switch until its mode was named, in sample time.",
            buckets=_DELAY_BUCKETS,
            registry=None,
        )
        self.pipeline_latency = Histogram(
            "modewatch_pipeline_latency_seconds",
            "From a window's Kafka timestamp until the broker has taken its event.",
            buckets=_LATENCY_BUCKETS,
            registry=None,
        )
        self._quiet_until: dict[str, float] = {}

    def count(self, asset: Asset, outcome: Outcome) -> None:
        self.counts.add(outcome.counts)
        for event in outcome.events:
            self.events[str(event.__struct_config__.tag)] += 1
            if isinstance(event, ModeChange) and event.previous is not None:
                self.switches += 1
                asset.switches += 1
                self.detection_delay.observe(event.identified_at - event.switched_at)
        for alarm in outcome.alarms:
            if alarm.state == "raised":
                self.alarms_raised[alarm.severity] += 1
                asset.alarms_raised += 1
        if outcome.counts.backfill:
            self.warn(
                "backfill",
                f"{quote(asset.monitor.asset)} sends samples of a gap that has passed. They move no live "
                "mode or alarm; to judge them, export that time and give it to `modewatch replay`",
            )
        if outcome.tracks:
            self._count_seconds(asset, outcome)
            rows = outcome.tracks[-1].rows
            ends = rows.state[-1], rows.lo[-1], rows.hi[-1]
            asset.latest = b"".join(ends) if rows.valid[-1] else None
        elif (outcome.counts.repeated or outcome.counts.late > outcome.counts.backfill) and (
            time.monotonic() - asset.heard_at > _ONLY_OLD_SECONDS
        ):
            self.warn(
                "old windows",
                f"{quote(asset.monitor.asset)} sends only times that it has passed already, so its windows "
                "are dropped; check its clock",
            )

    def count_one(self, asset: Asset, slot: Slot) -> None:
        """The same for a sample that followed on, was judged, and gave nothing to publish."""
        counts, monitor = self.counts, asset.monitor
        counts.applied += 1
        counts.samples += 1
        counts.judged += 1
        period = monitor.watch.period
        asset.sample_seconds += period
        asset.judged_seconds += period
        asset.counted_to = monitor.next_time
        asset.latest = slot.interval.tobytes() if slot.valid[0] else None
        if (mode := monitor.mode) is not None:
            self._add_mode_seconds(asset, mode, period)

    def _count_seconds(self, asset: Asset, outcome: Outcome) -> None:
        monitor = asset.monitor
        period, mode, end = monitor.watch.period, monitor.mode, monitor.next_time
        left, passed = outcome.counts.samples * period, end - asset.counted_to
        asset.sample_seconds += passed if left < passed < math.inf else left
        asset.judged_seconds += outcome.counts.judged * period
        asset.counted_to = end
        # A counter cannot go back to a switch, so a mode counts from when it was named.
        for event in reversed(outcome.events):
            if isinstance(event, ModeChange):
                seconds = min(left, max(0.0, end - event.identified_at))
                self._add_mode_seconds(asset, event.mode, seconds)
                mode, end, left = event.previous, event.identified_at, left - seconds
        if mode is not None:
            self._add_mode_seconds(asset, mode, left)

    def _add_mode_seconds(self, asset: Asset, mode: str, seconds: float) -> None:
        asset.mode_seconds[mode] = asset.mode_seconds.get(mode, 0.0) + seconds
        self.mode_seconds[asset.monitor.watch.model.name, mode] += seconds

    def warn(self, kind: str, text: str) -> None:
        """Log at most one line a minute of each kind, however much bad input comes."""
        if (now := time.monotonic()) >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _WARN_EVERY_SECONDS
            _log.warning("%s", text)
