"""A channel's level in one mode over weeks, for an asset and for the peers that share its model."""

from collections import defaultdict
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, literal_column, select

from modewatch.online.history.tables import assets, levels
from modewatch.online.history.timeline import live_models
from modewatch_schemas.fields import UNKNOWN_MODE

_HOURS_SHOWN_SINGLY = 96
_ENDS = 0.2
"""The share of the period at each end whose levels give the change."""
_FEWEST_PEERS, _FEWEST_READINGS = 5, 30
_FAR = 6.0
"""Robust standard deviations of the peers' changes."""


def choices(database: Connection, asset: str) -> dict[str, list[str]]:
    """The modes and channels that an asset has levels for. The commonest mode comes first."""
    query = select(levels.c.mode, levels.c.channel).where(levels.c.asset == asset)
    query = query.group_by(levels.c.mode, levels.c.channel).order_by(func.sum(levels.c.readings).desc())
    pairs = database.execute(query).all()
    return {
        "modes": list(dict.fromkeys(mode for mode, _ in pairs)),
        "channels": sorted({channel for _, channel in pairs}),
    }


def peer_levels(
    database: Connection, asset: str, mode: str, channel: str, start: float, end: float
) -> dict[str, Any]:
    """Mean readings by the day, or by the hour for a short period. The oddest peer comes first."""
    model = database.scalar(select(assets.c.model).where(assets.c.asset == asset))
    peers = select(assets.c.asset).where(assets.c.model.is_not_distinct_from(model))
    within = levels.c.asset.in_(peers), levels.c.mode == mode, levels.c.channel == channel
    within += (levels.c.hour.between(int(start // 3600), int(-(-end // 3600)) - 1),)  # type: ignore[assignment]
    first, last = database.execute(
        select(func.min(levels.c.hour), func.max(levels.c.hour)).where(*within)
    ).one()
    hours = 1 if first is None or last - first <= _HOURS_SHOWN_SINGLY else 24
    step = (levels.c.hour // hours).label("step")
    query = select(levels.c.asset, step, func.sum(levels.c.total) / func.sum(levels.c.readings)).where(
        *within
    )
    means: dict[str, dict[int, float]] = defaultdict(dict)
    for name, place, mean in database.execute(query.group_by(levels.c.asset, literal_column("step"))):
        means[name][place] = float(mean)
    steps = sorted({place for each in means.values() for place in each})
    table = np.array([[each.get(place, np.nan) for place in steps] for each in means.values()])
    answer: dict[str, Any] = {
        "step": 3600 * hours,
        "times": [3600 * hours * (place + 0.5) for place in steps],
    }
    if not steps:
        return answer | {"low": [], "median": [], "high": [], "peers": []}
    low, median, high = np.nanquantile(table, [0.1, 0.5, 0.9], axis=0)
    rows = [_peer(name, own, median) for name, own in zip(means, table, strict=True)]
    rows.sort(key=lambda row: (-abs(row["change"] or 0), -abs(row["from_peers"]), row["asset"]))
    return answer | {"low": low.tolist(), "median": median.tolist(), "high": high.tolist(), "peers": rows}


def _peer(name: str, own: Any, median: Any) -> dict[str, Any]:
    """Weather moves all machines alike, and each has its own offset. Wear is a change against the others."""
    known = np.isfinite(own)
    apart, count = (own - median)[known], max(1, round(_ENDS * known.sum()))
    return {
        "asset": name,
        "levels": own.tolist(),
        "level": float(own[known][-count:].mean()),
        "from_peers": float(apart[-count:].mean()),
        "change": float(apart[-count:].mean() - apart[:count].mean()) if len(apart) > 1 else None,
    }


def standing_out(database: Connection, start: float, end: float) -> list[dict[str, Any]]:
    """The assets that have moved far against their peers in any mode and channel, the furthest first."""
    first, last = database.execute(select(func.min(assets.c.first_time), func.max(assets.c.last_time))).one()
    if first is None or last is None:
        return []
    first, last = int(max(start, first) // 3600), int(min(end, last) // 3600)
    reach = int(_ENDS * (last - first))
    early, late = (_means(database, hour, hour + reach) for hour in (first, last - reach))
    moves: dict[tuple[str, ...], dict[str, tuple[float, float]]] = defaultdict(dict)
    # One that was there for a part of either end only has had other weather.
    spans = (
        assets.c.first_time < 3600 * (first + 1 + reach / 10),
        assets.c.last_time >= 3600 * (last - reach / 10),
    )
    whole = set(database.scalars(select(assets.c.asset).where(*spans)))
    for key in (key for key in early.keys() & late.keys() if key[0] in whole):
        moves[key[1:]][key[0]] = late[key][0] - early[key][0], late[key][1] + early[key][1]
    found: dict[str, dict[str, Any]] = {}
    for (_, mode, channel), fleet in moves.items():
        changes, variances = np.array(list(fleet.values())).T
        changes -= np.median(changes)
        if len(fleet) < _FEWEST_PEERS or not (spread := 1.4826 * np.median(np.abs(changes))):
            continue
        # An asset whose own hours differ more than its peers' may have moved by chance.
        doubts = np.sqrt(spread**2 + np.maximum(variances - np.median(variances), 0))
        for asset, change, spreads in zip(
            fleet, changes.tolist(), (np.abs(changes) / doubts).tolist(), strict=True
        ):
            if spreads > found.get(asset, {"spreads": _FAR})["spreads"]:
                found[asset] = {
                    "asset": asset,
                    "mode": mode,
                    "channel": channel,
                    "change": change,
                    "spreads": spreads,
                }
    return sorted(found.values(), key=lambda row: -row["spreads"])[:10]


def _means(database: Connection, first: int, last: int) -> dict[tuple[str, ...], tuple[float, float]]:
    """By asset, model, mode and channel: the mean, and its variance as the hours' differences tell it."""
    each, models = levels.c, live_models(database)
    key, count = (each.asset, each.mode, each.channel), func.sum(each.readings)
    squares = func.sum(each.total * each.total / each.readings)
    query = select(*key, func.sum(each.total) / count, squares / count, func.count())
    query = query.where(each.hour.between(first, last), each.mode != UNKNOWN_MODE)
    return {
        (asset, models[asset][0] or "", mode, channel): (
            float(mean),
            max(float(square) - float(mean) ** 2, 0) / hours,
        )
        for asset, mode, channel, mean, square, hours in database.execute(
            query.group_by(*key).having(count >= _FEWEST_READINGS)
        )
    }
