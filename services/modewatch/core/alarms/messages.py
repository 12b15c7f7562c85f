"""The messages of an alarm. An `id` is a hash of all the rest, so equal ids carry equal content."""

import msgspec

from modewatch.core.alarms.check import Check
from modewatch.core.alarms.facts import Facts
from modewatch.core.ids import stable_id
from modewatch_schemas.alarm import ALARM_FORMAT, Alarm, Suppressed


def raising(check: Check, asset: str, subject: str, facts: Facts, words: str, fingerprint: str) -> Alarm:
    alarm = Alarm(
        format=ALARM_FORMAT,
        id="",
        alarm_id="",
        asset=asset,
        rule=check.name,
        kind=check.kind,
        severity=check.rule.severity,
        state="raised",
        time=facts.now,
        raised_at=facts.now,
        summary=f"{asset} {words}.",
        channel=subject or None,
        advice=check.rule.advice,
        labels=check.labels,
        channels=check.channels(facts),
    )
    return _with_id(msgspec.structs.replace(alarm, alarm_id=stable_id(fingerprint, alarm)))


def clearing(alarm: Alarm, time: float, words: str) -> Alarm:
    """An alarm never clears before it was raised, even if the asset's clock has gone back."""
    time, summary = max(time, alarm.raised_at), f"{alarm.asset} {words}."
    return _with_id(msgspec.structs.replace(alarm, id="", state="cleared", time=time, summary=summary))


def revised(alarm: Alarm, suppressed: Suppressed | None, revision: int) -> Alarm:
    return _with_id(msgspec.structs.replace(alarm, id="", suppressed=suppressed, revision=revision))


def _with_id(alarm: Alarm) -> Alarm:
    return msgspec.structs.replace(alarm, id=stable_id(alarm))
