"""The kinds of `unknown` behaviour in a fleet, from the signals that are kept of it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, select

from modewatch.core.lookalikes import LAG, Lookalikes, Rows, Sightings, group_unknowns
from modewatch.core.usage import UNDECIDED_MODE
from modewatch.online.history import excerpts, tables
from modewatch.online.history.labels import label_places
from modewatch.online.history.timeline import EARLIEST, LATEST, exact_stays, newest_estimate
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_schemas.action import Label
from modewatch_schemas.fields import UNKNOWN_MODE

MOST_ASSETS = 100
"""Of one model. Those with the newest signals are taken."""

_KNOWN_ROWS = 2000


def unknown_groups(
    database: Connection, labels: Sequence[Label], start: float, end: float
) -> list[dict[str, Any]]:
    """Within the machines that run one model. Those with the most time that has no name come first."""
    kept, assets = tables.excerpts.c, tables.assets.c
    query = select(assets.model, assets.asset).join(tables.excerpts, kept.asset == assets.asset)
    query = query.where(kept.started < end, kept.ended > start).group_by(assets.model, assets.asset)
    fleets = defaultdict(list)
    for model, asset in database.execute(query.order_by(func.max(kept.ended).desc(), assets.asset)):
        fleets[model].append(asset)
    groups = []
    for model, names in fleets.items():
        estimate = newest_estimate(database, names[0])
        if not (outputs := list((estimate and (estimate.expected or estimate.readings)) or ())):
            continue
        codes = {UNDECIDED_MODE: UNDECIDED, UNKNOWN_MODE: UNKNOWN}
        own = {
            asset: [label for label in labels if label.asset == asset]
            for asset in sorted(names[:MOST_ASSETS])
        }
        fleet = [_sightings(database, asset, own[asset], outputs, codes, (start, end)) for asset in own]
        modes = {code: mode for mode, code in codes.items()}
        for group in group_unknowns(list(filter(None, fleet))):
            groups.append(
                {"model": model, "near": modes[group.near]} | _described(group, outputs) | _naming(group, own)
            )
    return sorted(groups, key=lambda group: (-group["unnamed_seconds"], -group["seconds"]))


def _sightings(
    database: Connection,
    asset: str,
    labels: Sequence[Label],
    outputs: list[str],
    codes: dict[str, int],
    period: tuple[float, float],
) -> Sightings | None:
    """`codes` gains the modes that are new to it."""
    signals = excerpts.joined(excerpts.kept_signals(database, asset, EARLIEST, LATEST), EARLIEST, LATEST)
    if signals is None:
        return None
    times, values = signals.sample_times, np.column_stack([signals.values(name) for name in outputs])
    earlier = np.full_like(values, np.nan)
    follows = np.flatnonzero(times[LAG:] - times[:-LAG] < (LAG + 0.5) * signals.period)
    earlier[follows + LAG] = values[follows]
    inside = times + signals.period / 100
    modes = _modes_at(database, asset, inside, signals.period, codes)
    modes[np.isnan(values).all(axis=1)] = UNDECIDED
    # Where an operator has named a stretch, the model may have had it wrong.
    known = np.flatnonzero((modes >= 0) & (label_places(labels, inside) < 0))
    unknown = np.flatnonzero((modes == UNKNOWN) & (times >= period[0]) & (times < period[1]))
    kinds = known[:: len(known) // _KNOWN_ROWS + 1], unknown
    return Sightings(
        asset, signals.period, *(Rows(times[at], modes[at], values[at], earlier[at]) for at in kinds)
    )


def _modes_at(database: Connection, asset: str, times: Floats, period: float, codes: dict[str, int]) -> Ints:
    modes = np.full(len(times), UNDECIDED)
    for run in np.split(times, np.flatnonzero(np.diff(times) > excerpts.SAMPLES_BEFORE * period) + 1):
        for stay in exact_stays(database, asset, float(run[0]), float(run[-1])):
            first, end = np.searchsorted(times, (stay.start, stay.end))
            modes[first:end] = codes.setdefault(stay.mode, len(codes))
    return modes


def _described(group: Lookalikes, outputs: list[str]) -> dict[str, Any]:
    return {
        "differences": [
            {"channel": outputs[i], "level": float(group.levels[i]), "usual": float(group.usual[i])}
            for i in group.outputs
        ],
        "assets": group.assets,
        "stretches": len(group.episodes),
        "seconds": group.seconds,
        "first": min(episode.start for episode in group.episodes),
        "last": max(episode.end for episode in group.episodes),
        "examples": [
            {"asset": each.asset, "start": each.start, "end": each.end} for each in group.examples()
        ],
    }


def _naming(group: Lookalikes, labels: dict[str, list[Label]]) -> dict[str, Any]:
    """A stretch has a name if its middle has."""
    names: Counter[str] = Counter()
    unnamed = defaultdict(list)
    for asset in group.assets:
        own = sorted((episode.start, episode.end) for episode in group.episodes if episode.asset == asset)
        for stretch, place in zip(
            own, label_places(labels[asset], np.mean(own, axis=1)).tolist(), strict=True
        ):
            if place < 0:
                unnamed[asset].append(stretch)
            else:
                names[labels[asset][place].mode] += 1
    return {
        "named": max(names, key=names.__getitem__, default=None),
        "unnamed": dict(unnamed),
        "unnamed_seconds": sum(map(excerpts.seconds, unnamed.values())),
    }
