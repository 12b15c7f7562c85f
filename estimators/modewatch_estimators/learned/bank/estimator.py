"""`bank` for a learned model of format 1."""

from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Records
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Finding, Switch
from modewatch_estimators.base.interface import Block, Estimates, Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.sensor_health import HEALTH, reset_health
from modewatch_estimators.learned.bank.arx import arx_of
from modewatch_estimators.learned.bank.classifier import classifier_of, classify
from modewatch_estimators.learned.bank.constants import ABSURD_WIDTHS, EVIDENCE_SHARE
from modewatch_estimators.learned.bank.cusum import decide
from modewatch_estimators.learned.bank.cusum_state import Cusum, Decisions, cusum_fields
from modewatch_estimators.learned.bank.history import History, history_fields, reset_history
from modewatch_estimators.learned.bank.outputs import estimate_outputs
from modewatch_estimators.learned.bank.prediction import predict
from modewatch_estimators.learned.bank.rules import Settings, empirical_of, evidence_worth, rules_of
from modewatch_estimators.learned.bank.screening import screen, screen_of
from modewatch_schemas.learned import LearnedModel

_CELLS_AT_ONCE = 200_000


class Memory(NamedTuple):
    history: History
    cusum: Cusum
    health: Records

    @classmethod
    def of(cls, health: Records, **arrays: Any) -> "Memory":
        parts, split = list(arrays.values()), len(History._fields)
        return cls(History(*parts[:split]), Cusum(*parts[split:]), health)


class LearnedBank(Estimator[Memory]):
    """One ARX model per mode and a classifier, under a CUSUM whose thresholds were measured.

    With m inputs u, p outputs y and M modes, mode j predicts

        y[k] = offset[j] + weights[j] @ (y[k-1], ..., y[k-order], u[k], u[k-1], ...) + e[k]

    where `offset` is (M, p), `weights` is (M, p, regressors), and e is Student's t with a (p, p) covariance.
    The evidence l[k, j] is `dynamics_weight` times that log-likelihood plus the classifier's score, capped.
    Each challenger j of the present mode i keeps the CUSUM

        score[j] = max(0, score[j] + l[k, j] - l[k, i])

    and is named once that passes `threshold`. Exponential moving averages of the residuals and of their
    sizes, (M, 2, p), give `unknown` when they stay past their limits.

    The CUSUM is that of E. S. Page, "Continuous inspection schemes", Biometrika 41, 1954.
    """

    name = "bank"
    settings_type = Settings
    interval = "statistical"
    reports = frozenset({"mode_change", "unknown", "sensor_fault"})
    tuning = ("false_events_per_day",)

    def __init__(self, model: LearnedModel, settings: Settings) -> None:
        super().__init__(model, settings)
        self._arx, self._classifier = arx_of(model), classifier_of(model)
        self._rules = rules_of(model, self._arx, settings)
        self._worth = evidence_worth(model, self._arx)
        self._screen = screen_of(self._arx, empirical_of(model, self._arx).repeat_limit, ABSURD_WIDTHS)
        first_rule = model.level_rules[0].channels if model.level_rules else []
        self._level_outputs = tuple(model.outputs.index(name) for name in first_rule if name in model.outputs)
        modes, p, _ = self._arx.weights.shape
        channels = len(model.inputs) + p
        self._rows_at_once = max(_CELLS_AT_ONCE // (modes * p), 1)
        self.layout = Layout(
            Memory.of, **history_fields(self._arx), **cusum_fields(modes, p), health=(HEALTH, (channels,))
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        reset_history(self._arx, memory.history)
        reset_health(memory.health)
        memory.cusum.status["mode"] = UNDECIDED

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        findings: list[Finding] = []
        for row in range(0, len(block.y), self._rows_at_once):
            u, y = block.u[row : row + self._rows_at_once], block.y[row : row + self._rows_at_once]
            y, faults = screen(self._screen, memory.health, block.first + row, u, y)
            seen = predict(self._arx, memory.history, u, y)
            class_scores = classify(self._classifier, self._arx, memory.history.places, u, y, seen)
            decisions = decide(self._rules, memory.cusum, block.first + row, y, seen, class_scores)
            estimate_outputs(self._arx, y, seen, decisions.mode, decisions.named, row, estimates)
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
            evidence = tuple(c for c in strongest if blame[c] > max(EVIDENCE_SHARE * blame.max(), 0))
        else:
            evidence = self._level_outputs
        confidence = float(1 / (1 + np.exp(-self._worth * lead)))
        return Switch(index, mode, switched, detected, confidence, evidence or None)
