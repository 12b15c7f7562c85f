import pytest

from modewatch.core.alarms.messages import clearing
from modewatch_schemas.alarm import Alarm


@pytest.fixture
def alarm():
    """Makes the two messages of an alarm."""

    def make(asset="pump-1", rule="leak", number=0, **keys):
        keys = {"kind": "in_mode", "severity": "warning", "summary": f"{asset} leaks."} | keys
        name, time = f"{asset}/{rule}/{number}", 1767225600.0 + number
        raised = Alarm(
            format=1,
            id=name,
            alarm_id=name,
            asset=asset,
            rule=rule,
            state="raised",
            time=time,
            raised_at=time,
            **keys,
        )
        return raised, clearing(raised, time + 1, "is tight")

    return make
