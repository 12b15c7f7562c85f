"""Run an asset's second opinions beside its live observer, and find where they disagree with it."""

import logging
from dataclasses import dataclass
from itertools import pairwise

import msgspec
import numpy as np

from modewatch.core.monitor.legacy import Legacy, Predecessor, Standing
from modewatch.core.monitor.second_opinions import Candidate, Opinion, SecondOpinions, status_verdicts
from modewatch.core.stored import Count, Time
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Observer
from modewatch_schemas.event import OpinionSource

_log = logging.getLogger(__name__)

_REST_AFTER_FAILURE = 10_000
"""Samples for which a candidate that raised is left alone."""


@dataclass(frozen=True, slots=True)
class Dissent:
    """A disagreement has outlasted the grace at sample `index`, or it ended at `until`."""

    index: int
    source: OpinionSource
    mode: str
    other: str
    since: float
    until: float | None = None


class Comparison(msgspec.Struct, omit_defaults=True):
    """The live mode against one source. It counts the samples at which both had a verdict."""

    compared: Count = 0
    disagreed: Count = 0
    """Those in disagreements that outlasted the grace."""
    pair: tuple[str, str] | None = None
    since: Time = 0.0
    length: Count = 0
    """These three tell of the present disagreement."""
    is_told: bool = False


class StoredShadow(msgspec.Struct, omit_defaults=True):
    comparisons: dict[OpinionSource, Comparison] = msgspec.field(default_factory=dict)
    structure: str = ""
    observer: bytes | None = None
    has_skipped: bool = False
    resting: Count = 0
    standing: Standing = msgspec.field(default_factory=Standing)


class Shadow:
    """Nothing in it raises an alarm, and no fault of the candidate gets out."""

    __slots__ = ("_has_skipped", "_observer", "_opinions", "_resting", "_standing", "comparisons")

    def __init__(
        self, opinions: SecondOpinions, stored: StoredShadow | None, predecessor: Predecessor | None = None
    ):
        stored, candidate = stored or StoredShadow(), opinions.candidate
        self._opinions, self.comparisons = opinions, stored.comparisons
        self._has_skipped, self._resting, self._standing = stored.has_skipped, stored.resting, Standing()
        self._observer: Observer | None = None
        if candidate is None or candidate.structure != stored.structure:
            self._resting, stored = 0, StoredShadow()
            if comparison := self.comparisons.get("candidate"):
                comparison.compared = comparison.disagreed = 0
        elif stored.observer is None:
            predecessor = None
        if candidate is None:
            return
        try:
            if stored.observer is not None:
                self._observer, self._standing = candidate.estimator.restore(stored.observer), stored.standing
            elif predecessor and (legacy := predecessor.legacy_for(candidate.estimator, candidate.structure)):
                self._observer = candidate.estimator.start(use_initial=False, calibration=legacy.calibration)
                self._standing = legacy.standing
        except Exception as error:
            _log.warning("the candidate %s cannot resume, and starts afresh: %r", candidate.model_id, error)

    @property
    def stored(self) -> StoredShadow:
        candidate, observer = self._opinions.candidate, self._observer
        structure, state = candidate.structure if candidate else "", observer.snapshot() if observer else None
        return StoredShadow(
            self.comparisons, structure, state, self._has_skipped, self._resting, self._standing
        )

    def legacy_for(self, structure: str) -> Legacy | None:
        """For a candidate that goes live."""
        candidate, observer = self._opinions.candidate, self._observer
        if candidate and observer and candidate.structure == structure:
            return Legacy(observer.calibration(), self._standing)
        return None

    def end_dissents(self, after: SecondOpinions | None, index: int, time: float) -> list[Dissent]:
        """End the disagreements with each source that is about to go, since nothing else would."""
        own, heir = self._opinions.candidate, after.candidate if after else None
        stays = {
            "candidate": own and heir and own.structure == heir.structure,
            "status": after and after.status,
        }
        dissents = []
        for source in [source for source in self.comparisons if not stays[source]]:
            state = self.comparisons.pop(source)
            if state.pair is not None and state.is_told:
                dissents.append(Dissent(index, source, *state.pair, state.since, max(time, state.since)))
        return dissents

    def start_afresh(self, *, keep_calibration: bool) -> None:
        self._has_skipped = True
        if not keep_calibration:
            self._observer, self._standing = None, Standing()

    def advance(self, live: Ints, selected: Floats, first: int, times: Floats) -> list[Dissent]:
        """`live` is the live observer's mode at each sample from index `first`."""
        opinions, dissents = self._opinions, []
        block = _Block(live, opinions.modes, first, times, opinions.grace)
        if opinions.candidate is not None:
            verdicts = self._run(opinions.candidate, selected)
            dissents += self._compare("candidate", opinions.candidate, verdicts, block)
        if opinions.status is not None:
            dissents += self._compare("status", opinions.status, status_verdicts(selected), block)
        return dissents

    def _run(self, candidate: Candidate, selected: Floats) -> Ints:
        estimator, verdicts = candidate.estimator, np.full(len(selected), UNDECIDED)
        skipped = min(self._resting, len(selected))
        self._resting -= skipped
        with candidate.turn() as may_run:
            if not may_run or skipped == len(selected):
                self._has_skipped = True
                return verdicts
            try:
                if self._observer is None or self._has_skipped:
                    calibration = self._observer.calibration() if self._observer else None
                    self._observer = estimator.start(use_initial=False, calibration=calibration)
                    self._has_skipped = False
                u, y = np.hsplit(selected[skipped:, :-1], [len(estimator.model.inputs)])
                findings, estimates = self._observer.process(u, y)
                verdicts[skipped:] = estimates.mode
                self._standing.take(findings)
            except Exception:
                _log.exception("the candidate %s failed, and rests", candidate.model_id)
                self._observer, self._standing, self._resting = None, Standing(), _REST_AFTER_FAILURE
        return verdicts

    def _compare(
        self, source: OpinionSource, opinion: Opinion, verdicts: Ints, block: "_Block"
    ) -> list[Dissent]:
        """Samples without both verdicts neither begin nor end a disagreement."""
        state = self.comparisons.setdefault(source, Comparison())
        rows = np.flatnonzero((block.live != UNDECIDED) & (verdicts != UNDECIDED))
        live, other = block.live[rows], verdicts[rows]
        agrees = opinion.agrees[live, other]
        state.compared += len(rows)
        if not len(rows) or (state.pair is None and agrees.all()):
            return []
        turns = np.flatnonzero((np.diff(live) != 0) | (np.diff(other) != 0)) + 1
        dissents: list[Dissent] = []
        for start, end in pairwise([0, *turns.tolist(), len(rows)]):
            pair = None if agrees[start] else (block.modes[live[start]], opinion.names[other[start]])
            dissents += _take_run(state, source, pair, rows[start:end], block)
        return dissents


@dataclass(frozen=True, slots=True)
class _Block:
    live: Ints
    modes: list[str]
    first: int
    times: Floats
    grace: int


def _take_run(
    state: Comparison, source: OpinionSource, pair: tuple[str, str] | None, rows: Ints, block: _Block
) -> list[Dissent]:
    dissents, now = [], float(block.times[rows[0]])
    if pair != state.pair:
        if state.pair is not None and state.is_told:
            index = block.first + int(rows[0])
            dissents.append(Dissent(index, source, *state.pair, state.since, max(now, state.since)))
        state.pair, state.since, state.length, state.is_told = pair, now, 0, False
    if pair is None:
        return dissents
    if state.is_told:
        state.disagreed += len(rows)
    elif state.length + len(rows) >= block.grace:
        index = block.first + int(rows[max(block.grace - state.length - 1, 0)])
        dissents.append(Dissent(index, source, *pair, state.since))
        state.disagreed, state.is_told = state.disagreed + state.length + len(rows), True
    state.length += len(rows)
    return dissents
