"""One finding of a diagnosis, as a person reads it."""

from collections.abc import Sequence
from dataclasses import dataclass

from modewatch.core.wording import printable

REFINE = "modewatch fit RECORDING --from MODEL -o NEW"


@dataclass(frozen=True)
class Cause:
    """One way in which a machine differs from its model."""

    defect: str
    finding: str
    remedy: str
    """Keys for the model file, or a command."""


def cause_lines(causes: Sequence[Cause]) -> list[str]:
    lines = ["The machine differs from its model:"] * bool(causes)
    for cause in causes:
        lines += [f"  {cause.defect}: {printable(cause.finding)}", f"    {printable(cause.remedy)}"]
    return lines + [f"  To fit these and the rest together: {REFINE}"] * any(
        c.remedy != REFINE for c in causes
    )
