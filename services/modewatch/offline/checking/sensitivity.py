"""The smallest change that a learned model notices, as `fit` and `check` print it."""

import math
from collections.abc import Mapping

from modewatch.core.wording import number, table
from modewatch_estimators.learned import outlook
from modewatch_schemas.learned import LearnedModel

TITLE = "Smallest lasting change that is noticed, in each channel's units"

Changes = Mapping[str, Mapping[str, float | None]]
"""By mode and output. None where no change would be noticed."""


def smallest_changes(model: LearnedModel) -> dict[str, dict[str, float | None]]:
    return {
        mode: {
            name: size if math.isfinite(size) else None for name, size in zip(model.outputs, own, strict=True)
        }
        for mode, own in zip(model.modes, outlook.smallest_changes(model).tolist(), strict=True)
    }


def sensitivity_table(changes: Changes) -> list[str]:
    rows = [
        [output, *("none" if (size := own[output]) is None else number(size, 2) for own in changes.values())]
        for output in next(iter(changes.values()), {})
    ]
    return table([["channel", *changes], *rows]) if rows else []
