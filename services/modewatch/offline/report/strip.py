"""An asset's modes over time as a small picture that needs no script."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from modewatch.offline.backtest.profile import ModeShares
from modewatch_estimators.base.arrays import Ints
from modewatch_schemas.fields import UNKNOWN_MODE

_MARK_HEIGHT, _HEIGHT = 4, 26
_LEAST_UNKNOWN = 6
"""However brief, `unknown` stays visible."""

Paint = Callable[[str], str]
"""From the name of a colour of the style sheet to the attribute that fills a shape with it."""


def mode_color(mode: str | None, modes: Sequence[str]) -> str:
    """As `modeColor` in web/modes.js."""
    if mode is None or mode == UNKNOWN_MODE:
        return f"mode-{mode or 'undecided'}"
    return f"mode-{modes.index(mode) % 10}"


def strip_svg(shares: ModeShares, modes: Sequence[str], paint: Paint) -> str:
    """Each bin's modes are stacked by their shares, below a mark where an alarm was raised."""
    samples, room = shares.samples, _HEIGHT - _MARK_HEIGHT
    present = np.asarray(samples.any(axis=1))
    bottoms = np.rint(np.cumsum(samples, axis=1) / np.maximum(samples.sum(axis=1), 1)[:, None] * room)
    bottoms[:, 1:] = np.maximum(
        bottoms[:, 1:], np.where(samples[:, 1], bottoms[:, 0] + _LEAST_UNKNOWN, 0)[:, None]
    )
    depths = np.minimum(bottoms, room).astype(np.int64) * present[:, None]
    # The deepest is drawn first, and each of the others over it.
    names, layers = [None, UNKNOWN_MODE, *modes], np.flatnonzero(samples.any(axis=0))[::-1]
    shapes = [(mode_color(names[i], modes), _outline(depths[:, i], _MARK_HEIGHT)) for i in layers]
    shapes.append(("critical", _outline(shares.alarms * (_MARK_HEIGHT - 1), 0)))
    paths = "".join(f'<path {paint(color)} d="{outline}"/>' for color, outline in shapes)
    return (
        f'<svg viewBox="0 0 {len(samples)} {_HEIGHT}" width="100%" height="{_HEIGHT}" role="img" '
        f'aria-label="Modes over time" preserveAspectRatio="none" shape-rendering="crispEdges">{paths}</svg>'
    )


def _outline(depths: Ints, top: int) -> str:
    return f"M0 {top}{''.join(_steps(depths, top))}V{top}z"


def _steps(depths: Ints, top: int) -> Iterator[str]:
    ends = [*(np.flatnonzero(np.diff(depths)) + 1).tolist(), len(depths)]
    for end in ends:
        yield f"V{top + depths[end - 1]}H{end}"
