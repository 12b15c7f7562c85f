"""Which estimators apply to a model. Each is prepared just as a worker would, so the answer is the same."""

import math

from modewatch.core.monitor.watch import Watch
from modewatch.offline.checking.report import EstimatorReport, GuaranteeReport
from modewatch_estimators.base.registry import ESTIMATOR_NAMES
from modewatch_estimators.papers.est_det.estimator import EstDet
from modewatch_schemas.errors import InputError
from modewatch_schemas.model import Model


def try_estimators(model: Model) -> tuple[list[EstimatorReport], GuaranteeReport | None]:
    reports, guarantee = [], None
    for name in ESTIMATOR_NAMES:
        try:
            estimator = Watch(model, name).estimator
        except InputError as error:
            reports.append(EstimatorReport(name=name, applies=False, reason=str(error)))
            continue
        reports.append(
            EstimatorReport(
                name=name, applies=True, needs_mode=estimator.needs_mode, interval=estimator.interval
            )
        )
        if isinstance(estimator, EstDet):
            promise, bound = estimator.guarantee, getattr(model, "state_bound", None)
            guarantee = GuaranteeReport(
                delay=float(promise.delay),
                state_size=_finite(promise.state_size),
                error_bound=_finite(promise.error_bound),
                largest_state=math.hypot(*bound) if bound else None,
            )
    return reports, guarantee


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
