"""A channel's level in one mode over weeks, for an asset and for the peers that share its model."""

from collections import defaultdict
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, literal_column, select

from modewatch.online.history.tables import assets, levels

_HOURS_SHOWN_SINGLY = 96
_ENDS = 0.2
"""The share of the period at each end whose levels give the change."""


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
