"""algebraic with `method: paper`."""

import math

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.papers.algebraic.common import AlgebraicCore
from modewatch_estimators.papers.algebraic.constants import (
    FEWEST_EACH_SIDE,
    LARGEST_MISFIT,
    MOST_HOLES,
    RESIDUAL_LIMIT,
    USUAL_INTEGRATIONS,
)
from modewatch_estimators.papers.algebraic.filters import Memory
from modewatch_estimators.papers.algebraic.instant import ExplicitInstant
from modewatch_estimators.papers.algebraic.pairs import Located, PairEstimators
from modewatch_estimators.papers.lookback.assumptions import listed, mode_pairs
from modewatch_estimators.papers.lookback.estimator import recall
from modewatch_estimators.papers.published import NEVER, refusal, require_time, unused_settings
from modewatch_schemas.state_space import StateSpaceModel


class PublishedAlgebraic(AlgebraicCore):
    """Section 3.3's estimators, one for each pair of modes, with Remark 2's further integrations.

    With the integrals N and D of `instant` over the latest T seconds, and the machine in mode i:

        D_ij = 0                            while mode i lasts
        D_ij = phi(t_c) gamma_c             after a switch to j at t_c, for the test function phi   (3.9)
        t_c  = N_ij . D_ij / D_ij . D_ij                                                            (3.12)

    So any D_ij that leaves zero is the alarm, and the one that is as (3.9) says names the mode. The paper is
    given the first mode. Here (3.6) tells it, and again after an alarm that no pair explains.
    """

    def design(self, model: StateSpaceModel) -> None:
        n, explicit = len(model.states), ExplicitInstant(self.system, self.structure, model.sample_period)
        self._require_the_papers_class(model, explicit)
        self.warnings = unused_settings(self.name, self.settings, "instant")
        default = min([self.default_window, *(2 * explicit.reach(*pair) for pair in mode_pairs(model))])
        # Odd, for Simpson's rule.
        self.window = count = self.samples_of("window", default, 2 * max(n + 2, FEWEST_EACH_SIDE)) | 1
        self.require_dwell(count + n + 1, "window")
        weights = self.integral_weights(2 * n * len(model.modes))
        A = [mode.A * model.sample_period for mode in self.structure.modes]
        integrations = (
            USUAL_INTEGRATIONS if self.settings.integrations is None else self.settings.integrations
        )
        self._pairs = [PairEstimators(A, i, each, count, integrations) for i, each in enumerate(weights)]
        self._to_state = self.structure.units.state[:, None] * weights[0].to_state
        # Half a window after an alarm, D has passed its peak.
        wait = count // 2
        self.design_filters(weights, np.array([each.detecting for each in self._pairs]), wait, count + wait)

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status, old = memory.status[0], int(memory.status[0]["mode"])
        is_lost = old == UNDECIDED or status["ready"] == NEVER
        first = index + 1 - (self.window if is_lost else len(memory.history))
        samples, found = _bridged(recall(memory.history, first, index)), None
        if samples is not None:
            found = self._identify(samples) if is_lost else self._pairs[old].locate(samples)
        if found is None:
            status["ready"], status["due"] = NEVER, index + self.filters.wait
            return None
        assert samples is not None
        switch = self._take_up(status, found.mode, first + found.instant, index, is_lost=is_lost)
        start = max(index + 1 - self.window, int(status["switched"]))
        self.fill_anew(memory, start, self._to_state @ samples[start - first, 1:], index, row, estimates)
        return None if found.mode == old else switch

    def _identify(self, window: Floats) -> Located | None:
        """The mode that holds throughout the window, if it clearly is one."""
        misfits = np.array([pairs.misfit(window) for pairs in self._pairs])
        least, second = np.sort(np.r_[misfits, np.inf])[:2]
        is_clear = second > RESIDUAL_LIMIT + len(self.model.states) ** 0.5 and least < LARGEST_MISFIT * second
        return Located(int(misfits.argmin()), 0.0) if is_clear else None

    def _take_up(self, status: Records, mode: int, began: float, index: int, *, is_lost: bool) -> Switch:
        alarm = int(status["detected"]) if status["detected"] >= 0 else math.ceil(began)
        status["mode"], status["switched"] = mode, math.ceil(began)
        status["detected"], status["due"] = -1, NEVER
        # One sample more for the error of N / D, or the end of this switch would pass for the next.
        status["ready"] = index if is_lost else status["switched"] + self.window
        switched = float(alarm) if is_lost else began
        return Switch(index, mode, switched, max(alarm, math.ceil(switched)), decided_by="paper")

    def _require_the_papers_class(self, model: StateSpaceModel, explicit: ExplicitInstant) -> None:
        require_time(self.name, model, "continuous")
        system, names = self.system, list(model.modes)
        if model.inputs or system.G.any() or system.D.any():
            raise refusal(self.name, "an autonomous system (2.1)", f"{model.name} has inputs or offsets")
        unmeasured = [
            name
            for i, name in enumerate(names)
            if not explicit.is_measured(i) or (system.C[i] != system.C[0]).any()
        ]
        if unmeasured:
            assumption = "that the whole state is measured, through one C (section 3.1)"
            raise refusal(self.name, assumption, f"that fails for {listed(unmeasured)}")
        if failing := [(i, j) for i, j in mode_pairs(model) if not explicit.differ_fully(i, j)]:
            pairs = listed([f"{names[i]} with {names[j]}" for i, j in failing])
            raise refusal(self.name, "that A_i - A_j has full rank (section 3.3)", f"that fails for {pairs}")


def _bridged(samples: Floats) -> Floats | None:
    """With straight lines across the holes, unless there are too many."""
    rows = np.arange(len(samples))
    for column in samples.T:
        if (holes := np.isnan(column)).mean() > MOST_HOLES:
            return None
        column[holes] = np.interp(rows[holes], rows[~holes], column[~holes])
    return samples
