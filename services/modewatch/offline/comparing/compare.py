"""Read the recordings once for both models, run them, and gather the comparison."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from modewatch.offline.backtest.alarm_rates import AlarmRates
from modewatch.offline.backtest.request import Request, Warn, by_asset, mode_column_for
from modewatch.offline.backtest.run import part_of
from modewatch.offline.backtest.scoring import Totals
from modewatch.offline.backtest.watches import Watches
from modewatch.offline.comparing.comparison import Comparison, Performance
from modewatch.offline.comparing.lockstep import Observations, Side, run_both
from modewatch.offline.comparing.sensitivity import Extent, Place, sensitivities
from modewatch.offline.comparing.verdict import Contender, reasons_for, verdict_of
from modewatch.offline.recordings.reader import Recording, open_recordings
from modewatch_schemas.errors import InputError

_PLACES, _FEWEST_PLACES = 7, 3
"""For each mode. A model with many modes and channels gets fewer, to keep within `_PROBES`."""
_PROBES = 600


def compare(
    old: Request, new_model: Path, paths: Sequence[Path], warn: Warn, progress: Callable[[float], None]
) -> Comparison:
    """The new model is run as `old` asks for the old one."""
    # That a fleet file names another model is the point here, and needs no warning.
    both = [
        request.watches(lambda warning: None) for request in (old, dataclasses.replace(old, model=new_model))
    ]
    models = [watches.model for watches in both]
    if not math.isclose(models[0].sample_period, models[1].sample_period, rel_tol=1e-6):
        raise InputError(
            f"{old.model} takes a sample every {models[0].sample_period:g} s and {new_model} every "
            f"{models[1].sample_period:g} s; fit both at one --period, or replay each on its own"
        )
    assets = [pair for path in paths for pair in _open(old, both, path, warn).items()]
    seen = Observations({channel: Extent() for model in models for channel in model.outputs})
    wanted = min(max(_PROBES // (len(models[0].modes) * len(seen.extents)), _FEWEST_PLACES), _PLACES)
    for done, (asset, recording) in enumerate(assets):
        watches = [each.for_asset(asset) for each in both]
        slots = math.ceil(wanted / len(assets))
        run_both(old, watches, asset, recording, seen, slots, part_of(progress, done, len(assets)))
        seen.places = _thinned(seen.places, 4 * wanted)
    found = sensitivities(_thinned(seen.places, wanted), seen.extents)
    order = {mode: position for position, mode in enumerate(models[0].modes)}
    found.sort(key=lambda each: order[each.mode])

    names = str(old.model), str(new_model)
    first, second = (_performance(*each) for each in zip(names, seen.sides, strict=True))
    if old.truth and first.score is None:
        raise InputError("no sample has a label in the column for --truth; name another")
    reasons = reasons_for(
        Contender(models[0].modes, first.score), Contender(models[1].modes, second.score), found
    )
    verdict = verdict_of(reasons, has_truth=bool(old.truth))
    texts, period = [reason.text for reason in reasons], models[0].sample_period
    return Comparison(first, second, len(assets), period, seen.said, seen.longest, found, verdict, texts)


def _open(request: Request, both: list[Watches], path: Path, warn: Warn) -> dict[str, Recording]:
    models = [watches.model for watches in both]
    recordings = open_recordings(
        path,
        request.reading,
        channels=list(dict.fromkeys(name for model in models for name in [*model.inputs, *model.outputs])),
        period=models[0].sample_period,
        label=mode_column_for(request, both[0], warn),
        modes=list(dict.fromkeys(mode for model in models for mode in model.modes)),
        truth=request.truth,
    )
    return by_asset(request, both[0], recordings, warn)


def _thinned(places: list[tuple[str, Place]], most: int) -> list[tuple[str, Place]]:
    """At most so many for each mode, evenly spread, and where both models are quiet if there are any such."""
    kept = []
    for mode in dict.fromkeys(mode for mode, _ in places):
        its = [place for name, place in places if name == mode]
        quiet = max(place.rank[0] for place in its)
        its = [place for place in its if place.rank[0] == quiet]
        count = min(most, len(its))
        kept += [(mode, its[(2 * i + 1) * len(its) // (2 * count)]) for i in range(count)]
    return kept


def _performance(name: str, side: Side) -> Performance:
    return Performance(name, AlarmRates.of(side.alarms), Totals.of(side.scores) if side.scores else None)
