"""The last messages of a monitor that is given up, so that none of its alarms stays up for ever."""

from modewatch.core.alarms.messages import clearing
from modewatch.core.monitor.snapshot import decode_snapshot
from modewatch_estimators.base.state import NewerSnapshotError
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError


def clear_all(snapshot: bytes, why: str) -> list[Alarm]:
    """`why` follows the asset's name in each summary."""
    try:
        panel = decode_snapshot(snapshot).alarms
    except NewerSnapshotError:
        raise
    except InputError:
        return []
    return [clearing(latch.alarm, panel.facts.now, why) for latch in panel.latches.values() if latch.alarm]
