"""Whether the broker and the workers are there. A quiet fleet and a dead worker must not look alike."""

from modewatch.core.wording import counted, duration
from modewatch_schemas.heartbeat import HEARTBEAT_SECONDS, Heartbeat

_BROKER_SECONDS = 15.0
_WORKER_SECONDS = 4 * HEARTBEAT_SECONDS
_WORKERS_KEPT = 1000
_LARGE_LAG = 10_000


class Vitals:
    """All times are by this computer's clock, so that no other's can hide a silence."""

    def __init__(self, now: float) -> None:
        self.broker_at = self.published_at = now
        """When the broker last answered, and when anything last came from a worker."""
        self._beats: dict[str, tuple[float, Heartbeat]] = {}
        self._whole_at = now

    def beat(self, heartbeat: Heartbeat, now: float) -> None:
        fresh = {name: each for name, each in self._beats.items() if now - each[0] < _WORKER_SECONDS}
        self._beats = dict([*fresh.items(), (heartbeat.worker, (now, heartbeat))][-_WORKERS_KEPT:])
        self.published_at = now
        if not self._unread(now):
            self._whole_at = now

    def troubles(self, now: float) -> list[str]:
        if (silence := now - self.broker_at) > _BROKER_SECONDS:
            return [f"The broker has not answered for {duration(silence // 1)}. Nothing below is live."]
        if (silence := now - self.published_at) > _WORKER_SECONDS:
            return [f"No worker has been heard for {duration(silence // 1)}, so no alarm will come."]
        beats = self._fresh(now)
        troubles = [
            f"The worker {each.worker[:100]} says: {each.problem[:300]}" for each in beats if each.problem
        ]
        # A rebalance leaves partitions unread for a moment.
        if (unread := self._unread(now)) and now - self._whole_at > _WORKER_SECONDS / 2:
            troubles.append(f"No worker reads {counted(unread, 'partition')}, whose assets are not watched.")
        if (lag := sum(each.lag for each in beats)) > _LARGE_LAG:
            troubles.append(f"The workers are {lag:,} messages behind, so alarms are late.")
        return troubles[:5]

    def _fresh(self, now: float) -> list[Heartbeat]:
        return [heartbeat for at, heartbeat in self._beats.values() if now - at < _WORKER_SECONDS]

    def _unread(self, now: float) -> int:
        beats = self._fresh(now)
        read = {partition for each in beats for partition in each.partitions}
        return max(0, max((each.of for each in beats), default=0) - len(read))
