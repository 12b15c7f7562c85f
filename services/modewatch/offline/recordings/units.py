"""Numbers that carry their unit, as in `16 W` and `1.447 kW`, and switches written as words."""

import re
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
    "W Wh VA VAh var VAr VAR varh V A Ah Hz Pa bar barg g g/s g/min g/h m m/s m/s² m/s2 m/min m/h s l L "
    "l/s L/s l/min L/min l/h L/h J N Nm \u03a9 \u2126 Ohm ohm S S/cm W/m² W/m2 lx"
)
_FIXED = (
    "% %RH %rH %H ° °C °F ℃ ℉ C F K degC degF deg rad rad/s rpm RPM 1/min U/min psi psig PSI inH2O inHg "
    "mmHg mmH2O m³ m3 m³/h m3/h m³/s m3/s m³/min Nm³/h gpm GPM cfm CFM mph t t/h lb lbs ft in hp h min dB "
    "dBA dBm ppm ppb pH µg/m³ mg/l mg/L lpm LPM lps scfm SCFM fpm psia inWC lux kn BTU Btu lbf gal"
)
_UNITS = {prefix + unit: (unit, power) for unit in _SCALED.split() for prefix, power in _POWERS.items()}
_UNITS |= {unit: (unit, 0) for unit in _FIXED.split()}
_ALSO_WRITTEN = {
    "W": "w watt watts",
    "kW": "kw kilowatt kilowatts",
    "kWh": "kwh",
    "V": "v volt volts vac vdc",
    "A": "amp amps",
    "Hz": "hz",
    "bar": "bar",
    "kPa": "kpa",
    "°C": "°c degc ℃ celsius",
    "°F": "°f degf ℉ fahrenheit",
}
_USUAL = {word: unit for unit, words in _ALSO_WRITTEN.items() for word in words.split()}
_RATE = re.compile(r"[^\W\d_]{1,5}[23]?/(?:s|sec|min|h|hr|d|day)")
_WITH_UNIT = (
    r"^\s*(?P<number>[-+\u2212]?[.,]?\d(?:[\d.,'\s]*\d)?)(?:[eE](?P<exponent>[-+]?[0-9]{1,3}))?"
    r"\s*(?P<unit>1/min|[^\d\s.,]\S*(?: \p{L}{1,2})?)\s*$"
)

_ON_AND_OFF = (
    "on/off yes/no y/n t/f open/closed opened/close running/stopped run/stop started/idle active/inactive "
    "enabled/disabled high/low ein/aus an/aus ja/nein auf/zu offen/geschlossen marche/arrêt oui/non "
    "aan/uit up/down alarm/normal occupied/unoccupied loaded/unloaded detected/clear "
    "energized/de-energized engaged/disengaged encendido/apagado"
)
_SWITCH = {word: 1.0 - side for pair in _ON_AND_OFF.split() for side, word in enumerate(pair.split("/"))}


def are_units(cells: pl.Series) -> bool:
    """Whether a column holds units. Single letters alone may well be the names of machines."""
    spellings = cells.drop_nulls().cast(pl.String).unique().head(100)
    known = set(filter(None, map(_usual_spelling, spellings)))
    return bool(known - set("ACFJKLNS"))


def _usual_spelling(text: str) -> str | None:
    """None for what is no unit."""
    unit = text.strip().strip("[]()").replace(" ", "").replace("\xba", "°")
    return _USUAL.get(unit.lower()) or (unit if unit in _UNITS or _RATE.fullmatch(unit) else None)


def _usual_spellings(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String)
    usual = {spelling: _usual_spelling(spelling) for spelling in text.drop_nulls().unique()}
    return text.replace_strict(usual, default=None, return_dtype=pl.String)


def _base_and_power(unit: str) -> tuple[str, int]:
    return _UNITS.get(unit, (unit, 0))


class Units:
    """Reads each series, a column or a tag, in one unit: the first it meets, unless `known` has it."""

    def __init__(self, numbers: NumberReader, known: Mapping[int, str]) -> None:
        self.of = dict(known)
        self._numbers, self._fixed = numbers, set(known)
        self._seen: defaultdict[int, Counter[str]] = defaultdict(Counter)

    def expect(self, series: int, unit: str) -> None:
        """Take the unit that a name gives."""
        if (usual := _usual_spelling(unit)) and series not in self.of:
            self.of[series] = usual
            self._fixed.add(series)

    def read(self, cells: pl.Series, series: Floats, bare: Callable[[float], int]) -> Floats:
        """NaN for a cell that is no number with a unit. `bare` counts a series' other numbers, but for 0."""
        values = np.full(len(cells), np.nan)
        if not cells.str.contains(r"\d").any():
            return values
        parts = cells.str.extract_groups(_WITH_UNIT).struct.unnest().with_columns(series=series)
        parts = parts.with_columns(_usual_spellings(parts["unit"])).with_row_index().drop_nulls("unit")
        self._numbers.settle([parts["number"]])
        for (own,), rows in parts.group_by("series", maintain_order=True):
            if int(own) in self.of or self._has_unit(rows["unit"], bare(own)):
                for (unit,), alike in rows.group_by("unit", maintain_order=True):
                    values[alike["index"].to_numpy()] = self._converted(alike, unit, int(own))
        return values

    def convert(self, values: Floats, units: pl.Series, series: Floats) -> Floats:
        """Numbers whose units stand in a column beside them. Only prefixes are converted."""
        rows = pl.DataFrame({"unit": _usual_spellings(units), "series": series}).with_row_index().drop_nulls()
        for (own, unit), alike in rows.group_by("series", "unit", maintain_order=True):
            related = _base_and_power(unit)[0] == _base_and_power(self.of.get(int(own), unit))[0]
            if related and (power := self._power(unit, int(own), alike.height)):
                index = alike["index"].to_numpy()
                values[index] = pl.Series(values[index] * 10.0**power).round_sig_figs(14).to_numpy()
        return values

    def _has_unit(self, units: pl.Series, bare: int) -> bool:
        """Beside 16, the cell 1.4 kW may be 1.4 or 1400, and 1.4 K may be kelvins or thousands."""
        if bare > 20 * len(units):
            return False
        if bare > len(units) / 20 and all(_base_and_power(unit)[1] or unit == "K" for unit in units.unique()):
            raise InputError(
                f"a channel has numbers both in {quote(units[0])} and without a unit; "
                "put their unit in its name, as in 'power [W]', or export plain numbers"
            )
        return True

    def _converted(self, parts: pl.DataFrame, unit: str, series: int) -> Floats | float:
        if (power := self._power(unit, series, parts.height)) is None:
            return np.nan
        # In decimal, since 1.447 times 1000 is not quite 1447 in binary.
        exponents = parts["exponent"].cast(pl.Int64).fill_null(0) + power
        return self._numbers.read(parts["number"] + "e" + exponents.cast(pl.String)).values

    def _power(self, unit: str, series: int, cells: int) -> int | None:
        """The power of ten from a unit to the series' own, or None if it measures something else."""
        self._seen[series][unit] += cells
        (base, power), (usual, usual_power) = map(_base_and_power, (unit, self.of.setdefault(series, unit)))
        return power - usual_power if base == usual else None

    def resettled(self) -> dict[int, str]:
        """The unit of each series, if any began in another: the one without a prefix, or the smallest."""
        right = dict(self.of)
        for series, seen in self._seen.items():
            usual = _base_and_power(self.of[series] if series in self._fixed else seen.most_common(1)[0][0])[
                0
            ]
            own = sorted((unit for unit in seen if _base_and_power(unit)[0] == usual), key=_base_and_power)
            if series not in self._fixed:
                right[series] = usual if usual in own else own[0]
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
