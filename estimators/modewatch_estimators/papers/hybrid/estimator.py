"""The estimator `hybrid`."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.analysis.subspaces import involved
from modewatch_estimators.base.findings import UNDECIDED, Finding
from modewatch_estimators.base.interface import AssumptionError, Block, Estimates, Estimator
from modewatch_estimators.base.state import State, renamed
from modewatch_estimators.papers.hybrid.constants import MOST_SWITCHES, USUAL_CONTRACTION
from modewatch_estimators.papers.hybrid.fixed_gain import FixedGain
from modewatch_estimators.papers.hybrid.interval_gains import IntervalGains
from modewatch_estimators.papers.hybrid.least_squares import LeastSquares
from modewatch_estimators.papers.hybrid.observer import HybridObserver
from modewatch_estimators.papers.published import refuse_settings_of_the_paper, require_time
from modewatch_schemas.errors import FieldError
from modewatch_schemas.fields import Positive, Section
from modewatch_schemas.state_space import StateSpaceModel

_RENAMED_IN_VERSION_2 = {
    "spread": "covariance_root",
    "guess": "diffuse_root",
    "strikes": "outliers",
    "seen": "partial_errors",
}


class HybridSettings(Section, frozen=True, kw_only=True):
    method: Literal["paper"] | None = None
    contraction: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None = None
    """With `method: paper` and no gain: the paper's c, times N + 1."""
    gain: Positive | None = None
    """The gain of the paper's partial observers, per second. Without one, least squares takes their place."""
    switches: Annotated[int, msgspec.Meta(ge=0, le=MOST_SWITCHES)] | None = None
    """The paper's N: with a gain, each correction looks back across this many switches."""


class Hybrid(Estimator[Any]):
    """Carries what each mode shows of the state through the jumps, until the whole state is determined.

    A. Tanwani, H. Shim and D. Liberzon, "Observability implies observer design for switched linear systems",
    HSCC 2011. With Z a basis of what the mode shows, S = Z'AZ, R = CZ, and E and F its jump:

        xh' = A xh + B u                                   (14a)
        zh' = S zh + L (yh - y - R zh),  zh = 0 at first   (17)
        xh <- E (xh - xi) + F u,  at a switch              (14b)

    xi is the error that agrees with the last N + 1 values of zh, as in (21). With `method: paper` each
    interval's L meets (23). Without that or a gain, a square-root Kalman filter with a diffuse start does the
    same job. For n states, m inputs and p outputs, u is (samples, m), y (samples, p), the modes (samples,),
    and the state and its interval (samples, n).
    """

    name = "hybrid"
    settings_type = HybridSettings
    interval = "statistical"
    needs_mode = True
    reports = frozenset()
    state_version = 2

    def __init__(self, model: StateSpaceModel, settings: HybridSettings) -> None:
        super().__init__(model, settings)
        structure = Structure(model)
        _require_determinable(model, structure)
        self._method: LeastSquares | HybridObserver
        if settings.method:
            require_time(self.name, model, "continuous")
        else:
            refuse_settings_of_the_paper(self.name, settings, "contraction")
        if settings.gain is not None:
            if settings.contraction:
                raise FieldError(("estimators", "hybrid", "contraction"), "chooses the gains; leave out gain")
            self._method = FixedGain(model, structure, settings.gain, settings.switches)
        elif settings.method:
            contraction = settings.contraction or USUAL_CONTRACTION
            self._method = IntervalGains(model, structure, contraction, settings.switches)
        elif settings.switches is not None:
            raise FieldError(
                ("estimators", "hybrid", "switches"),
                "needs a gain or method: paper; set one, or leave this out",
            )
        else:
            self._method = LeastSquares(model, structure.units)
        if isinstance(self._method, HybridObserver):
            self.interval = "none"  # type: ignore[misc, assignment]
        self.layout = self._method.layout

    def reset(self, memory: Any, *, use_initial: bool) -> None:
        self._method.reset(memory, use_initial=use_initial)

    def migrate(self, version: int, state: State) -> State:
        return renamed(state, _RENAMED_IN_VERSION_2)

    def advance(self, memory: Any, block: Block, estimates: Estimates) -> list[Finding]:
        estimates.mode[:] = np.where(block.modes < 0, UNDECIDED, block.modes)
        self._method.advance(memory, block, estimates)
        return []


def _require_determinable(model: StateSpaceModel, structure: Structure) -> None:
    spaces = structure.never_determined()
    if all(space.size for space in spaces):
        states = ", ".join(model.states[i] for i in involved(np.hstack(spaces)))
        raise AssumptionError(
            f"hybrid needs a state that some switching determines, and in {model.name} no sequence of the "
            f"modes {', '.join(model.modes)} determines {states}; add a sensor, or use bank for the rest"
        )
