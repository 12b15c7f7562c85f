"""The estimators by name. Each is imported when it is first asked for."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from modewatch_estimators.base.interface import AssumptionError, Estimator
from modewatch_schemas.convert import convert, suggest
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.model import Model

DEFAULT_ESTIMATOR = "bank"

_FOR_STATE_SPACE = {
    "bank": "kalman_bank.estimator.Bank",
    "set-membership": "bounded.set_membership.estimator.SetMembership",
    "est-det": "papers.est_det.estimator.EstDet",
    "super-twisting": "papers.super_twisting.estimator.SuperTwisting",
    "algebraic": "papers.algebraic.estimator.Algebraic",
    "hybrid": "papers.hybrid.estimator.Hybrid",
    "zonotope": "papers.zonotope.estimator.Zonotope",
}
_FOR_LEARNED = {"bank": "learned.bank.estimator.LearnedBank"}

ESTIMATOR_NAMES = tuple(_FOR_STATE_SPACE)


def create_estimator(
    model: Model, name: str = DEFAULT_ESTIMATOR, settings: Mapping[str, Any] | None = None
) -> Estimator[Any]:
    """Prepare a method for a model. `settings` take the place of those in the model file."""
    if name not in ESTIMATOR_NAMES:
        raise InputError(_no_such_estimator(name))
    method = _method(model, name)
    merged = {**model.estimators.get(name, {}), **(settings or {})}
    return method(model, convert(merged, method.settings_type, ("settings",)))


def check_settings(model: Model) -> None:
    """Raise a FieldError for a mistake under `estimators`, whichever of them is going to run."""
    for name, settings in model.estimators.items():
        if name not in ESTIMATOR_NAMES:
            raise FieldError(("estimators", name), _no_such_estimator(name))
        try:
            convert(settings, _method(model, name).settings_type, ("estimators", name))
        except AssumptionError as error:
            raise FieldError(("estimators", name), str(error)) from None


def _method(model: Model, name: str) -> type[Estimator[Any]]:
    paths = _FOR_LEARNED if isinstance(model, LearnedModel) else _FOR_STATE_SPACE
    if name not in paths:
        raise AssumptionError(
            f"{name} needs a state-space model, and {model.name} is a learned one; use bank"
        )
    module, _, attribute = paths[name].rpartition(".")
    method: type[Estimator[Any]] = getattr(import_module(f"modewatch_estimators.{module}"), attribute)
    return method


def _no_such_estimator(name: str) -> str:
    return f"no estimator is named {quote(name)}; {suggest(name, ESTIMATOR_NAMES)}"
