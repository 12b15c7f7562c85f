"""What `replay` gives a caller in Python."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import polars as pl

from modewatch.core.usage import usage_rows
from modewatch.offline.backtest.profile import ModeShares
from modewatch.offline.backtest.scoring import Totals
from modewatch.offline.recordings.quality import Quality
from modewatch.offline.replay_asset import Replayed
from modewatch.offline.replay_jobs import Results
from modewatch.offline.report.notebook import notebook_html
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.event import Event, ModeChange, event_time

if TYPE_CHECKING:
    import pandas as pd

Table = Literal["events", "alarms", "estimates", "usage", "unknowns"]

_USAGE = {"asset": pl.String, "mode": pl.String, "seconds": pl.Float64, "entries": pl.Int64}
_UNKNOWNS = {"asset": pl.String, "start": pl.Float64, "end": pl.Float64, "mode": pl.String}
_TIMES = (
    "time",
    "switched_at",
    "detected_at",
    "identified_at",
    "since",
    "until",
    "raised_at",
    "start",
    "end",
)


@dataclass(frozen=True, repr=False)
class Replay:
    """What `replay` found. Print it for a summary; a notebook shows its timeline.

    `score` is None without a `truth`. A fleet's result has each asset's own in `assets`, the oddest first,
    and no `quality` of its own.
    """

    events: list[Event]
    alarms: list[Alarm]
    estimates: pl.DataFrame
    quality: Quality | None
    score: Totals | None
    summary: str
    usage: pl.DataFrame
    unknowns: pl.DataFrame
    assets: dict[str, "Replay"]
    _modes: list[str]
    _strips: dict[str, ModeShares] = field(compare=False)

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        return notebook_html(self._strips, self._modes, self.summary)

    def to_polars(self, table: Table = "events", *, dates: bool = False) -> pl.DataFrame:
        """One of the tables as a polars frame. With `dates`, times in Unix seconds become dates in UTC."""
        if table == "events":
            frame = _frame_of(self.events, ModeChange, [event_time(event) for event in self.events])
        elif table == "alarms":
            frame = _frame_of(self.alarms, Alarm, [alarm.time for alarm in self.alarms])
        elif table in ("estimates", "usage", "unknowns"):
            frame = getattr(self, table)
        else:
            raise InputError(
                f"there is no table {quote(table)}; ask for events, alarms, estimates, usage or unknowns"
            )
        # An estimate's other columns are states, whatever their names.
        times = [name for name in frame.columns if name in (("time",) if table == "estimates" else _TIMES)]
        microseconds = (pl.col(times).cast(pl.Float64) * 1e6).round().cast(pl.Int64)
        return frame.with_columns(microseconds.cast(pl.Datetime("us", "UTC"))) if dates and times else frame

    def to_pandas(self, table: Table = "events", *, dates: bool = False) -> "pd.DataFrame":
        """The same as a pandas frame. It needs pandas, but not pyarrow."""
        import pandas as pd

        def converted(column: pl.Series) -> Any:
            if column.dtype == pl.Datetime:
                return pd.to_datetime(column.to_numpy(), utc=True)
            return column.to_numpy() if column.dtype.is_numeric() else column.to_list()

        return pd.DataFrame({column.name: converted(column) for column in self.to_polars(table, dates=dates)})


def result_of(results: Results) -> Replay:
    episodes = [
        (episode.asset, episode.start, episode.end, name)
        for name, _, group in results.unknowns
        for episode in group.episodes
    ]
    unknowns = pl.DataFrame(episodes, _UNKNOWNS, orient="row")
    assets = {
        asset: _of_one(each, results.table.columns(), unknowns) for asset, each in results.assets.items()
    }
    if results.fleet is None:
        return next(iter(assets.values()))
    oddest_first = {figures.asset: assets[figures.asset] for figures, _ in results.fleet.ranked}
    return Replay(
        [event for each in assets.values() for event in each.events],
        [alarm for each in assets.values() for alarm in each.alarms],
        pl.concat(each.estimates for each in assets.values()),
        None,
        results.fleet.score,
        "\n".join(results.lines()),
        pl.concat(each.usage for each in assets.values()),
        unknowns,
        oddest_first,
        list(results.fleet.model.modes),
        {asset: results.assets[asset].shares for asset in oddest_first},
    )


def _of_one(replayed: Replayed, columns: list[str], unknowns: pl.DataFrame) -> Replay:
    figures, kept = replayed.figures, replayed.kept
    assert kept is not None
    estimates = pl.concat(kept.estimates)
    estimates.columns = columns
    return Replay(
        kept.events,
        kept.alarms,
        estimates,
        figures.quality,
        kept.verdict,
        "\n".join(figures.lines()),
        pl.DataFrame(list(usage_rows(figures.asset, figures.summary.usage)), _USAGE, orient="row"),
        unknowns.filter(asset=figures.asset),
        {},
        figures.summary.modes,
        {figures.asset: replayed.shares},
    )


def _frame_of(
    messages: Sequence[Event | Alarm], usual: type[msgspec.Struct], times: list[float]
) -> pl.DataFrame:
    """A column for each key that any message has, or that the usual kind always has, and `time`."""
    rows = msgspec.to_builtins(list(messages))
    required = [each.name for each in msgspec.structs.fields(usual) if each.required]
    tag = [name] if (name := usual.__struct_config__.tag_field) else []
    names = dict.fromkeys(["asset", *tag, *required, *(key for row in rows for key in row)])
    columns = {
        name: pl.Series([_plain(row.get(name)) for row in rows], strict=False)
        for name in names
        if name not in ("format", "time")
    }
    return pl.DataFrame({"time": pl.Series(times, dtype=pl.Float64), **columns})


def _plain(value: Any) -> Any:
    """Labels differ in their keys from row to row, so they are JSON text."""
    return msgspec.json.encode(value).decode() if isinstance(value, dict) else value
