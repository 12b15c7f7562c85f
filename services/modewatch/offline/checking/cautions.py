"""The findings that an engineer should act on, each with its cure."""

from collections.abc import Iterator

from modewatch.core.wording import duration, listed, number
from modewatch.offline.checking.report import Caution, Report, SequenceReport, SwitchReport, WarningCode

_MUCH_SLOWER = 10


def find_cautions(report: Report, min_dwell: float | None) -> list[Caution]:
    """At most one of each code."""
    return [
        *_about_inputs(report),
        *_about_modes(report),
        *_about_switches(report.switches, min_dwell),
        *(_about_sequence(report.sequence) if report.sequence else []),
    ]


def _about_inputs(report: Report) -> Iterator[Caution]:
    if unstated := [assumed.name for assumed in report.inputs if assumed.source == "none"]:
        cure = f"input_bound, or pass --input {unstated[0]}=LOW:HIGH"
        cure = cure if report.kind == "state-space" else "input_range"
        text = f"The model gives no size for {listed(unstated)}, so the delays may be far off. Set {cure}."
        yield Caution(code="input_not_stated", modes=[], text=text)


def _about_modes(report: Report) -> Iterator[Caution]:
    if blind := [mode for mode in report.modes if mode.hidden_states]:
        hidden = listed([f"{', '.join(mode.hidden_states)} in mode {mode.name}" for mode in blind])
        text = (
            f"The sensors do not show {hidden}. Add a sensor, "
            "or supply the mode so that hybrid can carry the state over from other modes."
        )
        yield Caution(code="hidden_states", modes=[mode.name for mode in blind], text=text)


def _about_switches(switches: list[SwitchReport], min_dwell: float | None) -> Iterator[Caution]:
    texts: dict[WarningCode, str] = {
        "indistinguishable": "Never named, since another mode gives the same readings: {}. "
        "Merge those modes, add a sensor, or supply the mode.",
        "slow_switch": f"Slower to name than min_dwell ({duration(min_dwell)}), so a short stay can be "
        "missed: {}. Add a sensor, or move the inputs more.",
        "needs_moving_inputs": "Named much later, or never, while the inputs are steady: {}. "
        "Expect these switches to show when the inputs next move.",
    }
    for code, text in texts.items():
        if found := [switch for switch in switches if _trouble(switch, min_dwell) == code]:
            modes = list(dict.fromkeys(name for switch in found for name in (switch.previous, switch.mode)))
            pairs = listed([f"{switch.previous} to {switch.mode}" for switch in found])
            yield Caution(code=code, modes=modes, text=text.format(pairs))


def _trouble(switch: SwitchReport, min_dwell: float | None) -> WarningCode | None:
    usual, steady = switch.usual.delay, (switch.steady or switch.usual).delay
    if usual is None:
        return "indistinguishable"
    if min_dwell and usual > min_dwell:
        return "slow_switch"
    if steady is None or steady > min(_MUCH_SLOWER * usual, min_dwell or steady):
        return "needs_moving_inputs"
    return None


def _about_sequence(sequence: SequenceReport) -> Iterator[Caution]:
    timing = sequence.singular_timing
    if timing and sequence.durations:
        mode, better = sequence.modes[timing.position], f"{number(timing.better_duration)} s"
        subject = f"Mode {mode}, at place {timing.position + 1} of the sequence, lasts"
        if timing.amplification is None:
            text = f"{subject} a singular time, which hides a part of the state that {better} would show."
        else:
            text = (
                f"{subject} nearly a singular time, at which the state would be unobservable. Errors are "
                f"{number(timing.amplification, 2)} times larger than if it lasted {better}."
            )
        yield Caution(code="singular_timing", modes=[mode], text=text)
    never = sequence.determinable is None and sequence.determinable_for_any_durations == "never"
    if never or sequence.determinable is False:
        text = (
            "The sequence does not determine the state, so hybrid gives no valid estimate from it alone, "
            "unless initial has a radius."
        )
        yield Caution(code="state_not_determined", modes=sequence.modes, text=text)
