"""The numbers of a model that a recording can move, each with its normal prior."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any, Literal

import numpy as np
from msgspec.structs import replace

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import mode_arrays
from modewatch_estimators.kalman_bank.constants import BIAS_STDS
from modewatch_schemas.parameters import Formulas
from modewatch_schemas.state_space import (
    LONGEST_DELAY,
    Colour,
    Disturbance,
    Hum,
    Mode,
    Noise,
    StateSpaceModel,
)

# Prior deviations, all by judgement. Those of positive numbers are of their logarithms.
_PARAMETER_SPREAD = 0.15
"""Of a parameter without a tolerance, and of an entry in all modes alike."""
_DIFFERENCE_SPREAD = 0.25
"""Of what an entry differs by from the first mode's."""
_OWN_SPREAD = 0.03
"""Of an entry in one mode alone, as where a nonlinear machine runs at another operating point."""
_WIDE = 2.0
"""Of a noise, an amplitude or a time."""
_SHORTEST_LOAD = 100
"""In samples. What is quicker is process noise."""

Kind = Literal[
    "parameter",
    "entry",
    "difference",
    "own entry",
    "process_std",
    "sensor_std",
    "bias",
    "filter",
    "delay",
    "colour time",
    "colour share",
    "hum frequency",
    "hum amplitude",
    "hum bandwidth",
    "load std",
    "load time",
    "switch time",
    "switch lead",
    "curvature",
]


@dataclass(frozen=True)
class Unknown:
    kind: Kind
    place: Any
    """A parameter's address, a channel's index, for an entry of [A B state_offset] (mode, row, column), or
    for a curvature the state that it pushes on and the two entries of [x; u] whose product it is."""
    centre: float = field(compare=False)
    spread: float = field(compare=False)
    """0 holds it where it is."""


Values = Mapping[Unknown, float]


class Unknowns:
    """What can be moved in one model. `levels` are the typical sizes of [x; u; 1]."""

    def __init__(self, model: StateSpaceModel, levels: Floats) -> None:
        self.model, self.formulas, modes = model, Formulas(model), mode_arrays(model)
        self._rest = np.eye(len(model.states), len(levels)) * (model.time == "discrete")
        self.rates = np.array([np.c_[mode.A, mode.B, mode.state_offset] for mode in modes]) - self._rest
        self.sensor_std = np.min([mode.reading_std for mode in modes], 0)
        self.push_std = np.min([mode.push_std for mode in modes], 0)
        self._offset_spread = 0.02 * (np.abs(self.rates) @ levels).max(0) + self.push_std
        self.has_parameters = bool(self.formulas.values) and any(self.formulas.in_force.values())

    def gains(self) -> Iterator[Unknown]:
        """The named parameters, or without any the entries of A and B and the offsets."""
        if self.has_parameters:
            for address, value in self.formulas.values.items():
                tolerance = self.formulas.tolerances[address]
                if value and tolerance != 0:
                    yield Unknown("parameter", address, 0.0, tolerance or _PARAMETER_SPREAD)
            return
        for a, b in np.argwhere(self.rates[..., :-1].any(0)).tolist():
            yield Unknown("entry", (None, a, b), 0.0, _PARAMETER_SPREAD)
        yield from self.offsets()

    def offsets(self) -> Iterator[Unknown]:
        spreads = self._offset_spread + _PARAMETER_SPREAD * np.abs(self.rates[..., -1]).max(0)
        return (
            Unknown("own entry", (None, a, -1), 0.0, spread) for a, spread in enumerate(spreads) if spread
        )

    def differences(self) -> Iterator[Unknown]:
        apart = np.abs(self.rates - self.rates[0])
        for j, a, b in np.argwhere(apart > 1e-6 * np.abs(self.rates[0])).tolist():
            if not self.has_parameters:
                yield Unknown("difference", (j, a, b), 0.0, _DIFFERENCE_SPREAD * apart[j, a, b])

    def own_entries(self) -> Iterator[Unknown]:
        for j in range(1, len(self.rates)):
            for a, b in [] if self.has_parameters else np.argwhere(self.rates[j, :, :-1]).tolist():
                yield Unknown("own entry", (j, a, b), 0.0, _OWN_SPREAD * abs(self.rates[j, a, b]))
            spreads = enumerate(self._offset_spread)
            yield from (Unknown("own entry", (j, a, -1), 0.0, spread) for a, spread in spreads if spread)

    def noises(self) -> Iterator[Unknown]:
        first = mode_arrays(self.model)[0]
        yield from (Unknown("process_std", i, 0.0, _WIDE) for i in np.flatnonzero(first.process_std).tolist())
        yield from (Unknown("sensor_std", i, 0.0, _WIDE) for i in np.flatnonzero(first.sensor_std).tolist())

    def bias(self, o: int, stds: float = BIAS_STDS) -> dict[Unknown, float]:
        sensor = self.model.sensor(self.model.outputs[o])
        spread = stds * self.sensor_std[o] if sensor.bias_std is None else sensor.bias_std
        return at_centre(Unknown("bias", o, sensor.bias or 0.0, spread))

    def filter(self, o: int) -> dict[Unknown, float]:
        time = self.model.sensor(self.model.outputs[o]).filter or self.model.sample_period
        return at_centre(Unknown("filter", o, math.log(time), _WIDE))

    def colour(self, o: int) -> dict[Unknown, float]:
        stated = self.model.sensor(self.model.outputs[o]).colour
        colour = stated or Colour(time=2 * self.model.sample_period, share=0.7)
        odds = colour.share / max(1 - colour.share, 0.01)
        time = Unknown("colour time", o, math.log(colour.time), _WIDE / 2)
        return at_centre(time, Unknown("colour share", o, math.log(odds), _WIDE))

    def hum(self, o: int, hum: Hum) -> dict[Unknown, float]:
        """A steady tone asks for a small amplitude times bandwidth. The priors let the bandwidth give way."""
        bandwidth = hum.bandwidth or 3e-5 / self.model.sample_period
        return at_centre(
            Unknown("hum frequency", o, math.log(hum.frequency), 0.0),
            Unknown("hum amplitude", o, math.log(hum.amplitude or self.sensor_std[o] or 1.0), _WIDE / 3),
            Unknown("hum bandwidth", o, math.log(bandwidth), 2 * _WIDE),
        )

    def delay(self, i: int, samples: float) -> dict[Unknown, float]:
        return at_centre(Unknown("delay", i, samples, 3.0 + samples))

    def load(self, a: int) -> dict[Unknown, float]:
        usual = Disturbance(
            std=self.push_std[a] / 2 or self._offset_spread[a] / 20 or 1.0,
            time=1000 * self.model.sample_period,
        )
        load = (self.model.disturbances or {}).get(self.model.states[a], usual)
        std = Unknown("load std", a, math.log(load.std or usual.std), _WIDE)
        return at_centre(std, Unknown("load time", a, math.log(load.time), _WIDE / 2))

    def curvatures(self) -> Iterator[Unknown]:
        """Second-order terms, of the signals that each state's equation has. No key of a model holds them."""
        for a, row in enumerate(np.asarray(self.rates[..., :-1].any(0))):
            spread = self.push_std[a] or self._offset_spread[a] / 20
            for pair in combinations_with_replacement(np.flatnonzero(row).tolist() if spread else (), 2):
                yield Unknown("curvature", (a, *pair), 0.0, spread)

    def switch(self, samples: float, lead: float) -> dict[Unknown, float]:
        time = Unknown("switch time", 0, math.log(samples * self.model.sample_period), _WIDE / 2)
        return at_centre(time, Unknown("switch lead", 0, lead, 0.3))

    def stated(self) -> dict[Unknown, float]:
        """Those of the keys that the model has already."""
        model, values = self.model, dict[Unknown, float]()
        for o, sensor in enumerate(map(model.sensor, model.outputs)):
            values |= self.bias(o) if sensor.bias or sensor.bias_std else {}
            values |= self.filter(o) if sensor.filter else {}
            values |= self.colour(o) if sensor.colour else {}
            values |= self.hum(o, sensor.hum) if sensor.hum else {}
        for name, delay in (model.input_delay or {}).items():
            values |= self.delay(model.inputs.index(name), delay / model.sample_period)
        for name in model.disturbances or {}:
            values |= self.load(model.states.index(name))
        return values | (
            self.switch(model.switch_time / model.sample_period, 0.0) if model.switch_time else {}
        )

    def model_at(self, values: Values) -> StateSpaceModel:
        found: dict[str, dict[Any, float]] = defaultdict(dict)
        for unknown, value in values.items():
            found[unknown.kind][unknown.place] = float(value)
        model, stated = self.model, self.formulas.values
        if found["parameter"]:
            model = self.formulas.model_at(
                {at: stated[at] * math.exp(v) for at, v in found["parameter"].items()}
            )
        changes = np.zeros_like(self.rates)
        for (_, a, b), value in found["entry"].items():
            changes[:, a, b] += math.expm1(value) * self.rates[:, a, b]
        for (j, a, b), value in [*found["difference"].items(), *found["own entry"].items()]:
            changes[slice(None) if j is None else j, a, b] += value
        modes = {
            name: replace(_changed(mode, change), noise=_scaled(mode.noise, found))
            for (name, mode), change in zip(model.modes.items(), changes, strict=True)
        }
        return _with_keys(replace(model, modes=modes, noise=_scaled(model.noise, found)), found)


def at_centre(*unknowns: Unknown) -> dict[Unknown, float]:
    return {unknown: unknown.centre for unknown in unknowns}


def _changed(mode: Mode, change: Floats) -> Mode:
    n = len(change)
    parts = {"A": change[:, :n], "B": change[:, n:-1], "state_offset": change[:, -1]}
    moved = {key: (part + (getattr(mode, key) or 0.0)).tolist() for key, part in parts.items() if part.any()}
    return replace(mode, **moved)


def _scaled(noise: Noise | None, found: Mapping[str, dict[Any, float]]) -> Noise | None:
    for source in "process", "sensor":
        factors, stds, bounds = (
            found[f"{source}_std"],
            *(getattr(noise, f"{source}_{k}", None) for k in ("std", "bound")),
        )
        if noise and factors and (stds or bounds):
            stds = stds or [bound / math.sqrt(3) for bound in bounds or []]
            noise = replace(
                noise, **{f"{source}_std": [std * math.exp(factors.get(i, 0)) for i, std in enumerate(stds)]}
            )
    return noise


def _with_keys(model: StateSpaceModel, found: Mapping[str, dict[Any, float]]) -> StateSpaceModel:
    def positive(kind: str, place: int) -> float:
        return math.exp(found[kind][place])

    sensors, period = dict(model.sensors or {}), model.sample_period
    for o, name in enumerate(model.outputs):
        keys: dict[str, Any] = {"bias": found["bias"][o]} if o in found["bias"] else {}
        if o in found["filter"]:
            keys["filter"] = positive("filter", o)
        if o in found["colour time"]:
            keys["colour"] = Colour(
                time=positive("colour time", o), share=1 / (1 + 1 / positive("colour share", o))
            )
        if o in found["hum frequency"]:
            keys["hum"] = Hum(**{key: positive(f"hum {key}", o) for key in Hum.__struct_fields__})
        if keys:
            sensors[name] = replace(model.sensor(name), **keys)
    delays = {
        model.inputs[i]: min(max(delay, 0.0), LONGEST_DELAY - 1) * period
        for i, delay in found["delay"].items()
    }
    loads = {
        model.states[a]: Disturbance(
            std=positive("load std", a), time=max(positive("load time", a), _SHORTEST_LOAD * period)
        )
        for a in found["load std"]
    }
    return replace(
        model,
        sensors=sensors or None,
        input_delay=(model.input_delay or {}) | delays or None,
        disturbances=(model.disturbances or {}) | loads or None,
        switch_time=positive("switch time", 0) if found["switch time"] else model.switch_time,
    )
