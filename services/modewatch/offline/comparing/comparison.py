"""A comparison, as text and as JSON."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from modewatch.core.wording import counted, duration, number, percent, printable, show_time, table
from modewatch.offline.backtest.alarm_rates import AlarmRates
from modewatch.offline.backtest.scoring import Totals
from modewatch.offline.comparing.lockstep import Disagreement
from modewatch.offline.comparing.probing import HORIZON
from modewatch.offline.comparing.sensitivity import Sensitivity
from modewatch.offline.comparing.verdict import Verdict, size_words
from modewatch_schemas.fields import UNKNOWN_MODE

COMPARISON_FORMAT = 1
_MOST_SHOWN = 5


class Performance(NamedTuple):
    model: str
    alarms: AlarmRates
    score: Totals | None


@dataclass(frozen=True)
class Comparison:
    old: Performance
    new: Performance
    assets: int
    period: float
    said: Counter[tuple[str | None, str | None]]
    longest: list[Disagreement]
    sensitivities: list[Sensitivity]
    verdict: Verdict | None
    reasons: list[str]

    def as_data(self) -> dict[str, Any]:
        pairs = [{"old": old, "new": new, "seconds": seconds} for old, new, seconds in self._differing()]
        return {
            "format": COMPARISON_FORMAT,
            **({"verdict": self.verdict} if self.verdict else {}),
            "reasons": self.reasons,
            "assets": self.assets,
            "samples": self.said.total(),
            "old": self._side_data(0),
            "new": self._side_data(1),
            "disagreement": {
                "share": self._disagreement(),
                "modes": pairs,
                "longest": [each._asdict() for each in self.longest],
            },
            "smallest_noticed": [
                {"mode": each.mode, "channel": each.channel, "noise": each.noise}
                | {
                    side: "none" if size == math.inf else size
                    for side, size in (("old", each.old), ("new", each.new))
                }
                for each in self.sensitivities
            ],
        }

    def lines(self) -> Iterator[str]:
        extent = f"{counted(self.said.total(), 'sample')} of {counted(self.assets, 'asset')}"
        yield f"{printable(self.old.model)} (old) and {printable(self.new.model)} (new) on {extent}"
        yield from ("", *table([["", "old", "new"], *self._figure_rows()]))
        yield from (
            "",
            f"They disagree on {percent(self._disagreement())} of the samples.",
            *self._disagreement_lines(),
        )
        yield from ("", *self._sensitivity_lines(), "")
        if self.verdict is None:
            yield "No verdict without --truth COLUMN. The new model was not found to be blinder."
        else:
            yield f"Verdict: {self.verdict}"
        yield from (f"  {printable(reason)}" for reason in self.reasons)

    def _side_data(self, side: int) -> dict[str, Any]:
        model, alarms, score = (self.old, self.new)[side]
        rules = {
            name: {"severity": rule.severity, "raised": rule.raised} for name, rule in alarms.rules().items()
        }
        data = {
            "model": model,
            "unknown": self._share_of(side, UNKNOWN_MODE),
            "undecided": self._share_of(side, None),
            "alarms": rules,
        }
        if score:
            counts = {
                name: getattr(score, name) for name in ("early", "accuracy", "found", "missed", "false")
            }
            data["score"] = counts | {"median_delay": score.delay()}
        return data

    def _figure_rows(self) -> Iterator[list[str]]:
        yield ["samples unknown", *(percent(self._share_of(side, UNKNOWN_MODE)) for side in (0, 1))]
        yield ["samples undecided", *(percent(self._share_of(side, None)) for side in (0, 1))]
        both = [side.alarms.rules() for side in (self.old, self.new)]
        for name, rule in (both[0] | both[1]).items():
            raised = (rules[name].raised if name in rules else 0 for rules in both)
            yield [f"alarms: {name} ({rule.severity})", *(f"{count:,}" for count in raised)]
        rates = [side.alarms.per_week(side.alarms.for_operators()) for side in (self.old, self.new)]
        yield ["above info, per asset and week", *rates]
        if scores := [side.score for side in (self.old, self.new) if side.score]:
            yield ["samples right", *(percent(score.accuracy) for score in scores)]
            yield [f"switches found (--early {scores[0].early:g})", *(f"{score.found:,}" for score in scores)]
            yield ["missed", *(f"{score.missed:,}" for score in scores)]
            yield ["false", *(f"{score.false:,}" for score in scores)]
            yield ["median delay", *(duration(score.delay()) if score.found else "-" for score in scores)]

    def _disagreement_lines(self) -> list[str]:
        if not self.longest:
            return []
        pairs = [[_name(old), _name(new), duration(seconds)] for old, new, seconds in self._differing()]
        stretches = [
            [asset, show_time(start), duration(end - start), _name(old), _name(new)]
            for asset, start, end, old, new in self.longest
        ]
        return [
            *table([["old says", "new says", "in all"], *pairs[:_MOST_SHOWN]]),
            "The longest stretches:",
            *table([["asset", "from", "for", "old says", "new says"], *stretches[:_MOST_SHOWN]]),
        ]

    def _sensitivity_lines(self) -> list[str]:
        if not self.sensitivities:
            return ["Blindness could not be measured: neither model calls any stay healthy."]
        rows = [
            [each.mode, each.channel, size_words(each.old), size_words(each.new), number(each.noise, 2)]
            for each in self.sensitivities
        ]
        head = f"The smallest step that each notices within {HORIZON} samples, in the channel's units:"
        return [head, *table([["mode", "channel", "old", "new", "noise"], *rows])]

    def _differing(self) -> list[tuple[str | None, str | None, float]]:
        return [
            (old, new, count * self.period) for (old, new), count in self.said.most_common() if old != new
        ]

    def _disagreement(self) -> float:
        return sum(count for (old, new), count in self.said.items() if old != new) / self.said.total()

    def _share_of(self, side: int, mode: str | None) -> float:
        return sum(count for pair, count in self.said.items() if pair[side] == mode) / self.said.total()


def _name(mode: str | None) -> str:
    return "undecided" if mode is None else mode
