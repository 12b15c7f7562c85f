"""An asset as a worker holds it: its monitor, and its place in the windows topic."""

import time
from dataclasses import dataclass, field

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.watch import Watch
from modewatch.online.worker.processing.checkpoint import BEFORE_ANY_INPUT, Checkpoint, InputPosition
from modewatch.online.worker.processing.records import InputRecord


@dataclass(slots=True, eq=False)
class Asset:
    """`timestamp` and `offset` are its `InputPosition`. The other times are on the monotonic clock."""

    monitor: Monitor
    timestamp: float = BEFORE_ANY_INPUT.timestamp
    offset: int = BEFORE_ANY_INPUT.offset
    heard_offset: int = BEFORE_ANY_INPUT.offset
    """The latest message that brought new samples, which was read at `heard_at`."""
    heard_at: float = field(default_factory=time.monotonic)
    marker_due_at: float = 0.0
    """No marker is due before this."""
    latest: tuple[list[float], list[float], list[float]] | None = None
    """The newest state with its lo and hi, if it is valid."""
    switches: int = 0
    alarms_raised: int = 0

    @classmethod
    def restore(cls, watch: Watch, name: str, checkpoint: Checkpoint) -> "Asset":
        monitor = Monitor.restore(watch, name, checkpoint.snapshot)
        heard_at = time.monotonic() - max(0.0, time.time() - checkpoint.heard_at)
        return cls(monitor, *checkpoint.position, checkpoint.heard_offset, heard_at)

    def checkpoint(self) -> Checkpoint:
        heard_at = time.time() - (time.monotonic() - self.heard_at)
        return Checkpoint(
            InputPosition(self.timestamp, self.offset), self.heard_offset, heard_at, self.monitor.snapshot()
        )

    def has_applied(self, message: InputRecord) -> bool:
        return message.offset <= self.offset and message.timestamp <= self.timestamp

    def move_past(self, message: InputRecord) -> None:
        self.offset, self.marker_due_at = message.offset, 0.0
        if message.timestamp > self.timestamp:
            self.timestamp = message.timestamp
