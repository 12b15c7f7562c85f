"""The default: the state that fits all samples best, weighted by the model's noise. It needs no gain."""

import numpy as np

from modewatch_estimators.analysis.scaled import scaled_system, square_root, whitening
from modewatch_estimators.analysis.units import Units
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.system import dwell_samples
from modewatch_estimators.papers.hybrid.constants import START_SPREAD
from modewatch_estimators.papers.hybrid.filtering import run_filter
from modewatch_estimators.papers.hybrid.tables import STATUS, Design, FilterMemory
from modewatch_schemas.state_space import Initial, StateSpaceModel


class LeastSquares:
    """A square-root Kalman filter that starts from no knowledge, and tracks which states are determined."""

    def __init__(self, model: StateSpaceModel, units: Units) -> None:
        n, m, p = len(model.states), len(model.inputs), len(model.outputs)
        system = scaled_system(model, units)
        whiten = whitening(system.R)
        self._initial = model.initial or Initial()
        self._work_shape = (n + 2, 2 * n + m + 1)
        self._design = Design(
            step=_side_by_side(system.F, system.G, system.state_offset[..., None]),
            jump=_side_by_side(system.jump, system.jump_input, np.zeros((len(model.modes), n, 1))),
            output=whiten @ _side_by_side(system.C, system.D, system.output_offset[..., None]),
            whiten=np.ascontiguousarray(whiten / units.output),
            noise=square_root(system.Q),
            unit=np.ascontiguousarray(units.state),
            input_bound=np.array(model.input_bound or [np.inf] * m, np.float64),
            dwell=dwell_samples(model),
            continuous=model.time == "continuous",
        )
        self.layout = Layout(
            FilterMemory,
            point=(n + m + 1,),
            covariance_root=(n, n),
            diffuse_root=(n, n),
            missing=(np.int64, (m,)),
            outliers=(np.int64, (p,)),
            status=(STATUS, (1,)),
        )

    def reset(self, memory: FilterMemory, *, use_initial: bool) -> None:
        initial, unit = self._initial if use_initial else Initial(), self._design.unit
        memory.point[: len(unit)], memory.point[-1] = (initial.state or 0.0) / unit, 1.0
        memory.status["mode"], memory.status["start_spread"] = -1, START_SPREAD
        if initial.radius is None:
            memory.covariance_root[:] = memory.diffuse_root[:] = START_SPREAD * np.eye(len(unit))
            memory.status["guessing"] = True
        else:
            memory.covariance_root[:] = np.diag(initial.radius / unit / 3**0.5)

    def advance(self, memory: FilterMemory, block: Block, estimates: Estimates) -> None:
        run_filter(self._design, memory, block, estimates, np.empty(self._work_shape))


def _side_by_side(*stacks: Floats) -> Floats:
    return np.ascontiguousarray(np.concatenate(stacks, axis=2))
