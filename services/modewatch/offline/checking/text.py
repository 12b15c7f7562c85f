"""The report as an engineer reads it."""

import textwrap
from collections.abc import Iterator

from modewatch.core.wording import duration, listed, number, table
from modewatch.offline.checking.report import (
    Answer,
    AssumedInput,
    EstimatorReport,
    ProofTrial,
    Report,
    SequenceReport,
    SwitchReport,
)
from modewatch.offline.checking.sensitivity import TITLE, sensitivity_table
from modewatch_estimators.analysis.constants import SAMPLES_PER_INPUT_STEP
from modewatch_estimators.base.registry import DEFAULT_ESTIMATOR
from modewatch_schemas.errors import escape

_WIDTH = 100
_SOURCES = {
    "flag": "from --input",
    "initial": "the level that holds the initial state",
    "input_bound": "two thirds of input_bound",
    "input_range": "from input_range",
    "none": "a guess",
}
_KINDS = {"state-space": "state-space", "autoregressive": "learned"}
_STRENGTHS = ((1.0, "strong"), (0.05, "fair"), (0.0, "faint"))
_INTERVALS = {
    "guaranteed": "guaranteed intervals",
    "statistical": "statistical intervals",
    "none": "no intervals",
}
_HOPE, _UNTRIED = "Likely to be proven", "Not tried"
_LESS_HOPE = "Proven at times", "Unlikely to be proven"
_FOR_ANY_DURATIONS: dict[Answer, str] = {
    "always": "is {}, whatever the durations",
    "never": "is un{}, whatever the durations",
    "depends": "may be {}: give --durations to settle it",
}


def render(report: Report) -> str:
    sections = {
        "Modes": _modes(report),
        "Switches, and the time to name the new mode": _switches(report),
        TITLE: sensitivity_table({mode.name: mode.smallest_change or {} for mode in report.modes}),
        "Estimators": _estimators(report),
        "What est-det guarantees": _guarantee(report),
        "Sequence": _sequence(report.sequence, report.states) if report.sequence else [],
        "Warnings": [line for caution in report.warnings for line in _prose(caution.text, "- ")]
        or ["  None."],
    }
    parts = [
        f"{escape(report.model)}: {_KINDS[report.kind]} model, sampled every {duration(report.sample_period)}"
    ]
    parts += ["\n".join([title, *body]) for title, lines in sections.items() if (body := list(lines))]
    return "\n\n".join(parts)


def _prose(text: str, lead: str = "") -> list[str]:
    lines = textwrap.wrap(escape(text), _WIDTH - len(lead), break_long_words=False, break_on_hyphens=False)
    return [f"  {' ' * len(lead) if row else lead}{line}" for row, line in enumerate(lines)]


def _modes(report: Report) -> Iterator[str]:
    learned = report.kind != "state-space"
    titles = ["prediction error"] if learned else ["observable", "stable", "estimation error"]
    rows = [["mode", *titles[:-1], f"{titles[-1]} (standard deviation)"]]
    for mode in report.modes:
        errors = [
            f"{name} {'hidden' if std is None else number(std, 2)}" for name, std in mode.state_std.items()
        ]
        cells = [mode.name]
        cells += [] if learned else ["yes" if answer else "no" for answer in (mode.observable, mode.stable)]
        rows.append([*cells, errors[0]])
        for error in errors[1:]:
            if len(rows[-1][-1]) + len(error) > _WIDTH // 2:
                rows[-1][-1] += ","
                rows.append([*[""] * len(cells), error])
            else:
                rows[-1][-1] += f", {error}"
    yield from table(rows)


def _switches(report: Report) -> Iterator[str]:
    if not report.switches:
        yield "  The model allows none."
        return
    first = report.switches[0]
    steady = ["inputs steady" if report.inputs else "delay"] if first.steady else []
    rows = [
        ["from", "to", "contrast", *steady, *(["inputs moving"] if first.moving else []), "last ruled out"]
    ]
    for switch in report.switches:
        delays = [duration(outlook.delay) for outlook in (switch.steady, switch.moving) if outlook]
        usual = switch.usual
        rows.append([switch.previous, switch.mode, _contrast(usual.evidence), *delays, usual.limited_by])
    yield from table(rows)
    yield ""
    caveat = (
        "bank mostly takes up to half as long again, and more for some pairs."
        if report.kind == "state-space"
        else "A real one differs, so replay a recording of it."
    )
    yield from _prose(
        "Contrast is the evidence that each sample gives for the new mode over the old, as a log-likelihood "
        f"ratio. The times are those that the mean evidence needs on a machine that is as modelled. {caveat}"
    )
    for assumed in report.inputs:
        yield from _prose(_assumption(assumed, has_steady=bool(steady)))
    if report.calibrated:
        yield from _prose(
            f"Assumed: bank has measured what the asset differs by within {listed(report.calibrated)}. "
            "Until then, and for what it cannot measure, errors are larger and times longer."
        )
    if steady and any(assumed.source != "flag" for assumed in report.inputs):
        yield "  State the real range of an input with --input NAME=LOW:HIGH."


def _contrast(evidence: float) -> str:
    word = next((word for least, word in _STRENGTHS if evidence > least), None)
    return f"{word} ({number(evidence, 2)})" if word else "none"


def _assumption(assumed: AssumedInput, *, has_steady: bool) -> str:
    source = f"({_SOURCES[assumed.source]})"
    steps = f"steps between {number(assumed.low)} and {number(assumed.high)}"
    steps += f" about every {SAMPLES_PER_INPUT_STEP} samples"
    if not has_steady:
        return f"Assumed: {assumed.name} {steps} {source}."
    text = f"Assumed: {assumed.name} is steady at {number(assumed.level)} {source}"
    return text + (f", or {steps}." if assumed.low < assumed.high else ".")


def _estimators(report: Report) -> Iterator[str]:
    width = max(len(estimator.name) for estimator in report.estimators) + 3
    learned = report.kind != "state-space"
    for estimator in report.estimators:
        if learned and estimator.name != DEFAULT_ESTIMATOR:
            continue
        text = f"no: {str(estimator.reason).removeprefix(f'{estimator.name} ')}"
        if estimator.interval:
            job = "needs the mode" if estimator.needs_mode else "infers the mode"
            text = f"yes: {job}, {_INTERVALS[estimator.interval]}"
        yield from _prose(text, estimator.name.ljust(width))
        for remark in _remarks(estimator, report.switches):
            yield from _prose(remark, " " * width)
    if learned:
        yield from _prose("no: they need a state-space model", "the others".ljust(width))


def _remarks(estimator: EstimatorReport, switches: list[SwitchReport]) -> Iterator[str]:
    if estimator.name == "set-membership" and estimator.applies and switches:
        yield from _proofs(switches)
    if paper := estimator.paper:
        for text in paper.warnings if paper.applies else [str(paper.reason)]:
            yield text.removeprefix(f"{estimator.name} with ").partition(";")[0]


def _proofs(switches: list[SwitchReport]) -> Iterator[str]:
    if trials := [switch.proof for switch in switches if switch.proof]:
        proven, tried = sum(trial.proven for trial in trials), sum(trial.tried for trial in trials)
        yield f"It proved {proven} of {tried} switches in a trial, with noise uniform within its bounds."
    for hope in (_HOPE, *_LESS_HOPE, _UNTRIED):
        pairs = [f"{each.previous} to {each.mode}" for each in switches if _hope(each.proof) == hope]
        if pairs:
            yield f"{hope}: {listed(pairs) if len(pairs) < len(switches) else 'every switch'}."
    named = [switch.usual.delay is not None for switch in switches if _hope(switch.proof) in _LESS_HOPE]
    if any(named):
        which = "those" if all(named) else "those that bank can tell apart"
        yield f"With the setting fallback: bank, {which} are named too, as not guaranteed."


def _hope(trial: ProofTrial | None) -> str:
    if trial is None:
        return _UNTRIED
    return _HOPE if trial.proven == trial.tried else _LESS_HOPE[trial.proven == 0]


def _guarantee(report: Report) -> Iterator[str]:
    if not (promise := report.est_det):
        return
    delay = duration(promise.delay)
    if promise.state_size is None or promise.error_bound is None:
        yield from _prose(
            "Nothing. A guarantee needs process_bound and sensor_bound, and input_bound if there are inputs. "
            f"With them, and a state that is large enough, the delay would be at most {delay}."
        )
        return
    lengths = {
        "the input": promise.input_norm,
        "the disturbance": promise.disturbance_norm,
        "the noise": promise.noise_norm,
    }
    limits = [f"{what} is no longer than {number(length)}" for what, length in lengths.items() if length]
    limits += ["each sensor keeps to its bound"] * (promise.noise_norm is None)
    yield from _prose(
        f"Suppose that the state vector stays longer than {number(promise.state_size, 5)}, "
        f"{', '.join(limits)}, no sample is missing, and each mode lasts at least {delay}, the first one "
        f"too. Then there is no false event, and a switch is noticed within "
        f"{duration(promise.detection_delay)} and its mode named within {delay}. From then until the next "
        f"switch, the estimate is off by at most {number(promise.error_bound)}."
    )
    yield from _prose(
        "Between a switch and when it is noticed, estimates are still marked valid in the old mode, and no "
        "bound holds for them."
    )
    if promise.largest_state is not None and promise.largest_state < promise.state_size:
        yield from _prose(
            f"state_bound keeps the length below {number(promise.largest_state)}, so on this machine "
            "est-det runs without that guarantee."
        )


def _sequence(sequence: SequenceReport, states: list[str]) -> Iterator[str]:
    steps = sequence.modes
    if sequence.durations:
        steps = [
            f"{mode} for {seconds:.9g} s" for mode, seconds in zip(steps, sequence.durations, strict=True)
        ]
    yield from _prose(", then ".join(steps))
    first = sequence.observable_for_any_durations, sequence.unobservable_directions
    last = sequence.determinable_for_any_durations, sequence.undeterminable_directions
    barely = ", but only just" if sequence.singular_timing and sequence.determinable else ""
    yield from _prose(f"The first state {_finding('observable', *first, states)}.")
    yield from _prose(f"The state at the last switch {_finding('determinable', *last, states)}{barely}.")


def _finding(word: str, answer: Answer, directions: list[list[float]] | None, states: list[str]) -> str:
    if directions is None:
        return _FOR_ANY_DURATIONS[answer].format(word)
    if not directions:
        return f"is {word}"
    return f"is un{word} along {' and '.join(_direction(vector, states) for vector in directions)}"


def _direction(vector: list[float], states: list[str]) -> str:
    parts = [(name, entry) for name, entry in zip(states, vector, strict=True) if entry]
    return parts[0][0] if len(parts) == 1 else f"({', '.join(f'{n} = {number(e)}' for n, e in parts)})"
