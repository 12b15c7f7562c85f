"""The estimators by name. Each, ours or another package's, is imported when it is first asked for."""

from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, get_args

from modewatch_estimators.base.interface import AssumptionError, Estimator, Report
from modewatch_schemas.convert import convert, suggest
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.estimate import Interval
from modewatch_schemas.model import Model
from modewatch_schemas.state_space import StateSpaceModel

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
_FOR_LEARNED = {
    1: {"bank": "learned.bank.estimator.LearnedBank"},
    2: {"bank": "learned.ensemble.estimator.Ensemble"},
}
"""By the format of the model file."""

ESTIMATOR_NAMES = tuple(_FOR_STATE_SPACE)
"""Those that come with modewatch."""

ENTRY_POINT_GROUP = "modewatch.estimators"


def create_estimator(
    model: Model,
    method: str | type[Estimator[Any]] = DEFAULT_ESTIMATOR,
    settings: Mapping[str, Any] | None = None,
) -> Estimator[Any]:
    """Prepare a method for a model. `settings` take the place of those in the model file."""
    method = _method(model, method) if isinstance(method, str) else _checked(method, repr(method))
    merged = {**model.estimators.get(method.name, {}), **(settings or {})}
    checked = convert(merged, method.settings_type, ("settings",))
    method = method.variant(checked)
    if isinstance(model, StateSpaceModel) and not method.honours_plant_keys and (keys := model.plant_keys()):
        raise AssumptionError(
            f"{method.name} cannot honour {', '.join(keys)} of the model {model.name}; "
            "use bank, or take that out and widen the noise to cover it"
        )
    estimator = method(model, checked)
    if not _is_ours(method):
        _check_declarations(estimator)
    return estimator


def check_settings(model: Model) -> None:
    """Raise a FieldError for a mistake under `estimators`, whichever of them is going to run."""
    for name, settings in model.estimators.items():
        try:
            method = _method(model, name)
        except InputError as error:
            raise FieldError(("estimators", name), str(error)) from None
        convert(settings, method.settings_type, ("estimators", name))


def _method(model: Model, name: str) -> type[Estimator[Any]]:
    if name not in ESTIMATOR_NAMES:
        return _installed(name)
    paths = _FOR_STATE_SPACE if isinstance(model, StateSpaceModel) else _FOR_LEARNED[model.format]
    if name not in paths:
        raise AssumptionError(
            f"{name} needs a state-space model, and {model.name} is a learned one; use bank"
        )
    module, _, attribute = paths[name].rpartition(".")
    method: type[Estimator[Any]] = getattr(import_module(f"modewatch_estimators.{module}"), attribute)
    return method


def _installed(name: str) -> type[Estimator[Any]]:
    offered = entry_points(group=ENTRY_POINT_GROUP)
    points = {point.value: point for point in offered.select(name=name)}
    if not points:
        choices = [*ESTIMATOR_NAMES, *sorted(offered.names - {*ESTIMATOR_NAMES})]
        raise InputError(f"no estimator is named {quote(name)}; {suggest(name, choices)}")
    if len(points) > 1:
        raise InputError(f"{' and '.join(sorted(points))} are both called {quote(name)}; uninstall one")
    [point] = points.values()
    try:
        loaded = point.load()
    except Exception as error:
        raise InputError(
            f"the estimator {quote(name)} cannot be loaded from {point.value}: {error}"
        ) from None
    method = _checked(loaded, point.value)
    if method.name != name:
        raise InputError(f"{point.value} is named {quote(method.name)}; give its entry point that name too")
    return method


def _checked(method: Any, described: str) -> type[Estimator[Any]]:
    if not (isinstance(method, type) and issubclass(method, Estimator)):
        raise InputError(f"{described} is no estimator; give a name, or a subclass of Estimator")
    lacking = [*sorted(method.__abstractmethods__), *["name"] * (not hasattr(method, "name"))]
    if lacking:
        raise InputError(f"the estimator {described} lacks {' and '.join(lacking)}")
    if method.name in ESTIMATOR_NAMES and not _is_ours(next(c for c in method.__mro__ if "name" in vars(c))):
        raise InputError(f"the estimator {described} has the built-in name {method.name}; give it another")
    return method


def _is_ours(method: type) -> bool:
    return method.__module__.startswith("modewatch_estimators.")


def _check_declarations(estimator: Estimator[Any]) -> None:
    """A misspelt name would otherwise lose a calibration or restart a fleet, and nothing would say why."""
    if not hasattr(estimator, "layout"):
        raise InputError(f"the estimator {estimator.name} has no layout; set self.layout in its __init__")
    fields = estimator.layout.fields
    parts = [f"{field.name}.{part}" for field in fields for part in field.dtype.names or ()]
    for key, declared, choices in (
        ("calibration", estimator.calibration, [*(field.name for field in fields), *parts]),
        ("tuning", estimator.tuning, estimator.settings_type.__struct_fields__),
        ("reports", estimator.reports, get_args(Report)),
        ("interval", [estimator.interval], get_args(Interval)),
    ):
        if not isinstance(declared, tuple | list | set | frozenset):
            raise InputError(f"{estimator.name}.{key} is {declared!r}; give a tuple of names")
        if (stray := next((name for name in declared if name not in choices), None)) is not None:
            raise InputError(
                f"{estimator.name}.{key} cannot hold {quote(stray)}; {suggest(stray, list(choices))}"
            )
