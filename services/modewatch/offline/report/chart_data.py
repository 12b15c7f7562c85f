"""What the page's script draws. Arrays travel as little-endian floats in base64."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from modewatch.offline.backtest.backtest import Backtest
from modewatch.offline.report.entries import entries
from modewatch.offline.report.history import History
from modewatch.offline.report.stretches import Stretches
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.fields import UNKNOWN_MODE

_LARGEST = float(np.finfo(np.float32).max)


def all_modes(backtest: Backtest) -> list[str]:
    """The model's modes, and then those that only the truth has."""
    labels = backtest.recording.labels[-1] if backtest.has_truth else []
    return [mode for mode in dict.fromkeys([*backtest.watch.model.modes, *labels]) if mode != UNKNOWN_MODE]


def chart_json(backtest: Backtest, history: History) -> str:
    """JSON that can stand within a script element."""
    watch, recording = backtest.watch, backtest.recording
    times, lows, highs = history.envelope.finish()
    channels, states = len(watch.channels), len(watch.model.states)

    def line(row: int) -> dict[str, Any]:
        return {
            "low": _packed(lows[row]),
            "high": _packed(highs[row]) if history.envelope.stride > 1 else None,
        }

    def band(row: int) -> dict[str, Any]:
        ends = {"bandLow": _packed(lows[row + states]), "bandHigh": _packed(highs[row + 2 * states])}
        return {} if watch.estimator.interval == "none" else ends

    names = [*all_modes(backtest), UNKNOWN_MODE, None]
    data = {
        "start": recording.start,
        "end": recording.end + recording.period,
        "period": recording.period,
        "zone": backtest.timezone or "UTC",
        "modeNames": names,
        "modes": _stretches(history.modes, names),
        "truth": _stretches(history.truth, names),
        "times": times.astype("<f8").tobytes(),
        "series": [line(row) | ({} if row < channels else band(row)) for row in range(channels + states)],
        "entries": entries(backtest, history),
    }
    return msgspec.json.encode(data).decode().replace("<", "\\u003c")


def _packed(values: Floats) -> dict[str, Any]:
    """Single precision, from a base where a large constant would use up its digits."""
    lowest, highest = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    base = lowest if highest - lowest < abs(lowest) / 100 else 0.0
    return {"base": base, "bytes": np.clip(values - base, -_LARGEST, _LARGEST).astype("<f4").tobytes()}


def _stretches(stretches: Stretches, names: Sequence[str | None]) -> dict[str, bytes]:
    """Each start and each end is a step from the one before, since steps repeat and so pack well."""
    edges = np.column_stack([stretches.starts, stretches.ends]).ravel()
    codes = {name: code for code, name in enumerate(names)}
    return {
        "steps": np.diff(edges, prepend=0.0).astype("<f8").tobytes(),
        "codes": np.array([codes[mode] for mode in stretches.modes], "<u2").tobytes(),
    }
