"""The names that exports give to columns which are not channels."""

import re
from collections.abc import Collection

from modewatch.core.sampling.names import plain, split_unit
from modewatch.offline.recordings.dates import UNCLEAR_ZONES, ZONE_HOURS
from modewatch.offline.recordings.options import TimeUnit

_STRONG = (
    "timestamp|timestring|datetime|dateandtime|datumzeit|datumuhrzeit|time|tstamp|zeitstempel|zeit|horodatage"
)
_WEAK = (
    "date|datum|yyyymmdd|hhmm|hhmmss|uhrzeit|fecha|hora|heure|temps|tiempo|tijd|tid"
    "|epoch|elapsed|seconds|unix|ts|t|xvalue|clock"
)
_UNITS: dict[str, TimeUnit] = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "\u03bcs", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nanoseconds"), "ns"),
    **dict.fromkeys(("min", "minutes"), "min"),
    **dict.fromkeys(("h", "hours"), "h"),
}
_TIME = re.compile(
    rf"(?:unix|epoch|utc|local|elapsed|sample)?(?:(?P<strong>{_STRONG})|{_WEAK})"
    rf"(?:utc|gmt|local|(?P<unit>{'|'.join(_UNITS)}))?"
)
_ZONE_LETTERS = "|".join([*sorted(ZONE_HOURS.keys() - {"Z", "WET", "WEST"}), UNCLEAR_ZONES])
"""T_WET and T_WEST are temperatures."""
_ZONE_FORMS = (
    r"(?i:utc|gmt)(?: ?[-+\u2212] ?[\d:]+)?",
    r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Pacific|US)/[\w/+-]+",
    rf"(?<![A-Z])(?:{_ZONE_LETTERS})(?:/[A-Z]{{3,4}})?",
    r"[-+]\d\d:?\d\d",
    r"(?<=[(\[])(?:[-+][\d:]+|[\w. ]+ [Tt]ime|[A-Z]{1,3}T)",
)
_ZONE = re.compile(rf"[ ,_]*[(\[]? ?(?:{'|'.join(_ZONE_FORMS)})[)\]]?$")

CALENDAR_NAMES = {
    "year": ("year", "yr", "yyyy", "yy", "jahr", "année", "annee", "año", "ano", "anno", "jaar"),
    "month": ("month", "mon", "mo", "mm", "monat", "mois", "mes", "mese", "maand"),
    "day": (
        *("day", "dy", "dd", "dayofmonth", "tag", "jour", "día", "dia", "giorno", "dag"),
        *("doy", "dayofyear", "jday", "julianday"),
    ),
    "hour": ("hour", "hours", "hr", "hh", "stunde", "heure", "hora", "ora", "uur"),
    "minute": ("minute", "minutes", "min", "mn", "mi", "mm", "minuto", "minuut"),
    "second": ("second", "seconds", "sec", "ss", "sekunde", "seconde", "segundo", "secondo"),
}
DATE_NAMES = ("date", "datum", "fecha", "day", "yymmdd", "yyyymmdd", "ddmmyy", "ddmmyyyy")
PACKED_TIME_NAMES = ("hhmm", "hhmmss", "hrmn", "hourminute", "hour", "time", "zeit", "uhrzeit")
ZONE_NAMES = ("timezone", "tz", "tzcd", "utcoffset", "gmtoffset", "tzoffset", "timezoneoffset", "zeitzone")
UNIT_NAMES = ("unit", "units", "uom", "unitofmeasurement", "engunits", "engineeringunits", "einheit")
TAG_NAMES = (
    *("tag", "tagname", "tagpath", "tagid", "channel", "signal", "sensor", "variable", "point", "pointname"),
    *("field", "metric", "parameter", "item", "messstelle", "varname", "entityid", "series", "key", "name"),
    *("metricname", "signalname", "channelname", "variablename", "datapoint", "kanal"),
)
VALUE_NAMES = (
    *("value", "floatvalue", "varvalue", "tagvalue", "metricvalue", "val", "reading"),
    *("wert", "messwert", "valeur", "valor"),
)
LOOSE_VALUE_NAMES = (
    *VALUE_NAMES,
    "state",
    "v",
    "y",
    "mean",
    "avg",
    "average",
    "last",
    "data",
    "result",
    "payload",
)
"""They hold the values only where the rows themselves show that the file is long."""
QUALITY_NAMES = ("quality", "qualität", "dataintegrity", "statuscode", "opcquality", "validity")
MODE_NAMES = ("mode", "label", "state", "status", "truth", "modus", "zustand")
STATUS_NAMES = ("status",)
MILLISECOND_NAMES = ("millitm", "millisecond", "milliseconds", "millis", "msec")
MACHINE_NAMES = ("asset", "assetid", "machine", "machineid", "device", "deviceid", "equipment", "anlage")
_MACHINE = re.compile(
    r"(?:asset|machine|device|equipment|anlage|maschine|gerät|host|turbine)(?:id|name|no|nr|number)?"
    r"|(?:unit|station|node|site|line|pump|motor|meter|engine)(?:id|name|no|nr|number)"
)
COUNTER_NAMES = ("index", "row", "unnamed0", "record", "#", "no", "nr")


def is_time_name(name: str, *, surely: bool = False) -> bool:
    """`T` and `Ts` may be temperatures, so they are not surely times."""
    found = _TIME.fullmatch(plain(without_zone(name[:100])))
    return found is not None and (not surely or found["strong"] is not None)


def has_word(name: str, words: Collection[str]) -> bool:
    """Whether the name, or one of its words, is among them, as `date` is in `LogDate` and `LST_DATE`."""
    own = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100]))
    return any(plain(word) in words for word in (name, *own))


def unit_in_name(name: str) -> TimeUnit | None:
    found = _TIME.fullmatch(plain(name))
    return _UNITS.get(found["unit"]) if found else unit_named(split_unit(name)[1])


def is_machine_name(name: str) -> bool:
    return _MACHINE.fullmatch(plain(name[:100]).removeprefix("tags")) is not None


def is_quality_name(name: str) -> bool:
    return plain(name).endswith(QUALITY_NAMES)


def speaks_of_time(name: str) -> bool:
    return re.search(r"time|zeit|elapsed|^(seconds?|secs?|tout)$", plain(name)) is not None


def without_zone(name: str) -> str:
    """`Date Time, GMT-04:00` as `Date Time`."""
    return _ZONE.sub("", name) or name


def unit_named(text: str) -> TimeUnit | None:
    return _UNITS.get(plain(text))
