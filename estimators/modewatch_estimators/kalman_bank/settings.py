"""What a user can set for `bank`, and the odds that follow from it."""

import math
from typing import Annotated

import msgspec

from modewatch_estimators.base.system import allowed_switches
from modewatch_schemas.fields import Positive, Section
from modewatch_schemas.model import Model

_SECONDS_PER_DAY = 86_400
_DEFAULT_QUIET_DAYS = 10
_DEFAULT_QUIET_SAMPLES = 5e8


class BankSettings(Section, frozen=True, kw_only=True):
    false_events_per_day: Positive | None = None
    model_tolerance: Annotated[float, msgspec.Meta(ge=0, le=0.2)] = 0.015


def odds_needed(model: Model, settings: BankSettings) -> float:
    """Without a switch, the rivals' odds grow by 1 each per sample on average. So these bound the rate."""
    samples_per_day = _SECONDS_PER_DAY / model.sample_period
    quiet = max(_DEFAULT_QUIET_DAYS * samples_per_day, _DEFAULT_QUIET_SAMPLES)
    if settings.false_events_per_day is not None:
        quiet = samples_per_day / settings.false_events_per_day
    rivals = max(1, int(allowed_switches(model).sum(1).max()))
    # A false switch is two events, since the way back is reported too.
    return min(max(2 * rivals * quiet, math.e**3), 1e30)
