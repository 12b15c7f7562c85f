"""An asset as a worker holds it: its monitor, and its place in the windows topic."""

import math
import time
from dataclasses import dataclass, field

from modewatch.core.monitor.live import LiveMonitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.core.monitor.watch import Watch
from modewatch.online.worker.processing.checkpoint import (
    BEFORE_ANY_INPUT,
    Checkpoint,
    Extras,
    InForce,
    InputPosition,
)
from modewatch.online.worker.processing.holding import HeldValues

ESTABLISHED_SECONDS = 600.0
"""A name that has sent for this long is taken for a real machine."""


@dataclass(slots=True, eq=False)
class Asset:
    """`heard_at` and `marker_due_at` are on the monotonic clock."""

    monitor: LiveMonitor
    position: InputPosition = BEFORE_ANY_INPUT
    heard_offset: int = BEFORE_ANY_INPUT.offset
    """The latest message that brought new samples, which was read at `heard_at`."""
    heard_at: float = field(default_factory=time.monotonic)
    new_since: float | None = None
    """The Kafka timestamp of its first message, until it is established."""
    last_action: InputPosition | None = None
    """How far the actions topic is applied."""
    held: HeldValues | None = None
    in_force: InForce | None = None
    """The edition that its monitor runs under."""
    marker_due_at: float = 0.0
    last_start: float | None = None
    """Where the latest window started, if it simply followed on the one before."""
    unsaved_bytes: int = 0
    checkpoint_bytes: int = 0
    latest: bytes | None = None
    """The newest state, then its lo and then its hi, as doubles. None if it is not valid."""
    switches: int = 0
    alarms_raised: int = 0
    sample_seconds: float = 0.0
    """The sample time that has passed since this worker took it, gaps included, and what of it was judged."""
    judged_seconds: float = 0.0
    counted_to: float = -math.inf
    mode_seconds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def restore(cls, watch: Watch, name: str, checkpoint: Checkpoint) -> "Asset":
        held = checkpoint.extras.held
        return cls(
            LiveMonitor.restore(watch, name, checkpoint.snapshot),
            checkpoint.position,
            checkpoint.heard_offset,
            heard_at=time.monotonic() - max(0.0, time.time() - checkpoint.heard_at),
            new_since=checkpoint.extras.new_since,
            last_action=checkpoint.extras.last_action,
            in_force=checkpoint.extras.in_force,
            held=held if held is not None and held.fits(watch) else None,
            checkpoint_bytes=len(checkpoint.snapshot),
        )

    def checkpoint(self) -> Checkpoint:
        heard_at = time.time() - (time.monotonic() - self.heard_at)
        extras = Extras(
            new_since=self.new_since, last_action=self.last_action, held=self.held, in_force=self.in_force
        )
        return Checkpoint(self.position, self.heard_offset, heard_at, self.monitor.snapshot(), extras)

    def swap(self, watch: Watch, in_force: InForce) -> Outcome:
        self.in_force, self.last_start, self.latest, self.marker_due_at = in_force, None, None, 0.0
        if self.held is not None and not self.held.fits(watch):
            self.held = None
        return self.monitor.swap(watch)

    def watched_ratio(self, now: float) -> float:
        """An outage that has not ended counts too."""
        quiet = now - self.heard_at
        seconds = self.sample_seconds + (quiet if quiet > self.monitor.watch.outage else 0.0)
        return min(1.0, self.judged_seconds / seconds) if seconds else float(self.monitor.mode is not None)

    def hear(self, offset: int, timestamp: float) -> None:
        """Note a message that brought new samples."""
        self.heard_offset, self.heard_at = offset, time.monotonic()
        if self.new_since is not None and timestamp - self.new_since >= ESTABLISHED_SECONDS:
            self.new_since = None
