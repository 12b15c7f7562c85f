"""The figures of a whole fleet, with its oddest asset first."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from modewatch.core.lookalikes import Lookalikes, Sightings, group_unknowns
from modewatch.core.spreadsheet import csv_line
from modewatch.core.wording import counted, duration, is_unix_time, listed, number, percent, printable, table
from modewatch.offline.backtest.alarm_rates import AlarmRates
from modewatch.offline.backtest.backtest import Figures, score_lines
from modewatch.offline.backtest.oddness import Remark, remarks_on
from modewatch.offline.backtest.scoring import Totals
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.model import Model

_MOST_MODE_COLUMNS = 5
_MOST_QUALITY_LINES = 12
MOST_GROUPS_SHOWN = 8


class Ranked(NamedTuple):
    figures: Figures
    remarks: list[str]


class UnknownGroup(NamedTuple):
    """`name` stands in for a mode's name until someone gives it one."""

    name: str
    looks: str
    lookalikes: Lookalikes


class FleetFigures:
    def __init__(
        self, source: str, model: Model, assets: Sequence[Figures], sightings: Sequence[Sightings]
    ) -> None:
        self.source, self.model = source, model
        remarks = zip(assets, remarks_on(assets, sightings, model.outputs), strict=True)
        oddest_first = sorted(remarks, key=lambda pair: _oddness(*pair), reverse=True)
        self.ranked = [Ranked(figures, [remark.text for remark in its]) for figures, its in oddest_first]
        self.alarms = AlarmRates.of(figures.alarms for figures in assets)
        scores = [figures.score for figures in assets if figures.score]
        self.score = Totals.of(scores) if scores else None
        self.unknowns = unknown_groups(model, sightings)
        self.samples = sum(figures.quality.samples for figures in assets)
        self.calibrates = any(figures.calibration_state for figures in assets)
        self._assets = assets

    @property
    def watched(self) -> float:
        return sum(each.watched * each.summary.seconds for each in self._assets) / self._span

    def share(self, mode: str) -> float:
        return sum(each.summary.usage[mode].seconds for each in self._assets) / self._span

    @property
    def _span(self) -> float:
        return sum(each.summary.seconds for each in self._assets)

    def lines(self) -> list[str]:
        subject, first = counted(len(self.ranked), "asset"), self._assets[0].quality
        extent = f"{counted(self.samples, 'sample')} of {counted(len(first.channels), 'channel')}"
        return [
            f"{self.source}: {subject}, {extent}, one every {first.period:g} s",
            *self._quality_lines(),
            *table(list(self._rows())),
            *unknown_lines(self.unknowns),
            *self.alarms.lines(subject),
            *score_lines(self.score, list(self.model.modes)),
        ]

    def _quality_lines(self) -> list[str]:
        assets_by_remark: dict[str, list[str]] = {}
        for figures in self._assets:
            for line in figures.quality.lines()[1:]:
                assets_by_remark.setdefault(line.strip(), []).append(printable(figures.asset))
        lines = [f"  {listed(assets, 3)}: {remark}" for remark, assets in assets_by_remark.items()]
        if (more := len(lines) - _MOST_QUALITY_LINES) > 1:
            return [*lines[:_MOST_QUALITY_LINES], f"  and {more:,} more remarks; --asset shows one asset's"]
        return lines

    def _rows(self) -> Iterator[list[str]]:
        modes = [*(self.model.modes if len(self.model.modes) <= _MOST_MODE_COLUMNS else []), UNKNOWN_MODE]
        scored = ["right", "missed", "false"] if self.score else []
        calibration = ["calibration"] if self.calibrates else []
        yield ["asset", "watched", *modes, "changes", "alarms", *scored, *calibration, "remarks"]
        for figures, remarks in self.ranked:
            summary, score = figures.summary, figures.score
            shares = [percent(share) for share in (figures.watched, *map(summary.share, modes))]
            counts = [f"{count:,}" for count in (summary.changes, figures.alarms.for_operators())]
            marks = (
                [percent(score.accuracy), f"{score.missed:,}", f"{score.false:,}"]
                if score
                else ["-"] * len(scored)
            )
            state = [figures.calibration_state or "-"] if calibration else []
            yield [figures.asset, *shares, *counts, *marks, *state, "; ".join(remarks[:2])]


def _oddness(figures: Figures, remarks: Sequence[Remark]) -> tuple[float, float]:
    """Among assets with nothing to remark, the one furthest from the model's machines comes first."""
    return sum(remark.weight for remark in remarks), figures.calibration.oddness or 0.0


def unknown_groups(model: Model, sightings: Sequence[Sightings]) -> list[UnknownGroup]:
    groups = []
    for count, group in enumerate(group_unknowns(sightings), 1):
        changes = [
            f"{model.outputs[i]} at {number(group.levels[i])} instead of {number(group.usual[i])}"
            for i in group.outputs
        ]
        looks = f"nearest to {list(model.modes)[group.near]}, but with {listed(changes)}"
        groups.append(UnknownGroup(f"unknown_{count}", looks, group))
    return groups


def unknown_lines(groups: Sequence[UnknownGroup]) -> list[str]:
    if not groups:
        return []
    lines = [f"{counted(len(groups), 'kind')} of unknown behaviour; --unknowns FILE writes labels for fit"]
    for name, looks, group in groups[:MOST_GROUPS_SHOWN]:
        assets = listed([printable(asset) for asset in group.assets])
        lines.append(f"  {name}: {duration(group.seconds)} on {assets}; {printable(looks)}")
    return lines


def labels_csv(groups: Sequence[UnknownGroup]) -> Iterator[bytes]:
    """The episodes of each group, as `fit --labels` reads them."""
    yield csv_line(["asset", "start", "end", "mode"])
    for name, _, group in groups:
        for episode in group.episodes:
            yield csv_line([episode.asset, _time(episode.start), _time(episode.end), name])


def _time(seconds: float) -> str:
    if is_unix_time(seconds):
        return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
    return f"{seconds:.15g}"
