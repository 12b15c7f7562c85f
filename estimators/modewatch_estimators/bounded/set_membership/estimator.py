"""The estimator `set-membership`."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Contradiction, Finding, Switch
from modewatch_estimators.base.interface import AssumptionError, Block, Estimates, Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.system import allowed_switches, dwell_samples
from modewatch_estimators.bounded.set_membership.constants import (
    ENOUGH_GENERATORS,
    FEWEST_GENERATORS_PER_STATE,
    FEWEST_HYPOTHESES,
    GENERATORS_PER_STATE,
    MOST_GENERATORS,
    MOST_HYPOTHESES,
    MOST_NUMBERS,
    SPAN,
    USUAL_HYPOTHESES,
)
from modewatch_estimators.bounded.set_membership.fallback import WithFallback
from modewatch_estimators.bounded.set_membership.kernel import CONTRADICTED, NAMED, take_samples
from modewatch_estimators.bounded.set_membership.memory import HYPOTHESIS, SETTLED, STATUS, Design, Memory
from modewatch_estimators.bounded.set_membership.scouts import start_afresh
from modewatch_estimators.bounded.sets.bounded import BoundedModel, stack_steps
from modewatch_estimators.bounded.sets.tables import new_scratch
from modewatch_estimators.bounded.sets.zonotopes import FIRST, GONE, release_box
from modewatch_schemas.fields import Section
from modewatch_schemas.state_space import StateSpaceModel


class SetMembershipSettings(Section, frozen=True, kw_only=True):
    fallback: Literal["bank"] | None = None
    """Who names the modes that cannot be proven."""
    order: Annotated[int, msgspec.Meta(ge=1, le=MOST_GENERATORS)] | None = None
    """The most generators in a zonotope."""
    hypotheses: Annotated[int, msgspec.Meta(ge=FEWEST_HYPOTHESES, le=MOST_HYPOTHESES)] | None = None
    """The most hypotheses for each mode."""


class _JointSettings(SetMembershipSettings, frozen=True, kw_only=True):
    of_fallback: dict[str, Any]
    """Those that give its arrays their meaning, so that a change of them restarts the observer."""


class SetMembership(Estimator[Memory]):
    """Keeps a zonotope for every history of modes that the measurements have not ruled out.

    The method is our own, on the sets of Zhang, Wang, Raïssi, Dinh and Dimirovski (2020): see `Zonotope`.
    A hypothesis is a mode j, the samples between which it began, and a set {c + H b: |b| <= 1}. Each sample:

        branch    one that may have lasted min_dwell gives a child to each mode that may follow
        predict   c <- F_j c + G_j u,  H <- [F_j H, W_j]
        refute    if |y - h c| > |h H| 1 + r for an output with |y - h x| <= r; or else correct as `Zonotope`
        merge     those of one mode that may all have lasted min_dwell

    Each step only encloses, so the true history is never lost. For n states, m inputs and p outputs, u is
    (samples, m), y (samples, p), the interval (samples, n), and the possible modes (samples, modes).
    """

    name = "set-membership"
    settings_type = SetMembershipSettings
    interval = "guaranteed"
    proves_modes = True
    reports = frozenset({"mode_change", "unknown", "out_of_bounds"})

    @classmethod
    def variant(cls, settings: SetMembershipSettings) -> type[Estimator[Any]]:
        return SetMembershipWithFallback if settings.fallback else cls

    def __init__(self, model: StateSpaceModel, settings: SetMembershipSettings) -> None:
        super().__init__(model, settings)
        bounded, n, modes = BoundedModel(model, self.name), len(model.states), len(model.modes)
        dwell = dwell_samples(model) if modes > 1 else 10**15
        _require_dwell(model)
        _require_a_start(model, bounded, dwell)
        # Within a span a hypothesis does not know its mode, so the modes must measure alike and not jump.
        can_share = bounded.same_sensors and not any(mode.jumps for mode in bounded.modes)
        self._design = Design(
            steps=stack_steps(bounded.steps),
            sensors=bounded.sensors,
            frames=bounded.frames,
            limits=bounded.limits,
            allowed=allowed_switches(model),
            dwell=dwell,
            span=min(SPAN, dwell) if can_share else 1,
            probation=bounded.probation,
        )
        self._initial = bounded.initial
        self._first_mode = model.initial.mode if model.initial else None
        slots, order = _sizes(model, settings)
        self._columns = bounded.columns(order)
        self.layout = Layout(
            Memory,
            sets=(modes, slots, n, self._columns),
            hypotheses=(HYPOTHESIS, (modes, slots)),
            lines=(modes, n, n),
            last_u=(len(model.inputs),),
            status=(STATUS, (1,)),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        status, first = memory.status, memory.hypotheses[:, 0]
        status["named"], status["believed"], status["refuted_at"] = UNDECIDED, UNDECIDED, -1
        start_afresh(memory, self._design.limits.state, 0)
        if use_initial and self._initial is not None:
            status["scouting"], first["role"], first["free"] = 0, SETTLED, 0
            memory.sets[:, 0, :, :FIRST] = self._initial
            first["end"] = [release_box(zonotope, FIRST) for zonotope in memory.sets[:, 0]]
        if use_initial and self._first_mode is not None:
            first["end"][[name != self._first_mode for name in self.model.modes]] = GONE

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        scratch = new_scratch(self._design.steps, self._columns)
        outside = np.empty(block.y.shape[1], np.bool_)
        findings: list[Finding] = []
        row = 0
        while row < len(block.y):
            row, found = take_samples(self._design, memory, block, row, estimates, outside, scratch)
            index = block.first + row - 1
            if found == NAMED:
                findings.append(_named_switch(memory, index, is_alone=estimates.possible[row - 1].sum() == 1))
            elif found == CONTRADICTED:
                outputs = tuple(np.flatnonzero(outside).tolist())
                findings += [
                    Contradiction(index, outputs),
                    Switch(index, UNKNOWN, index, index, evidence=outputs),
                ]
        return findings


class SetMembershipWithFallback(WithFallback):
    name = SetMembership.name
    settings_type = SetMembershipSettings

    def __init__(self, model: StateSpaceModel, settings: SetMembershipSettings) -> None:
        assert settings.fallback is not None
        fallback = create_estimator(model, settings.fallback)
        super().__init__(SetMembership(model, settings), fallback)
        stated = msgspec.to_builtins(fallback.settings)
        structural = {key: value for key, value in stated.items() if key not in fallback.tuning}
        self.settings = _JointSettings(**msgspec.structs.asdict(settings), of_fallback=structural)


def _named_switch(memory: Memory, index: int, *, is_alone: bool) -> Switch:
    """While other modes are possible too, the one that is named may have ended just now."""
    status = memory.status[0]
    earliest, latest = float(status["switch_from"]), float(status["switch_to"])
    mode, detected = int(status["named"]), int(status["detected"])
    if latest < 0:
        return Switch(index, mode, earliest, detected, guaranteed=bool(is_alone))
    return Switch(index, mode, (earliest + latest) / 2, detected, guaranteed=True, between=(earliest, latest))


def _sizes(model: StateSpaceModel, settings: SetMembershipSettings) -> tuple[int, int]:
    """The hypotheses for each mode, and the generators of each. A large model first gives up generators."""
    n, spare = len(model.states), FIRST + len(model.outputs)
    columns = MOST_NUMBERS // (len(model.modes) * n) - n
    fewest = settings.order or FEWEST_GENERATORS_PER_STATE * n
    slots = settings.hypotheses or int(
        np.clip(columns // (fewest + spare), FEWEST_HYPOTHESES, USUAL_HYPOTHESES)
    )
    wanted = min(GENERATORS_PER_STATE * n, max(ENOUGH_GENERATORS, 2 * fewest))
    return slots, settings.order or int(np.clip(columns // slots - spare, n, wanted))


def _require_dwell(model: StateSpaceModel) -> None:
    if model.time == "continuous" and len(model.modes) > 1 and (model.min_dwell or 0) < model.sample_period:
        raise AssumptionError(
            f"set-membership assumes that each of the modes {', '.join(model.modes)} lasts at least one "
            f"sample period; give {model.name} a min_dwell that says so, or use bank"
        )


def _require_a_start(model: StateSpaceModel, bounded: BoundedModel, dwell: int) -> None:
    """With no bound to start from, each mode's outputs must give one, twice over within a dwell."""
    if model.state_bound or bounded.initial is not None:
        return
    unseen = [len(mode.A) - np.linalg.matrix_rank(mode.C) for mode in bounded.structure.modes]
    slow = [name for name, steps in zip(model.modes, unseen, strict=True) if 2 * steps + 1 > dwell]
    if lacking := bounded.hidden_modes() or slow:
        raise AssumptionError(
            f"set-membership needs a bound on the state to start from, and within min_dwell the outputs of "
            f"{model.name} give none in the modes {', '.join(lacking)}; add state_bound or a radius under "
            "initial, or use bank"
        )
