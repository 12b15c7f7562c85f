"""Tags and labels as small whole numbers."""

from collections.abc import Callable, Collection

import polars as pl

from modewatch.core.sampling.names import tidy
from modewatch.core.wording import quoted
from modewatch.offline.recordings.spelling import spell_label, spell_name
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote


class Vocabulary:
    """`names[code]` is the name. An empty cell has the code NaN."""

    def __init__(self, column: str, most: int, spell: Callable[[str], str] = tidy) -> None:
        self.names: list[str] = []
        self._column, self._most, self._spell = column, most, spell
        self._codes: dict[str, float] = {}
        self._by_spelling: dict[str, float] = {}

    def encode(self, cells: pl.Series) -> Floats:
        text = cells.cast(pl.String)
        spellings = text.drop_nulls().unique(maintain_order=True)
        codes = pl.Series([self.code(spelling) for spelling in spellings], dtype=pl.Float64)
        return text.replace_strict(spellings, codes, default=None, return_dtype=pl.Float64).to_numpy()

    def code(self, spelling: str) -> float | None:
        if (known := self._by_spelling.get(spelling)) is not None:
            return known
        name = self._spell(spelling)
        if name and name not in self._codes:
            if len(self.names) == self._most:
                raise InputError(
                    f"{quote(self._column)} has over {self._most:,} different names; is it right?"
                )
            if len(name) > limits.NAME_LENGTH:
                raise InputError(f"{quote(name)} has over {limits.NAME_LENGTH} characters; shorten it")
            self._codes[name] = self._by_spelling[spelling] = len(self.names)
            self.names.append(name)
        return self._codes.get(name)


class Labels(Vocabulary):
    """A word for no value is still a label if the model has a mode of that name."""

    def __init__(self, column: str, most: int, modes: Collection[str]) -> None:
        super().__init__(column, most, self._spell_label)
        self._modes = {mode.casefold() for mode in modes}
        self._blanks: dict[str, None] = {}

    def notes(self) -> list[str]:
        blanks = quoted(list(self._blanks), 4)
        return [f"took {blanks} in {quote(self._column)} for no label; rename what is a mode"] * bool(blanks)

    def _spell_label(self, cell: str) -> str:
        name = spell_name(cell)
        if name and name.casefold() not in self._modes and not spell_label(name):
            self._blanks[name] = None
            return ""
        return name
