"""Whether a worker is making progress."""

import time

from modewatch.online.worker.processing.pipeline import Pipeline


class Health:
    """Progress is a sign of life from the broker while the worker takes messages or has none to take."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.has_started = False
        self.progressed_at = time.monotonic()
        self._pipeline = pipeline
        self._messages = 0

    def note_progress(self) -> None:
        self.progressed_at = time.monotonic()

    def note_lags(self) -> None:
        """Call when the broker has just told the lag of every shard."""
        messages, shards = self._pipeline.counters.messages, self._pipeline.shards.values()
        if messages != self._messages or not any(shard.lag for shard in shards):
            self.note_progress()
        self._messages = messages

    def checkpoint_age(self, now: float) -> float:
        return max((now - shard.saved_at for shard in self._pipeline.shards.values()), default=0.0)

    def problem(self, now: float) -> str | None:
        settings = self._pipeline.settings
        if not self.has_started:
            return "starting"
        if (stalled := now - self.progressed_at) > settings.stall_timeout:
            return f"no progress for {stalled:.0f} s"
        if (age := self.checkpoint_age(now)) > settings.stall_timeout + settings.checkpoint_interval:
            return f"no checkpoint for {age:.0f} s"
        return None
