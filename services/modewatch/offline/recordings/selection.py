"""The rows that `--where` picks."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from modewatch.core.sampling.names import tidy
from modewatch.core.wording import quoted
from modewatch.offline.recordings.names import require
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.table import SURPLUS, Batch, Table
from modewatch_schemas.errors import InputError, quote

_BETWEEN_PARTS = r"[/\\.:\]]"


class _Test(NamedTuple):
    """Which rows pass, and their cells without the part of a path that only names the machine."""

    passes: pl.Expr
    cells: pl.Expr


def select_rows(table: Table, options: ReadOptions) -> Table:
    """The table with all other rows blank, so that each row keeps its line number."""
    if not options.where:
        return table
    values = {
        require(column, table.columns, "--where"): tidy(value) for column, value in options.where.items()
    }
    tests = {position: _test(table, position, value) for position, value in values.items()}
    fits = pl.all_horizontal(test.passes for test in tests.values())
    # A pattern, or a map to whole paths, needs the paths as they are.
    whole = options.asset_pattern or any(re.search(_BETWEEN_PARTS, tag) for tag in options.map.values())
    shortened = {} if whole else {str(position): test.cells for position, test in tests.items()}

    def batches(wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        found = False
        for batch in table.batches(sorted({*wanted, *tests}), set(numeric) - set(tests)):
            if batch.cells.select(fits.any()).item():
                found = True
                names = [name for name in [*map(str, wanted), SURPLUS] if name in batch.cells.columns]
                cells = (pl.when(fits).then(shortened.get(name, pl.col(name))).alias(name) for name in names)
                yield batch._replace(cells=batch.cells.select(cells))
        if not found:
            asked = " and ".join(quote(f"{column}={value}") for column, value in options.where.items())
            raise InputError(f"no row has {asked}; give --where a value such as {_names(table, min(tests))}")

    return replace(table, batches=batches)


def _test(table: Table, position: int, value: str) -> _Test:
    """The whole cell if any row has just that, and otherwise whole parts of a path, or a pattern with *."""
    column = pl.col(str(position))
    text = column.cast(pl.String).str.strip_chars()
    # Parquet's whole numbers come as floats, so 7 also fits 7.0.
    exact = text.is_in([value, f"{value}.0"])
    paths = table.sample.select(
        (text.str.contains(_BETWEEN_PARTS) & text.str.contains(r"\p{L}")).any()
    ).item()
    if not (paths or "*" in value) or any(
        batch.cells.select(exact.any()).item() for batch in table.batches([position], ())
    ):
        return _Test(exact, column)
    if "*" in value:
        pieces = [pl.escape_regex(piece) for piece in value.split("*")]
        folder = f"^{'.*?'.join(pieces[:-1])}" if re.search(_BETWEEN_PARTS + r"\*$", value) else "^"
        return _Test(text.str.contains(f"^{'.*'.join(pieces)}$"), text.str.replace(folder, ""))
    form = f"^(?:.*?{_BETWEEN_PARTS})??" + pl.escape_regex(value.strip("/\\.:"))
    return _Test(
        text.str.contains(f"{form}(?:{_BETWEEN_PARTS}|$)"), text.str.replace(form + _BETWEEN_PARTS, "")
    )


def _names(table: Table, position: int) -> str:
    return quoted(table.sample[str(position)].cast(pl.String).unique(maintain_order=True).to_list(), 4)
