"""An asset as a worker holds it: its monitor, and its place in the windows topic."""

import time
from dataclasses import dataclass, field

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.watch import Watch
from modewatch.online.worker.processing.checkpoint import NOWHERE, Checkpoint, Mark
from modewatch.online.worker.processing.messages import Incoming


@dataclass(slots=True, eq=False)
class Asset:
    """`timestamp` and `offset` are its `Mark`. The other times are on this worker's monotonic clock."""

    monitor: Monitor
    timestamp: float = NOWHERE.timestamp
    offset: int = NOWHERE.offset
    heard_offset: int = NOWHERE.offset
    """The latest message that brought new samples, which was read at `heard_at`."""
    heard_at: float = field(default_factory=time.monotonic)
    look_at: float = 0.0
    """No marker is due before this."""
    latest: tuple[list[float], list[float], list[float]] | None = None
    """The newest state with its lo and hi, if it is valid."""
    switches: int = 0
    alarms_raised: int = 0

    @classmethod
    def restore(cls, watch: Watch, name: str, checkpoint: Checkpoint) -> "Asset":
        monitor = Monitor.restore(watch, name, checkpoint.snapshot)
        heard_at = time.monotonic() - max(0.0, time.time() - checkpoint.heard_at)
        return cls(monitor, *checkpoint.mark, checkpoint.heard_offset, heard_at)

    def checkpoint(self) -> Checkpoint:
        heard_at = time.time() - (time.monotonic() - self.heard_at)
        return Checkpoint(
            Mark(self.timestamp, self.offset), self.heard_offset, heard_at, self.monitor.snapshot()
        )

    def has_taken(self, message: Incoming) -> bool:
        return message.offset <= self.offset and message.timestamp <= self.timestamp

    def move_past(self, message: Incoming) -> None:
        self.offset, self.look_at = message.offset, 0.0
        if message.timestamp > self.timestamp:
            self.timestamp = message.timestamp
