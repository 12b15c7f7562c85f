"""The zone that a file names once for all its times: in the column's name, its unit, or a title line."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

import polars as pl

from modewatch.core.sampling.names import plain
from modewatch.offline.recordings.dates import UNCLEAR_ZONES, ZONE_HOURS
from modewatch_schemas.errors import InputError, quote

_LONG_NAMES = {
    "australian eastern standard": "AEST",
    "australian eastern daylight": "AEDT",
    "australian western standard": "AWST",
    "eastern european summer": "EEST",
    "mitteleuropäische sommerzeit": "CEST",
    "japan standard": "JST",
    "greenwich mean": "GMT",
    **{
        f"{region} {season}": f"{letters}{season[0].upper()}T"
        for region, letters in {"eastern": "E", "mountain": "M", "pacific": "P"}.items()
        for season in ("standard", "daylight")
    },
    "central european summer": "CEST",
    "coordinated universal": "UTC",
}
_REGIONS = {
    "Europe/Berlin": r"CET ?/ ?CEST|MEZ ?/ ?MESZ|(?:central european|w\. europe)(?: standard)? time",
    "America/New_York": r"EST ?/ ?EDT|(?<!australian )eastern time|\((?:ET|eastern)\)",
    "America/Chicago": r"CST ?/ ?CDT|central time|\((?:CT|central)\)",
    "America/Denver": r"MST ?/ ?MDT|mountain time|\((?:MT|mountain)\)",
    "America/Los_Angeles": r"PST ?/ ?PDT|pacific time|\((?:PT|pacific)\)",
    "Europe/London": r"GMT ?/ ?BST",
}
_WORD = r"(?<![^\W_])(?:%s)(?![^\W_])"
_OFFSET = re.compile(
    r"(?:(?:UTC|GMT)[ _]?|[(\[]|^|: |(?=[-+]\d\d:?\d\d$))(?P<sign>[-+\u2212]) ?"
    r"(?P<hours>0?\d|1[0-4])(?:[:.]?(?P<minutes>00|30|45)|(?P<share>\.\d\d?))?(?!\d)",
    re.IGNORECASE,
)
_PLACE = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}")
_LOOSE_PLACE = re.compile(r"(?i)(?:africa|america|asia|australia|europe)[/_]([\w -]+)|[(\[]([\w -]+)[)\]]")
_LETTERS = re.compile(_WORD % "|".join([*ZONE_HOURS.keys() - {"Z"}, UNCLEAR_ZONES]), re.IGNORECASE)
_LIKE_A_ZONE = re.compile(
    r"[(\[](?!LT|DST|LST)[A-Z]{2,3}T[)\]]$|[a-z][ _](?!DST|LST|LAST)[A-Z]{1,2}[SD]T$"
    r"|(?i:\w(?<!local) (?:standard|daylight|summer|european|eastern) time)"
)
_TITLE = re.compile(
    r"(?i)(?:time ?_?zone|zeitzone|\btz|(?:utc|gmt)[ _]?offset|time(?:s|stamps)? (?:are in|are|in))"
    r"\W*?[:=, ]+(.*)"
)
_zones = cache(available_timezones)


class WrittenZone(NamedTuple):
    """The name of a place, or else seconds east of UTC."""

    text: str
    zone: str | int


def written_zone(names: Sequence[str], titles: Sequence[str], *, overruled: bool) -> WrittenZone | None:
    """`names` are those of the time columns, and their units. With `overruled`, no zone is refused."""
    for text in [*names, *(found[1] for title in titles if (found := _TITLE.search(title[:200])))]:
        if (zone := _zone_in(text[:200], overruled=overruled)) is not None:
            return WrittenZone(text, zone)
    return None


def offsets(cells: pl.Series) -> pl.Series:
    """Seconds east of UTC for a column of zones such as +02:00, 2 or CEST, and null for any other cell."""
    text = cells.cast(pl.String).str.strip_chars().str.replace(r"^(\d\d?(\.\d+)?)$", "+${1}")
    zones = {cell: _zone_in(cell[:200], overruled=True) for cell in text.drop_nulls().unique().head(100)}
    fixed = {cell: zone for cell, zone in zones.items() if isinstance(zone, int)}
    return text.replace_strict(fixed, default=None, return_dtype=pl.Int64)


@cache
def _cities() -> dict[str, str]:
    continents = ("Africa/", "America/", "Asia/", "Australia/", "Europe/")
    places = sorted(zone for zone in _zones() if zone.startswith(continents) and zone.count("/") == 1)
    return {plain(place.partition("/")[2]): place for place in places}


def _zone_in(text: str, *, overruled: bool) -> str | int | None:
    if (place := _PLACE.search(text)) and place[0] in _zones():
        return place[0]
    for name, form in _REGIONS.items():
        if re.search(form, text, re.IGNORECASE):
            return name
    signed = re.sub(r"(?i)minus[ _]?", "-", re.sub(r"(?i)plus[ _]?", "+", text))
    if found := _OFFSET.search(signed):
        east = int(found["hours"]) * 3600 + int(found["minutes"] or 0) * 60
        east += round(float(found["share"] or 0) * 3600)
        return east if found["sign"] == "+" else -east
    letters = next((short for long, short in _LONG_NAMES.items() if long in text.casefold()), None)
    # TimeCET is two words.
    if letters is None and (found := _LETTERS.search(re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text))):
        letters = found[0].upper()
    if letters in ZONE_HOURS:
        return ZONE_HOURS[letters] * 3600
    if (found := _LOOSE_PLACE.search(text)) and (city := _cities().get(plain(found[1] or found[2]))):
        return city
    if (letters or _LIKE_A_ZONE.search(text)) and not overruled:
        raise InputError(
            f"the zone in {quote(text)} has a name that several share, or that is not known; "
            "give --timezone, such as America/Chicago or Europe/London"
        )
    return None
