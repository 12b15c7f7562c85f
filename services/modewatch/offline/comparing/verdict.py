"""Whether the new model is better, the same or worse, and why."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Literal, NamedTuple

from modewatch.core.wording import listed, number, percent
from modewatch.offline.backtest.scoring import Totals
from modewatch.offline.comparing.sensitivity import Sensitivity
from modewatch_schemas.fields import UNKNOWN_MODE

Verdict = Literal["better", "same", "worse"]

_BLINDER, _LEAST_SPAN = 3.0, 0.02
"""How many times larger the smallest noticed change must be in one mode and channel, and its least share
of the channel's span: two sound models differ that much where a channel stands still."""
_BLINDER_THROUGHOUT = 2.0
"""The same for the median over all modes and channels."""
_WOLF_SHARE, _WOLF_ALLOWANCE, _WOLF_NOISES = 0.01, 2.0, 10.0
"""A model that calls this share of healthy samples `unknown` is too keen. Another may need this many times
its change again before it counts as blinder, and may miss any change within this many times the noise."""
_FAULT_SHARE = 0.1
_LEAST_ERROR, _ERROR_SHARE = 0.002, 0.1
"""Two shares of wrong samples differ if they do by the first, and by the second share of the larger."""


class Reason(NamedTuple):
    """`gain` is above 0 where the new model wins. It is the logarithm of a ratio, so that gains add up."""

    gain: float
    text: str
    is_blindness: bool = False


class Contender(NamedTuple):
    modes: Collection[str]
    score: Totals | None


def reasons_for(old: Contender, new: Contender, sensitivities: Sequence[Sensitivity]) -> list[Reason]:
    """The weightiest first, and blindness before all else."""
    shared = set(old.modes) & set(new.modes)
    reasons = list(_by_probes(old, new, sensitivities, shared))
    if old.score and new.score:
        reasons += [*_by_faults(old.score, new.score, shared), *_by_score(old.score, new.score)]
    return sorted(
        reasons, key=lambda reason: (not (reason.is_blindness and reason.gain < 0), -abs(reason.gain))
    )


def verdict_of(reasons: Sequence[Reason], *, has_truth: bool) -> Verdict | None:
    """Blindness needs no truth to be told, and nothing makes up for it."""
    if any(reason.is_blindness and reason.gain < 0 for reason in reasons):
        return "worse"
    if not has_truth:
        return None
    # A sharper eye is no gain if it is bought with mistakes.
    gain = sum(reason.gain for reason in reasons if not reason.is_blindness) or sum(r.gain for r in reasons)
    return "better" if gain > 0 else "worse" if gain < 0 else "same"


def _by_probes(
    old: Contender, new: Contender, found: Sequence[Sensitivity], shared: set[str]
) -> Iterator[Reason]:
    if blinder := _blinder([(each, each.old, each.new) for each in found], _cries_wolf(old, shared)):
        yield Reason(-1.0, f"the new model is blinder: {_changes(blinder)}", is_blindness=True)
    elif sharper := _blinder([(each, each.new, each.old) for each in found], _cries_wolf(new, shared)):
        yield Reason(1.0, f"the new model sees more: {_changes(sharper)}", is_blindness=True)


def _blinder(
    cells: list[tuple[Sensitivity, float | None, float | None]], cries_wolf: bool
) -> list[Sensitivity]:
    """Where the second figure of a cell is too large beside the first, the worst first."""
    allowance = _WOLF_ALLOWANCE if cries_wolf else 1.0
    ratios = []
    for cell, keen, dull in cells:
        if dull is not None:
            # Where the keen model is never quiet, the yardstick is a change as large as the channel's span.
            yardstick = cell.span / _BLINDER / allowance if keen is None else keen
            is_small = dull < (_WOLF_NOISES if cries_wolf else 1.0) * cell.noise
            # Beyond the span both are blind to all that happens, however the two figures compare.
            ratio = 1.0 if is_small or yardstick > cell.span else dull / yardstick / allowance
            ratios.append((ratio, dull > _LEAST_SPAN * cell.span, cell))
    ratios.sort(key=lambda each: -each[0])
    if ratios and ratios[len(ratios) // 2][0] >= _BLINDER_THROUGHOUT:
        return [cell for ratio, _, cell in ratios if ratio >= _BLINDER_THROUGHOUT]
    return [cell for ratio, is_large, cell in ratios if ratio >= _BLINDER and is_large]


def _cries_wolf(model: Contender, healthy: set[str]) -> bool:
    """Without a truth, `unknown` may be right, and earns the other model no allowance."""
    return (
        model.score is not None
        and _share(model.score, healthy, lambda true, said: said == UNKNOWN_MODE) > _WOLF_SHARE
    )


def _by_faults(old: Totals, new: Totals, shared: set[str]) -> Iterator[Reason]:
    """A label that a model lacks is a fault to it, and it should say `unknown` there."""
    losses, gains = list[str](), list[str]()
    for fault in sorted({true for true, _ in old.confusion} - shared):
        before, after = (
            _share(each, {fault}, lambda true, said: said in (true, UNKNOWN_MODE)) for each in (old, new)
        )
        text = f"{percent(after)} of {fault} against {percent(before)}"
        if abs(after - before) > _FAULT_SHARE:
            (gains if after > before else losses).append(text)
    if losses:
        yield Reason(-1.0, f"the new model flags fewer faults: {listed(losses, 3)}", is_blindness=True)
    if gains:
        yield Reason(1.0, f"the new model flags more faults: {listed(gains, 3)}", is_blindness=True)


def _by_score(old: Totals, new: Totals) -> Iterator[Reason]:
    before, after = 1 - old.accuracy, 1 - new.accuracy
    if abs(before - after) > max(_LEAST_ERROR, _ERROR_SHARE * max(before, after)):
        text = f"{percent(new.accuracy)} of samples right against {percent(old.accuracy)}"
        yield Reason(math.log((before + _LEAST_ERROR) / (after + _LEAST_ERROR)), text)
    before, after = old.missed + old.false, new.missed + new.false
    # Two standard deviations of the difference of two counts.
    if abs(before - after) > 2 * math.sqrt(before + after):
        text = f"{after:,} missed and false switches against {before:,}"
        yield Reason(math.log((before + 1) / (after + 1)), text)


def _share(score: Totals, labels: Collection[str], counts: Callable[[str, str | None], bool]) -> float:
    cells = [(pair, samples) for pair, samples in score.confusion.items() if pair[0] in labels]
    return sum(samples for pair, samples in cells if counts(*pair)) / max(
        sum(samples for _, samples in cells), 1
    )


def _changes(cells: Sequence[Sensitivity]) -> str:
    first = cells[0]
    more = f", and likewise in {len(cells) - 1:,} more" if len(cells) > 1 else ""
    return (
        f"the smallest change of {first.channel} in {first.mode} that it notices is {size_words(first.new)}, "
        f"against {size_words(first.old)}{more}"
    )


def size_words(size: float | None) -> str:
    return "untried" if size is None else "none" if math.isinf(size) else number(size, 2)
