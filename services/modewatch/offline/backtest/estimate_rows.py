"""The estimates as polars frames, and as CSV."""

import io
from collections.abc import Callable

import numpy as np
import polars as pl

from modewatch.core.monitor.watch import Watch
from modewatch.offline.backtest.run import Step
from modewatch.offline.backtest.writers import EstimateTable
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Estimates

_ROWS_AT_ONCE = 10_000


class EstimateRows:
    """Hands on the estimates in frames whose columns are numbered, in the order of the table's."""

    def __init__(
        self,
        watch: Watch,
        table: EstimateTable,
        asset: str,
        emit: Callable[[pl.DataFrame], None],
        spell: Callable[[str], str],
    ) -> None:
        names = [watch.mode_names[index] for index in range(UNDECIDED, len(watch.model.modes))]
        self._modes = pl.Series([name and spell(name) for name in names], dtype=pl.String)
        self._bounded, self._asset = table.has_bands, spell(asset) if table.has_assets else None
        self._emit = emit
        self._waiting: list[tuple[Floats, Estimates]] = []
        self._rows = 0

    def take(self, step: Step) -> None:
        if step.estimates is not None:
            self._waiting.append((step.estimated_at, step.estimates))
        self._rows += len(step.times)
        if self._rows >= _ROWS_AT_ONCE:
            self.finish()

    def finish(self) -> None:
        if not self._waiting:
            return
        times, estimates = zip(*self._waiting, strict=True)
        self._waiting, self._rows = [], 0
        mode, _, state, lo, hi, *_ = map(np.concatenate, zip(*estimates, strict=True))
        ends = [end for pair in zip(lo.T, hi.T, strict=True) for end in pair] if self._bounded else []
        columns = [
            pl.Series(np.concatenate(times)),
            self._modes.gather(mode - UNDECIDED),
            *(
                pl.Series(np.where(np.isinf(cells), np.nan, cells), nan_to_null=True)
                for cells in [*state.T, *ends]
            ),
        ]
        if self._asset is not None:
            columns.insert(0, pl.repeat(self._asset, len(mode), eager=True))
        self._emit(pl.DataFrame({str(position): column for position, column in enumerate(columns)}))


def as_csv(write: Callable[[bytes], object]) -> Callable[[pl.DataFrame], None]:
    def emit(rows: pl.DataFrame) -> None:
        rows.write_csv(text := io.BytesIO(), include_header=False)
        write(text.getvalue())

    return emit
