"""The names that exports give to columns which are not channels."""

import re

from modewatch.offline.recordings.names import plain
from modewatch.offline.recordings.options import TimeUnit

_STRONG = (
    "timestamp|timestring|datetime|dateandtime|datumzeit|datumuhrzeit|time|tstamp|zeitstempel|zeit|horodatage"
)
_WEAK = "date|datum|uhrzeit|fecha|hora|heure|temps|tiempo|tijd|tid|epoch|elapsed|seconds|unix|ts|t"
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

TAG_NAMES = (
    *("tag", "tagname", "tagpath", "tagid", "channel", "signal", "sensor", "variable", "point", "pointname"),
    *("field", "metric", "parameter", "item", "messstelle", "varname", "key", "name"),
)
VALUE_NAMES = ("value", "floatvalue", "varvalue", "val", "reading", "wert", "messwert", "valeur", "valor")
QUALITY_NAMES = ("quality", "qualität", "dataintegrity", "statuscode", "opcquality", "validity")
STATUS_NAMES = ("status",)
MILLISECOND_NAMES = ("millitm", "millisecond", "milliseconds", "millis", "msec")
MACHINE_NAMES = ("asset", "assetid", "machine", "machineid", "device", "deviceid", "equipment", "anlage")
COUNTER_NAMES = ("index", "row", "unnamed0", "record", "#", "no", "nr")


def is_time_name(name: str, *, surely: bool = False) -> bool:
    """`T` and `Ts` may be temperatures, so they are not surely times."""
    found = _TIME.fullmatch(plain(name[:100]))
    return found is not None and (not surely or found["strong"] is not None)


def unit_in_name(name: str) -> TimeUnit | None:
    found = _TIME.fullmatch(plain(name))
    return _UNITS.get(found["unit"]) if found else None


def unit_named(text: str) -> TimeUnit | None:
    return _UNITS.get(plain(text))
