"""The estimator `zonotope`."""

from typing import Annotated, Literal

import msgspec
import numpy as np

from modewatch_estimators.base.findings import Contradiction, Finding
from modewatch_estimators.base.interface import AssumptionError, Block, Estimates, Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.system import allowed_switches, mode_arrays
from modewatch_estimators.bounded.sets.bounded import BoundedModel, stack_steps
from modewatch_estimators.bounded.sets.constants import SHORTEST_PROBATION
from modewatch_estimators.bounded.sets.tables import new_scratch
from modewatch_estimators.bounded.sets.zonotopes import FIRST, release_box
from modewatch_estimators.papers.lookback.assumptions import listed
from modewatch_estimators.papers.published import refusal
from modewatch_estimators.papers.zonotope.constants import FADING_ORDER, GENERATORS_PER_STATE, MOST_GENERATORS
from modewatch_estimators.papers.zonotope.feedback import design_gains, steps_with_feedback
from modewatch_estimators.papers.zonotope.kernel import STATUS, Design, Memory, start_afresh, take_samples
from modewatch_schemas.errors import FieldError
from modewatch_schemas.fields import Section
from modewatch_schemas.state_space import StateSpaceModel


class ZonotopeSettings(Section, frozen=True, kw_only=True):
    method: Literal["paper"] | None = None
    """The paper's gain and its reduction, whatever `gain` says."""
    gain: Literal["kalman", "lmi"] = "kalman"
    order: Annotated[int, msgspec.Meta(ge=1, le=MOST_GENERATORS)] | None = None
    """The most generators in the zonotope."""
    decay: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None = None
    """The paper's lambda, for `gain: lmi`. By default the best is searched for."""


class Zonotope(Estimator[Memory]):
    """Carries one zonotope that holds the state along the modes that it is given.

    W. Zhang, Z. Wang, T. Raïssi, T. N. Dinh and G. M. Dimirovski, "Zonotope-based interval estimation for
    discrete-time linear switched systems", IFAC World Congress, 2020. The state lies in {c + H b: |b| <= 1},
    so within c +- |H| 1. With W and V the generators of the two noises, and L from the LMIs of (26):

        c <- F c + G u + L (y - C c),   H <- [(F - L C) H, W, -L V]     (10), (30)

    By default a zonotopic Kalman gain K takes the current sample instead, an output h x at a time:

        c <- c + K (y - h c),           H <- [(I - K h) H, K r]         for |y - h x| <= r

    For n states, m inputs and p outputs, u is (samples, m), y (samples, p), the modes (samples,), the state
    and its interval (samples, n), H (n, up to order), and L (modes, n, p).
    """

    name = "zonotope"
    settings_type = ZonotopeSettings
    interval = "guaranteed"
    needs_mode = True
    reports = frozenset({"out_of_bounds"})

    def __init__(self, model: StateSpaceModel, settings: ZonotopeSettings) -> None:
        super().__init__(model, settings)
        fixed_gain, n = settings.gain == "lmi" or bool(settings.method), len(model.states)
        if settings.method:
            _require_the_papers_class(model)
        if settings.decay is not None and not fixed_gain:
            raise FieldError(
                ("estimators", self.name, "decay"), "needs gain: lmi; set that, or leave this out"
            )
        bounded = BoundedModel(model, self.name)
        _require_a_start(model, bounded)
        self._initial = bounded.initial
        steps, order = bounded.steps, GENERATORS_PER_STATE * n
        if fixed_gain:
            solution = design_gains(bounded, settings.decay)
            steps = steps_with_feedback(bounded, solution.gains)
            # A fixed gain cannot answer a reduction, so what one adds must fade before it is reduced again.
            per_step = max(step.noise.shape[1] for step in steps)
            order = max(order, int(FADING_ORDER * (n * per_step / solution.decay) ** 0.5))
        order = settings.order or min(order, MOST_GENERATORS)
        self._columns = bounded.columns(order)
        if settings.method:
            # The paper reduces before a step, so there must be room for all that one can add.
            self._columns += max(step.noise.shape[1] for step in steps) + 2 * len(model.inputs) + n + 1
        self._design = Design(
            steps=stack_steps(steps),
            sensors=bounded.sensors,
            frames=bounded.frames,
            limits=bounded.limits,
            allowed=allowed_switches(model),
            fixed_gain=fixed_gain,
            boxed_order=order if settings.method else 0,
            same_sensors=bounded.same_sensors,
            probation=bounded.probation,
            recovery=SHORTEST_PROBATION,
        )
        self.layout = Layout(
            Memory,
            zonotope=(n, self._columns),
            lines=(n, n),
            last_u=(len(model.inputs),),
            last_y=(len(model.outputs),),
            status=(STATUS, (1,)),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        start_afresh(memory, self._design.limits.state)
        if use_initial and self._initial is not None:
            memory.zonotope[:, :FIRST] = self._initial
            memory.status["end"], memory.status["free"] = release_box(memory.zonotope, FIRST), 0

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        scratch = new_scratch(self._design.steps, self._columns)
        outside = np.empty(block.y.shape[1], np.bool_)
        findings: list[Finding] = []
        row = 0
        while row < len(block.y):
            row, contradicted = take_samples(self._design, memory, block, row, estimates, outside, scratch)
            if contradicted:
                findings.append(Contradiction(block.first + row - 1, tuple(np.flatnonzero(outside).tolist())))
        return findings


def _require_the_papers_class(model: StateSpaceModel) -> None:
    if model.time != "discrete":
        raise refusal("zonotope", "discrete time", f"{model.name} is continuous", "give a discrete model")
    if jumping := [mode.name for mode in mode_arrays(model) if mode.jumps]:
        raise refusal("zonotope", "that the state does not jump", f"it does on leaving {listed(jumping)}")


def _require_a_start(model: StateSpaceModel, bounded: BoundedModel) -> None:
    """An unbounded set can be carried across a switch on a sample, but not across one between samples."""
    if model.state_bound or bounded.initial is not None:
        return
    if model.time == "discrete":
        is_hopeless = all(space.size for space in bounded.structure.never_determined())
    else:
        is_hopeless = len(bounded.hidden_modes()) == len(model.modes)
    if is_hopeless:
        raise AssumptionError(
            f"zonotope needs a bound on the state to start from, and the outputs of {model.name} give none "
            f"in the modes {', '.join(model.modes)}; add state_bound or a radius under initial, or use bank"
        )
