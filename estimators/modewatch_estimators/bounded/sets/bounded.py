"""A model with bounded noise, prepared for the kernels."""

import numpy as np

from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.system import ModeArrays, dwell_samples, mode_arrays, sample_system
from modewatch_estimators.bounded.sets.constants import HUGE, LONGEST_PROBATION, ROUNDING, SHORTEST_PROBATION
from modewatch_estimators.bounded.sets.flows import Flow, Step, cell_count, discrete_step
from modewatch_estimators.bounded.sets.frames import reduction_frames
from modewatch_estimators.bounded.sets.tables import BOWS, END, REST, START, Limits, Sensors, Steps
from modewatch_estimators.bounded.sets.zonotopes import BOX, FIRST
from modewatch_schemas.errors import FieldError
from modewatch_schemas.state_space import Initial, StateSpaceModel


class BoundedModel:
    """What both estimators need of a model. It raises an AssumptionError in the name of `estimator`."""

    def __init__(self, model: StateSpaceModel, estimator: str) -> None:
        self._model, self._estimator = model, estimator
        self.modes = mode_arrays(model)
        self._require_bounds()
        sample_system(model)  # Refuses a model that overflows.
        self.steps = self._all_steps()
        self.structure = Structure(model)
        self.frames = reduction_frames(self.structure)
        self.sensors = Sensors(
            maps=np.array([np.column_stack([mode.C, mode.D, mode.output_offset]) for mode in self.modes]),
            bound=np.array([np.abs(sensor_noise(mode)).sum(axis=1) for mode in self.modes]),
        )
        self.same_sensors = all((array == array[0]).all() for array in self.sensors)
        self.limits = Limits(
            state=np.array(model.state_bound or [np.inf] * len(model.states), float),
            input=np.array(model.input_bound or [np.inf] * len(model.inputs), float),
        )
        initial = model.initial or Initial()
        self.initial = None if initial.radius is None else np.array([initial.state, initial.radius], float).T
        """The centre and the radius as two columns. A state without a radius is a guess, not a bound."""
        self.probation = int(np.clip(dwell_samples(model), SHORTEST_PROBATION, LONGEST_PROBATION))
        """How long the measurements must fit again before a contradiction is over."""

    def columns(self, order: int) -> int:
        """The columns of a zonotope with `order` generators, and room for one more from each output."""
        if order < (n := len(self._model.states)):
            place = ("estimators", self._estimator, "order")
            raise FieldError(place, f"is {order}, and must be at least the number of states, {n}")
        return FIRST + order + len(self._model.outputs)

    def hidden_modes(self) -> list[str]:
        """The modes whose outputs do not determine the state."""
        pairs = zip(self._model.modes, self.structure.modes, strict=True)
        return [name for name, mode in pairs if mode.lasting(mode.hidden).size]

    def _require_bounds(self) -> None:
        for key in ("process_bound", "sensor_bound"):
            if lacking := [mode.name for mode in self.modes if getattr(mode, key) is None]:
                raise AssumptionError(
                    f"{self._estimator} assumes bounded noise, and {self._model.name} gives no {key} for the "
                    f"modes {', '.join(lacking)}; a standard deviation is no bound, so add it under noise, "
                    "or use bank"
                )

    def _all_steps(self) -> list[Step]:
        model, modes = self._model, self.modes
        if model.time == "discrete":
            return [discrete_step(old, leaving=old is not new) for old in modes for new in modes]
        with np.errstate(all="ignore"):
            cells = cell_count(modes, model.sample_period)
            flows = [Flow(mode, model.sample_period, cells) for mode in modes]
            steps = [old.stay() if old is new else old.switch_to(new) for old in flows for new in flows]
        wild = [i for i, step in enumerate(steps) if not all((np.abs(part) < HUGE).all() for part in step)]
        if wild:
            names = dict.fromkeys(modes[j].name for j in divmod(wild[0], len(modes)))
            raise AssumptionError(
                f"{self._estimator} must bound what happens between samples, and the modes "
                f"{', '.join(names)} of {model.name} are too fast for that; remove the fastest states, "
                "or use bank"
            )
        return steps


def stack_steps(steps: list[Step]) -> Steps:
    """Stack the steps, each with an allowance for rounding."""
    maps = np.array([[step.start, step.end, *step.bows, step.rest] for step in steps])
    exact = np.array([np.array_equal(each[START], each[END]) and not each[BOWS:].any() for each in maps])
    maps[:, REST] += ROUNDING * np.abs(maps).sum(axis=1)
    sources = max(step.noise.shape[1] for step in steps)
    noise = np.array([np.pad(step.noise, ((0, 0), (FIRST, sources - step.noise.shape[1]))) for step in steps])
    noise[:, :, BOX] = ROUNDING * np.abs(noise).sum(axis=2)
    return Steps(maps, noise, exact)


def sensor_noise(mode: ModeArrays) -> Floats:
    """The generators of the set that v lies in."""
    assert mode.sensor_bound is not None
    return mode.sensor_map * mode.sensor_bound
