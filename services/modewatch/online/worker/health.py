"""Whether a worker is making progress."""

import time

from modewatch.online.worker.processing.pipeline import Pipeline


class Health:
    """Progress is a sign of life from the broker while the worker takes messages or has none to take."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.has_started = False
        self.obstacle: str | None = None
        """Why it cannot work, where that is known."""
        self.progressed_at = time.monotonic()
        self._pipeline = pipeline
        self._steps = 0

    def note_progress(self) -> None:
        self.progressed_at = time.monotonic()

    def note_lags(self) -> None:
        """Call when the broker has just told the lag of every shard."""
        counters, shards = self._pipeline.counters, self._pipeline.shards.values()
        steps = counters.steps + counters.messages
        if steps != self._steps or not any(shard.lag for shard in shards):
            self.note_progress()
        self._steps = steps

    def checkpoint_age(self, now: float) -> float:
        return max((now - shard.saved_at for shard in self._pipeline.shards.values()), default=0.0)

    def problem(self, now: float) -> str | None:
        settings = self._pipeline.settings
        if self.obstacle:
            return self.obstacle
        if not self.has_started:
            return "starting"
        if (stalled := now - self.progressed_at) > settings.stall_timeout:
            return f"no progress for {stalled:.0f} s"
        if (age := self.checkpoint_age(now)) > settings.stall_timeout + settings.checkpoint_interval:
            return f"no checkpoint for {age:.0f} s"
        return None
