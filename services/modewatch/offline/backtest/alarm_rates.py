"""How often each rule would have raised an alarm: per week on average, and week by week."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from modewatch.core.wording import counted, duration, is_unix_time, printable
from modewatch.offline.backtest.run import Step
from modewatch_schemas.alarm import Severity

WEEK = 7 * 86_400
_ZONE_STEP = 900
"""Every zone's midnight is a multiple of a quarter of an hour."""
SEVERITIES: tuple[Severity, ...] = ("critical", "warning", "info")


@dataclass
class RuleCounts:
    """`seconds_up` adds up all the rule's alarms. One that is still up counts until the recording ends."""

    severity: Severity
    raised: int = 0
    still_up: int = 0
    seconds_up: float = 0.0


class AlarmRates:
    """`seconds` is the recording's span, or for a fleet the sum of its assets' spans."""

    def __init__(self, start: float, end: float, period: float, timezone: str | None) -> None:
        self.seconds = end - start + period
        self._start, self._end = start, end
        self._zone = ZoneInfo(timezone) if timezone else UTC
        self._rules: dict[str, RuleCounts] = {}
        self._weeks: defaultdict[str, Counter[Severity]] = defaultdict(Counter)

    @classmethod
    def of(cls, assets: Iterable["AlarmRates"]) -> "AlarmRates":
        total = cls(0.0, 0.0, 0.0, None)
        for rates in assets:
            total.seconds += rates.seconds
            for name, counts in rates._rules.items():
                # Two groups may give one name to rules of different severity.
                clash = name in total._rules and total._rules[name].severity != counts.severity
                key = f"{name} ({counts.severity})" if clash else name
                summed = total._rules.setdefault(key, RuleCounts(counts.severity))
                summed.raised += counts.raised
                summed.still_up += counts.still_up
                summed.seconds_up += counts.seconds_up
            for week, severities in rates._weeks.items():
                total._weeks[week] += severities
        return total

    def take(self, step: Step) -> None:
        for alarm in step.alarms:
            counts = self._rules.setdefault(alarm.rule, RuleCounts(alarm.severity))
            turn = 1 if alarm.state == "raised" else -1
            counts.still_up += turn
            counts.seconds_up += turn * (self._end - alarm.time)
            if alarm.state == "raised":
                counts.raised += 1
                self._weeks[self._week_of(alarm.time)][alarm.severity] += 1

    def finish(self) -> None:
        pass

    def rules(self) -> dict[str, RuleCounts]:
        """The rules that raised an alarm, the most severe and then the most frequent first."""
        return dict(
            sorted(
                self._rules.items(), key=lambda rule: (SEVERITIES.index(rule[1].severity), -rule[1].raised)
            )
        )

    def weeks(self) -> dict[str, Counter[Severity]]:
        """The weeks that had an alarm, in order: ISO weeks where the recording has dates."""
        return dict(sorted(self._weeks.items(), key=lambda week: (len(week[0]), week[0])))

    def for_operators(self) -> int:
        """The alarms above `info`."""
        return sum(counts.raised for counts in self._rules.values() if counts.severity != "info")

    def per_week(self, count: int) -> str:
        return f"{float(f'{count * WEEK / self.seconds:.3g}'):,.12g}"

    def lines(self, subject: str) -> list[str]:
        rules, asset = self.rules(), printable(subject)
        if not rules:
            return [f"no alarm on {asset}"]
        total, above = sum(counts.raised for counts in rules.values()), self.for_operators()
        basis = "" if self.seconds >= WEEK else f", scaled up from {duration(self.seconds)}"
        lines = [
            f"{counted(total, 'alarm')} on {asset}; above info: {above:,}, "
            f"or {self.per_week(above)} per asset and week{basis}"
        ]
        width = max(len(printable(name)) for name in rules)
        for name, counts in rules.items():
            still = f", {counts.still_up:,} still up" if counts.still_up else ""
            lines.append(
                f"  {printable(name):<{width}}  {counts.severity:<8}  {counts.raised:>6,}  "
                f"{self.per_week(counts.raised):>9} a week{still}"
            )
        return lines

    def _week_of(self, time: float) -> str:
        if is_unix_time(self._start) and is_unix_time(time):
            return _iso_week(time // _ZONE_STEP * _ZONE_STEP, self._zone)
        return f"week {int((time - self._start) // WEEK) + 1:,}"


@lru_cache(maxsize=1)
def _iso_week(time: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(time, zone):%G-W%V}"
