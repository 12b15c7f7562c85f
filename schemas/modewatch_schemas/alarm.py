"""An alarm: something that a rule wants a person to know. Times are seconds on the asset's own clock."""

from typing import Literal

import msgspec

ALARM_FORMAT = 1

Severity = Literal["info", "warning", "critical"]
Suppressed = Literal["shelved", "out_of_service"]


class Alarm(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One message raises an alarm and another clears it. They share `alarm_id`, and each has its `id`."""

    format: int
    id: str
    alarm_id: str
    asset: str
    rule: str
    kind: str
    severity: Severity
    state: Literal["raised", "cleared"]
    time: float
    raised_at: float
    summary: str
    channel: str | None = None
    advice: str | None = None
    labels: dict[str, str] = msgspec.field(default_factory=dict)
    channels: list[str] | None = None
    """Those that do not fit, for `unknown`."""
    suppressed: Suppressed | None = None
    """Why it notifies nobody. When that changes, the alarm is sent again with the next `revision`."""
    revision: int = 0
