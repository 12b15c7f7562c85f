"""`bank` for a learned model."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints, Records
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Finding, Switch
from modewatch_estimators.base.interface import Block, Estimates, Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.sensor_health import HEALTH, reset_health
from modewatch_estimators.learned.bank.contest import DECISION_STATUS, Contest, Decisions
from modewatch_estimators.learned.bank.decision import decide
from modewatch_estimators.learned.bank.history import HISTORY_STATUS, History, reset_history
from modewatch_estimators.learned.bank.levels import level_scores, levels_of
from modewatch_estimators.learned.bank.outputs import estimate_outputs
from modewatch_estimators.learned.bank.prediction import predict
from modewatch_estimators.learned.bank.regressions import regressions_of
from modewatch_estimators.learned.bank.rules import Settings, empirical_of, evidence_worth, rules_of
from modewatch_estimators.learned.bank.screening import screen
from modewatch_schemas.learned import LearnedModel

_CELLS_AT_ONCE = 200_000
_EVIDENCE_SHARE = 0.25


class Memory(NamedTuple):
    """The fields of a History, those of a Contest, and the health of each channel."""

    history_status: Records
    past: Floats
    doubt: Floats
    suspect: Floats
    unsettled: Ints
    recent: Floats
    lead: Floats
    noise: Floats
    places: Floats
    contest_status: Records
    score: Floats
    start: Ints
    blame: Floats
    averages: Floats
    misfit: Floats
    health: Records

    @property
    def history(self) -> History:
        return History(*self[:9])

    @property
    def contest(self) -> Contest:
        return Contest(*self[9:15])


class LearnedBank(Estimator[Memory]):
    """One autoregression per mode, and thresholds that were measured on held-out samples."""

    name = "bank"
    settings_type = Settings
    interval = "statistical"

    def __init__(self, model: LearnedModel, settings: Settings) -> None:
        super().__init__(model, settings)
        self._regressions, self._levels = regressions_of(model), levels_of(model)
        self._rules = rules_of(model, self._regressions, settings)
        self._worth = evidence_worth(model, self._regressions)
        self._repeat_limit = np.array(empirical_of(model, self._regressions).repeat_limit, np.int64)
        first_rule = model.level_rules[0].channels if model.level_rules else []
        self._level_outputs = tuple(model.outputs.index(name) for name in first_rule if name in model.outputs)
        modes, p, n = self._regressions.weights.shape
        channels = len(model.inputs) + p
        self._rows_at_once = max(_CELLS_AT_ONCE // (modes * p), 1)
        self.layout = Layout(
            Memory,
            history_status=(HISTORY_STATUS, (1,)),
            past=(modes, n),
            doubt=(n,),
            suspect=(p,),
            unsettled=(np.int64, (p,)),
            recent=(modes,),
            lead=(modes,),
            noise=(modes,),
            places=(channels,),
            contest_status=(DECISION_STATUS, (1,)),
            score=(modes,),
            start=(np.int64, (modes,)),
            blame=(modes, p),
            averages=(modes, 2, p),
            misfit=(modes,),
            health=(HEALTH, (channels,)),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        reset_history(self._regressions, memory.history)
        reset_health(memory.health)
        memory.contest_status["mode"] = UNDECIDED

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        findings: list[Finding] = []
        for row in range(0, len(block.y), self._rows_at_once):
            u, y = block.u[row : row + self._rows_at_once], block.y[row : row + self._rows_at_once]
            y, faults = screen(self._regressions, self._repeat_limit, memory.health, block.first + row, u, y)
            seen = predict(self._regressions, memory.history, u, y)
            levels = level_scores(self._levels, self._regressions, memory.places, u, y, seen)
            decisions = decide(self._rules, memory.contest, block.first + row, y, seen, levels)
            estimate_outputs(self._regressions, y, seen, decisions, row, estimates)
            named = decisions.named.nonzero()[0].tolist()
            switches = [self._switch(decisions, k, block.first + row + k) for k in named]
            findings += sorted([*faults, *switches], key=lambda finding: finding.index)
        return findings

    def _switch(self, decisions: Decisions, k: int, index: int) -> Switch:
        mode, (switched, detected, lead) = int(decisions.mode[k]), decisions.switches[k].item()
        blame = decisions.blame[k]
        strongest = np.argsort(-blame, kind="stable").tolist()
        if mode == UNKNOWN:
            return Switch(index, mode, switched, detected, None, tuple(c for c in strongest if blame[c] >= 1))
        if self._rules.dynamics_weight:
            evidence = tuple(c for c in strongest if blame[c] > max(_EVIDENCE_SHARE * blame.max(), 0))
        else:
            evidence = self._level_outputs
        confidence = float(1 / (1 + np.exp(-self._worth * lead)))
        return Switch(index, mode, switched, detected, confidence, evidence or None)
