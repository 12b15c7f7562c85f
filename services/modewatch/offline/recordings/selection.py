"""One machine's rows out of a file that holds several."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from modewatch.core.sampling.names import plain, tidy
from modewatch.core.wording import quoted
from modewatch.offline.recordings import roles
from modewatch.offline.recordings.names import require
from modewatch.offline.recordings.table import SURPLUS, Batch, Table
from modewatch_schemas.errors import InputError, quote


def select_rows(table: Table, where: Mapping[str, str]) -> Table:
    """The table with all other rows blank, so that each row keeps its line number."""
    if not where:
        return table
    tests = {require(column, table.columns, "--where"): tidy(value) for column, value in where.items()}
    fits = pl.all_horizontal(_holds(position, value) for position, value in tests.items())

    def batches(wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        found = False
        for batch in table.batches(sorted({*wanted, *tests}), set(numeric) - set(tests)):
            if batch.cells.select(fits.any()).item():
                found = True
                names = [name for name in [*map(str, wanted), SURPLUS] if name in batch.cells.columns]
                yield batch._replace(cells=batch.cells.select(pl.when(fits).then(pl.col(names)).name.keep()))
        if not found:
            asked = " and ".join(quote(f"{column}={value}") for column, value in where.items())
            raise InputError(f"no row has {asked}; give --where a value such as {_names(table, min(tests))}")

    return replace(table, batches=batches)


def _holds(position: int, value: str) -> pl.Expr:
    """Parquet's whole numbers come as floats, so 7 also fits 7.0."""
    return pl.col(str(position)).cast(pl.String).str.strip_chars().is_in([value, f"{value}.0"])


def several_machines(table: Table) -> Iterator[str]:
    for position, name in enumerate(table.columns):
        if plain(name) in roles.MACHINE_NAMES and table.sample[str(position)].drop_nulls().n_unique() > 1:
            cure = f"--asset-column {quote(name)} tells them apart"
            yield f"read the rows of {_names(table, position)} as one machine; {cure}"


def _names(table: Table, position: int) -> str:
    return quoted(table.sample[str(position)].cast(pl.String).unique(maintain_order=True).to_list(), 4)
