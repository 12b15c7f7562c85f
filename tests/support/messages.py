"""Events, alarms and estimates, with only what a test cares about spelt out."""

from msgspec.structs import replace

from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import Disagreement, ModeChange, Unwatched


def estimate(asset, time, mode="run", value=1.0, states=("x",), **more):
    state, lo, hi = (dict.fromkeys(states, value + offset) for offset in (0, -0.5, 0.5))
    return Estimate(
        format=1,
        asset=asset,
        time=time,
        mode=mode,
        valid=True,
        interval="statistical",
        state=state,
        lo=lo,
        hi=hi,
        **more,
    )


def mode_change(asset, time, mode, previous="run", delay=0.0):
    return ModeChange(
        format=1,
        id=f"{asset} {time}",
        asset=asset,
        estimator="bank",
        previous=previous,
        mode=mode,
        switched_at=time,
        detected_at=time + delay,
        identified_at=time + delay,
    )


def alarm(asset, time, severity="warning", state="raised", rule="hot", summary="is too hot", alarm_id=None):
    return Alarm(
        format=1,
        id=f"{asset} {rule} {state} {time}",
        alarm_id=alarm_id or f"{asset} {rule}",
        asset=asset,
        rule=rule,
        kind="limit",
        severity=severity,
        state=state,
        time=time,
        raised_at=time,
        summary=summary,
    )


def event(kind, asset, time, **fields):
    return kind(
        format=1, id=f"{asset} {kind.__name__} {time}", asset=asset, estimator="bank", time=time, **fields
    )


def outage(asset, since, until=None, cause="no_data"):
    """The event that begins it, and the one that ends it if it has ended."""
    begun = event(Unwatched, asset, since + 60, cause=cause, since=since)
    return (
        [begun]
        if until is None
        else [begun, event(Unwatched, asset, until, cause=cause, since=since, until=until)]
    )


def disagreement(asset, since, until=None, source="candidate"):
    """The event that begins it, and the one that ends it if it has ended."""
    about = {"source": source, "mode": "unknown", "other": "weak", "since": since}
    about |= {"candidate": "m2"} if source == "candidate" else {}
    begun = event(Disagreement, asset, since + 10, **about)
    return [begun] if until is None else [begun, event(Disagreement, asset, until, until=until, **about)]


def action(kind, asset, time, **fields):
    return kind(format=1, id=f"{asset} {kind.__name__} {time}", asset=asset, user="ann", time=time, **fields)


def cleared(raised, time):
    return replace(raised, id=f"{raised.id} cleared", state="cleared", time=time)
