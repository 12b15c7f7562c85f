"""A switched state-space model, as an engineer writes it."""

from typing import Annotated, Any, Literal

import msgspec

from modewatch_schemas import limits, shapes
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import FieldError, Place, quote
from modewatch_schemas.fields import Name, NonNegative, Positive, Section

LONGEST_DELAY = 1000
"""In samples. Each takes room in every asset's state."""

MOST_STATES_IN_ALL = 128
"""With those that sensors and disturbances add."""

_Number = Annotated[float, msgspec.Meta(ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
_Size = Annotated[float, msgspec.Meta(ge=0, le=limits.MAGNITUDE)]
_Seconds = Annotated[float, msgspec.Meta(gt=0, le=limits.MAGNITUDE)]
_Vector = list[_Number]
_Sizes = list[_Size]
_Entries = list[Annotated[_Number, msgspec.Meta(extra_json_schema={"type": ["number", "string"]})]]
"""A file may have formulas here. Loading puts their values in their place."""
_Matrix = list[_Entries]

Formula = _Number | str
_Written = Formula | list[Formula | list[Formula]] | None


class Parameter(Section, frozen=True, kw_only=True):
    """A physical constant, and the standard deviation by which an asset's may differ, as a share of it."""

    value: _Number
    tolerance: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None


class Equations(Section, frozen=True, kw_only=True):
    """Matrices whose entries may be formulas, for the modes that have none of their own."""

    A: _Written = None
    B: _Written = None
    C: _Written = None
    D: _Written = None
    state_offset: _Written = None
    output_offset: _Written = None
    jump: _Written = None
    jump_input: _Written = None
    process_map: _Written = None
    sensor_map: _Written = None


class Colour(Section, frozen=True, kw_only=True):
    """This share of a sensor's noise variance has passed a first-order filter with this time constant."""

    time: _Seconds
    share: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.95


class Hum(Section, frozen=True, kw_only=True):
    """A tone of unknown phase. Its frequency and the width of its line are in hertz."""

    frequency: _Seconds
    amplitude: _Size
    bandwidth: _Size | None = None


class Sensor(Section, frozen=True, kw_only=True):
    """What a real sensor does to an output."""

    filter: _Size | None = None
    bias: _Number | None = None
    bias_std: _Size | None = None
    colour: Colour | None = None
    hum: Hum | None = None

    @property
    def added_states(self) -> int:
        return bool(self.filter) + bool(self.colour) + 2 * bool(self.hum)


_UNCERTAIN_IN_SENSOR = ("filter", "bias_std", "colour", "hum")
"""A known `bias` is only one more output offset."""


class Disturbance(Section, frozen=True, kw_only=True):
    """An unmeasured push on one state, in the unit of its process noise, that lasts for about `time`."""

    std: _Size
    time: _Seconds


class Noise(Section, frozen=True, kw_only=True):
    """The size of the process noise w and the sensor noise v."""

    process_std: _Sizes | None = None
    sensor_std: _Sizes | None = None
    process_bound: _Sizes | None = None
    sensor_bound: _Sizes | None = None


class Mode(Section, frozen=True, kw_only=True):
    """x' = A x + B u + state_offset + w, and y = C x + D u + output_offset + v."""

    A: _Matrix = msgspec.field(default_factory=list)
    B: _Matrix | None = None
    C: _Matrix = msgspec.field(default_factory=list)
    D: _Matrix | None = None
    state_offset: _Entries | None = None
    output_offset: _Entries | None = None
    next: list[Name] | None = None
    jump: _Matrix | None = None
    jump_input: _Matrix | None = None
    noise: Noise | None = None
    process_map: _Matrix | None = None
    sensor_map: _Matrix | None = None
    parameters: dict[Name, Formula] | None = None
    equations: Equations | None = None


class Initial(Section, frozen=True, kw_only=True):
    """What is known at an asset's first sample."""

    state: _Vector | None = None
    radius: _Sizes | None = None
    mode: Name | None = None


class StateSpaceModel(Section, frozen=True, kw_only=True):
    """A machine as linear modes that share one state."""

    format: Literal[1]
    kind: Literal["state-space"] = "state-space"
    name: Name
    description: str = ""
    time: Literal["continuous", "discrete"]
    sample_period: Positive
    inputs: list[Name] = msgspec.field(default_factory=list)
    outputs: list[Name]
    states: list[Name]
    parameters: dict[Name, Formula | Parameter] | None = None
    equations: Equations | None = None
    modes: dict[Name, Mode]
    noise: Noise | None = None
    input_delay: dict[Name, _Size] | None = None
    sensors: dict[Name, Sensor] | None = None
    disturbances: dict[Name, Disturbance] | None = None
    switch_time: _Size | None = None
    state_error: _Sizes | None = None
    initial: Initial | None = None
    min_dwell: NonNegative | None = None
    state_bound: _Sizes | None = None
    input_bound: _Sizes | None = None
    estimators: dict[Name, dict[str, Any]] = msgspec.field(default_factory=dict)

    def noise_of(self, mode: str) -> Noise:
        """A mode's noise. Its own process or sensor noise replaces the model's, std and bound together."""
        own, shared = self.modes[mode].noise or Noise(), self.noise or Noise()
        process = shared if own.process_std is None and own.process_bound is None else own
        sensor = shared if own.sensor_std is None and own.sensor_bound is None else own
        return Noise(
            process_std=process.process_std,
            process_bound=process.process_bound,
            sensor_std=sensor.sensor_std,
            sensor_bound=sensor.sensor_bound,
        )

    def sensor(self, output: str) -> Sensor:
        return (self.sensors or {}).get(output, Sensor())

    def plant_keys(self) -> list[str]:
        """The keys in use by which the machine differs from its matrices. No method may ignore them."""
        keys = [
            f"parameters.{name}.tolerance"
            for name, parameter in (self.parameters or {}).items()
            if isinstance(parameter, Parameter) and parameter.tolerance
        ]
        keys += [f"input_delay.{name}" for name, delay in (self.input_delay or {}).items() if delay]
        for name, sensor in (self.sensors or {}).items():
            keys += [f"sensors.{name}.{key}" for key in _UNCERTAIN_IN_SENSOR if getattr(sensor, key)]
        keys += [f"disturbances.{name}" for name, push in (self.disturbances or {}).items() if push.std]
        return keys + ["switch_time"] * bool(self.switch_time) + ["state_error"] * any(self.state_error or [])

    def without_formulas(self) -> "StateSpaceModel":
        """The same machine in numbers alone, unless a tolerance gives its formulas a meaning."""
        if any(key.startswith("parameters.") for key in self.plant_keys()):
            return self
        bare: dict[str, Any] = {"parameters": None, "equations": None}
        modes = {name: msgspec.structs.replace(mode, **bare) for name, mode in self.modes.items()}
        return msgspec.structs.replace(self, modes=modes, **bare)

    def check(self) -> None:
        """Raise a FieldError unless the names and sizes agree with one another."""
        shapes.check_channels(self.inputs, self.outputs)
        shapes.check_names(self.states, limits.STATES, ("states",))
        shapes.check_mode_names(self.modes)
        for name in self.modes:
            self._check_mode(name)
            self._check_noise(name, "process", (len(self.states), "state"))
            self._check_noise(name, "sensor", (len(self.outputs), "output"))
        shapes.check_vector(self.state_bound, (len(self.states), "state"), ("state_bound",))
        shapes.check_vector(self.input_bound, (len(self.inputs), "input"), ("input_bound",))
        self._check_initial(self.initial or Initial())
        self._check_plant()

    def _check_plant(self) -> None:
        shapes.check_vector(self.state_error, (len(self.states), "state"), ("state_error",))
        for key, kind in ("input_delay", "input"), ("sensors", "output"), ("disturbances", "state"):
            for name in getattr(self, key) or {}:
                if name not in (names := getattr(self, f"{kind}s")):
                    raise FieldError((key, name), f"no {kind} is named {quote(name)}; {suggest(name, names)}")
        for name, delay in (self.input_delay or {}).items():
            if delay > LONGEST_DELAY * self.sample_period:
                problem = f"is more than the limit of {LONGEST_DELAY:,} samples; times are in seconds"
                raise FieldError(("input_delay", name), problem)
        added = len(self.disturbances or {}) + sum(self.sensor(name).added_states for name in self.outputs)
        if (count := len(self.states) + added) > MOST_STATES_IN_ALL:
            problem = (
                f"with these the model has {count} states, above the limit of {MOST_STATES_IN_ALL}; a "
                "filter, a colour and a disturbance add one each and a hum two, so keep only what matters"
            )
            raise FieldError(("sensors",), problem)

    def _check_mode(self, name: str) -> None:
        mode, place = self.modes[name], ("modes", name)
        for key in "A", "C":
            if not getattr(mode, key):
                raise FieldError(place, f"the key {key!r} is missing")
        x, u, y = (len(self.states), "state"), (len(self.inputs), "input"), (len(self.outputs), "output")
        sizes = {"A": (x, x), "B": (x, u), "C": (y, x), "D": (y, u), "jump": (x, x), "jump_input": (x, u)}
        for key, (rows, columns) in sizes.items():
            shapes.check_matrix(getattr(mode, key), rows, columns, (*place, key))
        shapes.check_vector(mode.state_offset, x, (*place, "state_offset"))
        shapes.check_vector(mode.output_offset, y, (*place, "output_offset"))
        for i, successor in enumerate(mode.next or []):
            shapes.check_is_mode(successor, self.modes, (*place, "next", i))

    def _check_noise(self, name: str, source: str, size: shapes.Size) -> None:
        mode, noise = self.modes[name], self.noise_of(name)
        if (matrix := getattr(mode, f"{source}_map")) is not None:
            columns = len(matrix[0]) if matrix else 0
            where = ("modes", name, f"{source}_map")
            if not 0 < columns <= limits.CHANNELS:
                raise FieldError(where, f"needs from 1 to {limits.CHANNELS} columns")
            shapes.check_matrix(matrix, size, (columns, "noise source"), where)
            size = columns, f"column of the {source}_map of mode {name}"
        keys = f"{source}_std", f"{source}_bound"
        if all(getattr(noise, key) is None for key in keys):
            raise FieldError(("noise",), f"mode {name} needs {keys[0]} or {keys[1]}, one per {size[1]}")
        for key in keys:
            is_own = mode.noise is not None and getattr(mode.noise, key) is not None
            place: Place = ("modes", name, "noise", key) if is_own else ("noise", key)
            shapes.check_vector(getattr(noise, key), size, place)

    def _check_initial(self, initial: Initial) -> None:
        if initial.radius is not None and initial.state is None:
            raise FieldError(("initial",), "a radius needs the state at its centre")
        shapes.check_vector(initial.state, (len(self.states), "state"), ("initial", "state"))
        shapes.check_vector(initial.radius, (len(self.states), "state"), ("initial", "radius"))
        if initial.mode is not None:
            shapes.check_is_mode(initial.mode, self.modes, ("initial", "mode"))
