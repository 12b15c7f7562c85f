"""Find a model's channels among the keys, tags or metrics of a source, as among a file's columns."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from modewatch.core.monitor.watch import Watch
from modewatch.core.sampling.columns import Columns
from modewatch.core.sampling.names import matches
from modewatch.online.bridge.refusals import RefusalError
from modewatch_schemas.errors import quote


class NamedColumns(Columns):
    def __init__(self, watch: Watch, renamed: Mapping[str, str]) -> None:
        super().__init__(watch)
        self.wanted = [renamed.get(name, name) for name in self.names]
        self.among = lru_cache(maxsize=4096)(self._among)

    def _among(self, keys: tuple[str, ...]) -> dict[str, int]:
        """The column of each key that gives one."""
        columns = {key: self.wanted.index(key) for key in keys if key in self.wanted}
        others = [key for key in keys if key not in columns]
        for column, wanted in enumerate(self.wanted):
            found = [] if wanted in keys else [others[position] for position in matches(wanted, others)]
            if len(found) > 1:
                raise RefusalError(
                    "unfit",
                    f"both {quote(found[0])} and {quote(found[1])} could be the channel {quote(wanted)}; "
                    "choose with --map CHANNEL=NAME, or tell machines apart with {asset}",
                )
            if found:
                columns.setdefault(found[0], column)
        return columns

    def none_among(self, keys: Sequence[str]) -> RefusalError:
        shown = ", ".join(map(quote, keys[:8])) or "nothing"
        return RefusalError(
            "unfit",
            f"it has no channel of the model {self.model.name}, such as {quote(self.wanted[0])}, and only "
            f"{shown}; give --map CHANNEL=NAME",
        )
