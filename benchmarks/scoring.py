"""Score an estimator on simulated samples. Times are counted in samples."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from modewatch.simulation.score import Score, Truth, score_events
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.event import EVENT_FORMAT, ModeChange
from modewatch_schemas.model import Model


def score_switches(data: Stretch, switches: Iterable[Switch]) -> Score:
    events: list[ModeChange] = []
    for switch in switches:
        previous = events[-1].mode if events else None
        if str(switch.mode) != previous:
            header: dict[str, Any] = {"format": EVENT_FORMAT, "id": "", "asset": "", "estimator": ""}
            times = {"switched_at": switch.switched, "detected_at": switch.detected}
            fields: dict[str, Any] = header | times | {"identified_at": switch.index}
            events.append(ModeChange(**fields, previous=previous, mode=str(switch.mode)))
    truth = Truth().extend(np.arange(len(data.modes), dtype=np.float64), data.modes.astype(str).tolist())
    return score_events(truth, events, 1.0)


def score_estimator(
    model: Model, name: str, data: Stretch, settings: Mapping[str, Any] | None = None
) -> tuple[Score, float]:
    """Return the score, and the share of the valid intervals that hold the state (NaN without any)."""
    findings, estimates = create_estimator(model, name, settings).start().process(data.u, data.y, data.modes)
    judged = estimates.valid[:, None] & np.isfinite(estimates.lo) & np.isfinite(data.x)
    held = ((estimates.lo <= data.x) & (data.x <= estimates.hi))[judged]
    switches = (finding for finding in findings if isinstance(finding, Switch))
    return score_switches(data, switches), float(held.mean()) if held.size else np.nan


def median(values: list[float]) -> float:
    return float(np.median(values)) if values else np.nan
