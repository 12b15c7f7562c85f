"""Numbers that carry their unit, as in `16 W` and `1.447 kW`, and switches written as words."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from modewatch.core.wording import quoted
from modewatch.offline.recordings.numbers import NumberReader
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError, quote

_POWERS = {"": 0, "n": -9, "m": -3, "c": -2, "h": 2, "k": 3, "K": 3, "M": 6, "G": 9}
_POWERS |= dict.fromkeys("u\xb5\u03bc", -6)
_SCALED = (
    "W Wh VA VAh var VAr VAR varh V A Ah Hz Pa bar barg g g/s g/h m m/s m/s² m/s2 m/min m/h s l L l/s L/s "
    "l/min L/min l/h L/h J N Nm \u03a9 \u2126 Ohm ohm S S/cm W/m² W/m2 lx"
)
_FIXED = (
    "% %RH %rH %H ° °C °F ℃ ℉ C F K degC degF deg rad rad/s rpm RPM 1/min U/min psi psig PSI inH2O inHg "
    "mmHg mmH2O m³ m3 m³/h m3/h m³/s m3/s m³/min Nm³/h gpm GPM cfm CFM mph t t/h lb lbs ft in hp h min dB "
    "dBA dBm ppm ppb pH µg/m³ mg/l mg/L"
)
_UNITS = {prefix + unit: (unit, power) for unit in _SCALED.split() for prefix, power in _POWERS.items()}
_UNITS |= {unit: (unit, 0) for unit in _FIXED.split()}
_WITH_UNIT = r"^\s*(?P<number>[-+\u2212]?[.,]?\d(?:[\d.,'\s]*\d)?)\s*(?P<unit>1/min|[^\d\s.,]\S*)\s*$"

_ON_AND_OFF = (
    "on/off yes/no y/n t/f open/closed opened/close running/stopped run/stop started/idle active/inactive "
    "enabled/disabled high/low ein/aus an/aus ja/nein auf/zu offen/geschlossen marche/arrêt oui/non"
)
_SWITCH = {word: 1.0 - side for pair in _ON_AND_OFF.split() for side, word in enumerate(pair.split("/"))}


class Units:
    """Reads each series, a column or a tag, in one unit: the first it meets, unless `known` has it."""

    def __init__(self, numbers: NumberReader, known: Mapping[int, str]) -> None:
        self.of = dict(known)
        self._numbers, self._fixed = numbers, set(known)
        self._seen: defaultdict[int, Counter[str]] = defaultdict(Counter)

    def expect(self, series: int, unit: str) -> None:
        """Take the unit that a name gives."""
        if unit in _UNITS and series not in self.of:
            self.of[series] = unit
            self._fixed.add(series)

    def read(self, cells: pl.Series, series: Floats, bare: Callable[[float], int]) -> Floats:
        """NaN for a cell that is no number with a unit. `bare` counts a series' other numbers, but for 0."""
        values = np.full(len(cells), np.nan)
        if not cells.str.contains(r"\d").any():
            return values
        parts = cells.str.extract_groups(_WITH_UNIT).struct.unnest().with_columns(series=series)
        parts = parts.with_row_index().filter(pl.col("unit").is_in(list(_UNITS)))
        self._numbers.settle([parts["number"]])
        for (own,), rows in parts.group_by("series", maintain_order=True):
            if int(own) in self.of or self._has_unit(rows["unit"], bare(own)):
                for (unit,), alike in rows.group_by("unit", maintain_order=True):
                    values[alike["index"].to_numpy()] = self._converted(alike["number"], unit, int(own))
        return values

    def _has_unit(self, units: pl.Series, bare: int) -> bool:
        """Beside 16, the cell 1.4 kW may be 1.4 or 1400, and 1.4 K may be kelvins or thousands."""
        if bare > 20 * len(units):
            return False
        if bare > len(units) / 20 and all(_UNITS[unit][1] or unit == "K" for unit in units.unique()):
            raise InputError(
                f"a channel has numbers both in {quote(units[0])} and without a unit; "
                "put their unit in its name, as in 'power [W]', or export plain numbers"
            )
        return True

    def _converted(self, numbers: pl.Series, unit: str, series: int) -> Floats | float:
        self._seen[series][unit] += len(numbers)
        (base, power), (usual, usual_power) = _UNITS[unit], _UNITS[self.of.setdefault(series, unit)]
        # In decimal, since 1.447 times 1000 is not quite 1447 in binary.
        return self._numbers.read(numbers + f"e{power - usual_power}").values if base == usual else np.nan

    def resettled(self) -> dict[int, str]:
        """The unit of each series, if any began in another: the one without a prefix, or the smallest."""
        right = dict(self.of)
        for series, seen in self._seen.items():
            usual = _UNITS[self.of[series] if series in self._fixed else seen.most_common(1)[0][0]][0]
            own = [unit for unit in seen if _UNITS[unit][0] == usual]
            if series not in self._fixed:
                right[series] = min(own, key=lambda unit: (_UNITS[unit][1] != 0, _UNITS[unit][1]))
            if sum(seen[unit] for unit in own) < 0.9 * seen.total():
                units = quoted(list(dict.fromkeys([self.of[series], *seen])))
                raise InputError(f"one channel has numbers in {units}; export it in one unit")
        return right if right != self.of else {}


class Switches:
    """`on` and `off` as 1 and 0, in a series whose first cells are all such words and no measurements."""

    def __init__(self) -> None:
        self._is_switch: dict[int, bool] = {}

    def read(self, cells: pl.Series, series: int, numbers: Floats) -> Floats:
        """`cells` are those that are no numbers, and `numbers` the others. NaN for any other word."""
        words = cells.str.strip_chars().str.to_lowercase()
        values = words.replace_strict(_SWITCH, default=None, return_dtype=pl.Float64)
        if ((numbers != 0) & (numbers != 1)).any():
            self._is_switch.setdefault(series, False)
        elif values.count():
            self._is_switch.setdefault(series, True)
            # Off, low and high are three states, and no switch.
            if self._is_switch[series] and {"off", "low"} <= set(words.unique()):
                raise InputError(
                    f"a channel holds {quoted(words.unique().sort().to_list())}; write them as numbers"
                )
        return values.to_numpy() if self._is_switch.get(series) else np.full(len(cells), np.nan)
