"""Which estimators apply to a model. Each is prepared just as a worker would, so the answer is the same."""

import math
from typing import Any

from modewatch.core.monitor.watch import Watch
from modewatch.offline.checking.report import EstimatorReport, GuaranteeReport, PaperReport
from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.registry import ESTIMATOR_NAMES, create_estimator
from modewatch_estimators.papers.est_det.common import EstDetCore
from modewatch_schemas.errors import InputError
from modewatch_schemas.model import Model

_LARGEST_FOR_THE_PAPERS = 8
"""States, and modes. Beyond that, the zonotope's LMIs and the algebraic pairs would take most of check's
time."""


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
                name=name,
                applies=True,
                needs_mode=estimator.needs_mode,
                interval=estimator.interval,
                paper=_try_the_paper(estimator),
            )
        )
        if isinstance(estimator, EstDetCore):
            guarantee = _guarantee(estimator)
    return reports, guarantee


def _try_the_paper(estimator: Estimator[Any]) -> PaperReport | None:
    size = max(len(estimator.model.states), len(estimator.model.modes))
    if not hasattr(estimator.settings, "method") or size > _LARGEST_FOR_THE_PAPERS:
        return None
    try:
        published = create_estimator(estimator.model, estimator.name, {"method": "paper"})
    except InputError as error:
        return PaperReport(applies=False, reason=str(error))
    return PaperReport(applies=True, warnings=published.warnings)


def _guarantee(estimator: EstDetCore) -> GuaranteeReport:
    promise, norms = estimator.guarantee, estimator.theorem.norms
    bound = getattr(estimator.model, "state_bound", None)
    return GuaranteeReport(
        delay=float(promise.delay),
        detection_delay=float(promise.detection_delay),
        state_size=_finite(promise.state_size),
        error_bound=_finite(promise.error_bound),
        input_norm=_finite(norms.input),
        disturbance_norm=float(norms.disturbance),
        noise_norm=estimator.settings.noise_norm,
        largest_state=math.hypot(*bound) if bound else None,
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
