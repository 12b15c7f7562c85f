"""Each defect in words, with the key or the command that mends it."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec
import yaml

from modewatch.core.wording import listed, number
from modewatch.offline.diagnosis.cause import REFINE, Cause
from modewatch_estimators.refining.defects import Defect
from modewatch_estimators.refining.diagnosis import Finding
from modewatch_estimators.refining.posterior import Posterior
from modewatch_estimators.refining.unknowns import Unknown, Unknowns
from modewatch_schemas.state_space import StateSpaceModel

_MAINS = (50, 60, 100, 120)


def entry_name(model: StateSpaceModel, unknown: Unknown) -> str:
    """Of a parameter, or of an entry of A, B or state_offset."""
    if unknown.kind == "parameter":
        mode, name = unknown.place
        return f"{name} in {mode}" if mode else str(name)
    j, a, b = unknown.place
    signals, state = [*model.states, *model.inputs], model.states[a]
    name = f"the gain from {signals[b]} to {state}" if 0 <= b < len(signals) else f"the offset of {state}"
    return name if j is None else f"{name} in {list(model.modes)[j]}"


def entry_change(unknown: Unknown, value: float) -> str:
    return f"{math.expm1(value):+.1%}" if unknown.kind in ("parameter", "entry") else f"{value:+.3g}"


def describe(unknowns: Unknowns, posterior: Posterior, finding: Finding) -> Cause:
    def clarity(unknown: Unknown) -> float:
        return (
            abs(posterior.values[unknown] - unknown.centre) / posterior.std(unknown) if unknown.spread else 0
        )

    model, mended = unknowns.model, unknowns.model_at(posterior.values)
    clearest = sorted(finding.unknowns, key=clarity, reverse=True)
    if finding.defect in ("gain", "modes"):
        gains = [unknown for unknown in clearest if unknown.kind in ("parameter", "entry")] or clearest
        told = listed(
            [f"{entry_name(model, u)} by {entry_change(u, posterior.values[u])}" for u in gains[:3]]
        )
        lead = "wrong gains" if finding.defect == "gain" else "some modes are off, and others not"
        return Cause(finding.defect, f"{lead}; most clearly {told}", REFINE)
    if finding.defect == "nonlinear":
        told = listed([_curvature_words(model, u, posterior.values[u]) for u in clearest[:3]])
        return Cause("nonlinear", f"the machine is nonlinear; at the edge of its range {told}", REFINE)
    if finding.defect == "noise":
        keys = {kind: getattr(mended.noise, kind, None) for kind in sorted({u.kind for u in clearest})}
        told = "; ".join(_noise_words(model, u, math.exp(posterior.values[u])) for u in clearest)
        is_shared = not any(mode.noise for mode in model.modes.values())
        return Cause("noise", told, _as_keys({"noise": keys}) if is_shared else REFINE)
    places = list(dict.fromkeys(unknown.place for unknown in clearest))
    words, keys = zip(*_keyed_words(finding.defect, mended, places), strict=True)
    section = {"delay": "input_delay", "load": "disturbances"}.get(finding.defect, "sensors")
    merged = {name: value for each in keys for name, value in each.items()}
    return Cause(
        finding.defect,
        "; ".join(words),
        _as_keys(merged if finding.defect == "switch" else {section: merged}),
    )


def _keyed_words(
    defect: Defect, model: StateSpaceModel, places: list[int]
) -> Iterator[tuple[str, dict[str, Any]]]:
    def lasting(seconds: float) -> str:
        return f"{number(seconds)} s ({number(seconds / model.sample_period, 2)} times sample_period)"

    for i in places:
        if defect == "switch" and model.switch_time:
            yield f"a switch takes about {lasting(model.switch_time)}", {"switch_time": model.switch_time}
        elif defect == "delay" and model.input_delay:
            name = model.inputs[i]
            yield f"{name} acts {lasting(model.input_delay[name])} late", {name: model.input_delay[name]}
        elif defect == "load" and model.disturbances:
            load = model.disturbances[name := model.states[i]]
            yield f"a slow disturbance of about {number(load.std, 2)} pushes on {name}", {name: load}
        else:
            sensor = model.sensor(name := model.outputs[i])
            if defect == "bias":
                bias = sensor.bias or 0.0
                words = f"reads {number(abs(bias))} too {'high' if bias > 0 else 'low'}"
            elif defect == "hum" and sensor.hum:
                words = f"has a tone of ±{number(sensor.hum.amplitude)} {_pitch(sensor.hum.frequency, model)}"
            elif defect == "colour" and sensor.colour:
                words = f"has coloured noise, correlated over {lasting(sensor.colour.time)}"
            else:
                words = f"lags, as behind a filter of {lasting(sensor.filter or 0.0)}"
            yield f"{name} {words}", {name: {defect: getattr(sensor, defect)}}


def _pitch(frequency: float, model: StateSpaceModel) -> str:
    """Sampling folds mains hum down. That can only be told where a line is narrower than the band."""
    rate, words = 1 / model.sample_period, f"at {number(frequency, 4)} Hz"
    for mains in _MAINS if rate > 4 else ():
        if abs(abs(mains - rate * round(mains / rate)) - frequency) < 0.003 * mains:
            return f"{words}, as mains hum of {mains} Hz would"
    return words


def _curvature_words(model: StateSpaceModel, unknown: Unknown, push: float) -> str:
    state, first, second = ([*model.states, *model.inputs][i] for i in unknown.place)
    term = f"the square of {first}" if unknown.place[1] == unknown.place[2] else f"{first} times {second}"
    return f"{term} pushes on {state} by {number(abs(push), 2)}"


def _noise_words(model: StateSpaceModel, unknown: Unknown, factor: float) -> str:
    source, names = ("sensor", model.outputs) if unknown.kind == "sensor_std" else ("process", model.states)
    is_mapped = any(getattr(mode, f"{source}_map") for mode in model.modes.values())
    name = f"source {unknown.place + 1}" if is_mapped else names[unknown.place]
    return f"the {source} noise of {name} is {number(factor, 2)} times the stated one"


def rounded(data: Any, digits: int) -> Any:
    """Plain data with its numbers rounded."""
    if isinstance(data, dict):
        return {key: rounded(value, digits + 3 * (key == "frequency")) for key, value in data.items()}
    if isinstance(data, list):
        return [rounded(item, digits) for item in data]
    return float(f"{data:.{digits}g}") if isinstance(data, float) else data


def _as_keys(keys: dict[str, Any]) -> str:
    plain = rounded(msgspec.to_builtins(keys), 3)
    return yaml.safe_dump(plain, default_flow_style=True, sort_keys=False, width=math.inf).strip()[1:-1]
