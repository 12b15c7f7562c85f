"""What `method: paper` means for all five papers."""

from modewatch_estimators.base.interface import AssumptionError
from modewatch_schemas.errors import FieldError
from modewatch_schemas.fields import Section
from modewatch_schemas.model import Model

NEVER = 2**62
"""A sample that does not come."""


def refusal(estimator: str, assumption: str, fact: str, cure: str = "") -> AssumptionError:
    """For a model outside the paper's assumptions."""
    cures = f"{cure}, or leave out method" if cure else "leave out method"
    return AssumptionError(f"{estimator} with method: paper assumes {assumption}, and {fact}; {cures}")


def require_time(estimator: str, model: Model, time: str) -> None:
    if (given := getattr(model, "time", None)) != time:
        raise refusal(estimator, f"{time} time", f"{model.name} is {given}")


def refuse_settings_of_the_paper(estimator: str, settings: Section, *names: str) -> None:
    for name in names:
        if getattr(settings, name) is not None:
            raise FieldError(
                ("estimators", estimator, name), "needs method: paper; set that, or leave this out"
            )


def unused_settings(estimator: str, settings: Section, *names: str) -> tuple[str, ...]:
    """A warning, not a refusal, so that one model file serves both methods."""
    return tuple(
        f"{estimator} with method: paper has no use for {name}; leave that out, or leave out method"
        for name in names
        if getattr(settings, name) is not None
    )
