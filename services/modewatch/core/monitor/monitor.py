"""The monitor: all that is kept for one asset, and the way of a window through it."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Self

import numpy as np

from modewatch.core.alarms.facts import Block, Note, Noted
from modewatch.core.alarms.panel import Panel
from modewatch.core.monitor import reorder
from modewatch.core.monitor.coverage import JUDGED, Coverage
from modewatch.core.monitor.events import EventWriter
from modewatch.core.monitor.fates import fates_of
from modewatch.core.monitor.journal import Journal
from modewatch.core.monitor.legacy import Legacy, Predecessor
from modewatch.core.monitor.outcome import Outcome, Track
from modewatch.core.monitor.samples import Samples, missing_samples, select_samples
from modewatch.core.monitor.shadow import Comparison, Dissent, Shadow
from modewatch.core.monitor.snapshot import (
    Snapshot,
    decode_snapshot,
    encode_snapshot,
    load_observer,
    load_samples,
    store_samples,
)
from modewatch.core.monitor.timeline import Placement, Timeline
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import (
    CalibrationStatus,
    Finding,
    Switch,
)
from modewatch_estimators.base.interface import Calibration, Observer
from modewatch_estimators.base.state import NewerSnapshotError
from modewatch_schemas.action import Action, ResetCalibration
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError
from modewatch_schemas.event import CalibrationState, OpinionSource, RestartReason, UnwatchedCause
from modewatch_schemas.window import Window

_INDEX = attrgetter("index")
_OUTAGES_OF_OLD_DATA = 10
"""An upload of backfill may hold up the live data for a while."""
_OLD_DATA = "all its samples lie in time that has passed; check its clock"


class Monitor:
    """Watches one asset. Its findings depend on the samples and their times alone, never on a clock."""

    __slots__ = (
        "_coverage",
        "_journal",
        "_observer",
        "_panel",
        "_restart",
        "_shadow",
        "_timeline",
        "_waiting",
        "asset",
        "watch",
    )

    def __init__(self, watch: Watch, asset: str) -> None:
        self.watch = watch
        self.asset = asset
        self._timeline = Timeline()
        self._waiting: list[Samples] = []
        self._observer: Observer | None = None
        self._restart: RestartReason | None = None
        """Why the observer is to start afresh at the next sample."""
        self._coverage = Coverage()
        self._shadow = Shadow(watch.opinions, None) if watch.opinions else None
        self._journal = Journal(watch)
        self._panel = Panel(watch.rules, asset, watch.fingerprint)

    @classmethod
    def restore(cls, watch: Watch, asset: str, snapshot: bytes) -> Self:
        """Continue from a snapshot. If it is damaged or of another model, start afresh with an event."""
        monitor = cls(watch, asset)
        try:
            monitor._load(decode_snapshot(snapshot))
        except NewerSnapshotError:
            raise
        except InputError:
            monitor._restart = "damaged_checkpoint"
            monitor._panel.forget_model(watch.channels)
        return monitor

    def snapshot(self) -> bytes:
        return encode_snapshot(
            Snapshot(
                fingerprint=self.watch.structure,
                timeline=self._timeline,
                observer=None if self._observer is None else self._observer.snapshot(),
                mode=self.mode,
                sensors=self._journal.sensors,
                waiting=[store_samples(samples, self.watch) for samples in self._waiting],
                restart=self._restart,
                alarms=self._panel.state,
                coverage=self._coverage,
                calibration_state=self.calibration_state,
                shadow=self._shadow.stored if self._shadow else None,
            )
        )

    @property
    def mode(self) -> str | None:
        """The mode of the latest mode_change event."""
        return self._journal.mode

    @property
    def calibration_state(self) -> CalibrationState | None:
        """None under an estimator that does not tell."""
        return self._journal.calibration

    @property
    def comparisons(self) -> Mapping[OpinionSource, Comparison]:
        """For the candidate and the status, how many samples were `compared`, and how many `disagreed`."""
        return self._shadow.comparisons if self._shadow else {}

    @property
    def is_waiting(self) -> bool:
        """Whether windows wait for an earlier one. Only more windows or `flush` release them."""
        return bool(self._waiting)

    @property
    def quiet_limit(self) -> float:
        """The seconds without new samples after which `tick` has something to do. It may be infinite."""
        return min(self._panel.quiet_limit(), self._outage_limit())

    @property
    def next_time(self) -> float:
        """The time of the next sample. Minus infinity before the first."""
        return self._timeline.end(self.watch.period)

    @property
    def watched_seconds(self) -> float:
        """How much of the asset's time has really been judged, ever."""
        return self._coverage.judged * self.watch.period

    @property
    def blind_cause(self) -> UnwatchedCause | None:
        """Why the data that the asset sends cannot be judged."""
        return None if self._coverage.blindness is None else self._coverage.blindness.cause

    @property
    def suppression_changes_at(self) -> float:
        """The Unix time at which `pass_time` has something to do. It may be infinite."""
        return self._panel.suppression_changes_at

    def calibration(self) -> Calibration:
        """What the estimator has measured of this machine."""
        observer = self._observer
        return Calibration() if observer is None else observer.estimator.describe_calibration(observer.memory)

    def active_alarms(self) -> list[Alarm]:
        """The alarms that are up, each as the message that raised it."""
        return self._panel.active()

    def tick(self, quiet_seconds: float) -> Outcome:
        """Say for how long, by the caller's clock, no new sample has come.

        This raises the alarms for silence, and clears those whose rule was changed or removed.
        """
        outcome = Outcome()
        self._panel.tick(quiet_seconds, outcome.alarms)
        if quiet_seconds >= self._outage_limit():
            outcome.events += map(self._writer().unwatched, self._coverage.begin_outage(self.watch.period))
        return outcome

    def expect(self, since: float) -> None:
        """Let an asset that has never sent fall silent, counting from this time."""
        self._panel.expect(since, self.watch.period)

    def act(self, action: Action) -> Outcome:
        """Take an operator's action. Those that only go on record change nothing."""
        outcome = Outcome()
        self._panel.act(action, outcome.alarms)
        if isinstance(action, ResetCalibration) and self._observer is not None:
            self._restart = "calibration_reset"
        return outcome

    def swap(self, watch: Watch) -> Outcome:
        """Go on under another watch. Alarms stay up, and the calibration is kept where it still applies."""
        before = self.watch
        is_same = watch.structure == before.structure
        outcome = Outcome() if is_same else self.flush()
        observer, shadow = self._observer, self._shadow
        predecessor, legacy = None, None
        if shadow is not None:
            dissents = shadow.end_dissents(watch.opinions, self._timeline.next, self.next_time)
            outcome.events += map(self._writer().disagreement, dissents)
            if self._restart == "calibration_reset":
                shadow.start_afresh(keep_calibration=False)
        if observer is not None and self._restart != "calibration_reset":
            predecessor = Predecessor(observer, before.structure, self._panel.facts, self.calibration_state)
            if not is_same:
                legacy = shadow.legacy_for(watch.structure) if shadow else None
                legacy = legacy or predecessor.legacy_for(watch.estimator, watch.structure)
        snapshot = decode_snapshot(self.snapshot())
        Monitor.__init__(self, watch, self.asset)
        self._load(snapshot, predecessor)
        if not is_same and observer is not None and watch.period == before.period:
            self._succeed(snapshot.timeline, legacy)
        return outcome

    def pass_time(self, now: float) -> Outcome:
        """Give the Unix time, at which shelves and times out of service begin and end."""
        outcome = Outcome()
        self._panel.pass_time(now, outcome.alarms)
        return outcome

    def refuse(self, sent_at: float, reason: str) -> Outcome:
        """Say that a message of this asset was rejected. If all are, for long enough, the asset is blind."""
        outcome = self.pass_time(sent_at)
        patience = max(self.watch.outage, self._panel.facts.wait_for_window)
        self._refuse(sent_at, patience, f"its messages are rejected: {reason}", outcome)
        return outcome

    def process(self, window: Window, *, sent_at: float | None = None) -> Outcome:
        """Take a window. One that the model cannot use raises an InputError and changes nothing.

        Args:
            window: The samples.
            sent_at: When its source sent it, in Unix time. It tells backfill from a jump of the clock.
        """
        outcome, watch = Outcome(), self.watch
        samples = select_samples(window, watch) if window.channels or not window.flush else None
        if sent_at is not None:
            self._panel.pass_time(sent_at, outcome.alarms)
        if samples is not None and len(samples.y):
            samples.sent_at = sent_at
            if watch.reorder or self._waiting:
                reorder.hold(self._waiting, samples, self._timeline, watch, outcome.counts)
                for released in reorder.release(self._waiting, self._timeline, watch):
                    self._apply(released, outcome)
            else:
                self._apply(samples, outcome)
        while window.flush and self._waiting:
            self._apply(self._waiting.pop(0), outcome)
        return outcome

    def flush(self) -> Outcome:
        """Stop waiting for windows that are out of order, as at the end of a recording."""
        return self.process(Window(self.asset, 0.0, self.watch.period, {}, flush=True))

    def _succeed(self, timeline: Timeline, legacy: Legacy | None) -> None:
        """Until the next sample, the new observer only holds the calibration and the place in time."""
        calibration = legacy.calibration if legacy else None
        self._observer = self.watch.estimator.start(use_initial=False, calibration=calibration)
        self._timeline, self._observer.count = timeline, timeline.next
        if legacy is not None:
            drifts, status = legacy.standing.drifts, legacy.standing.status
            statuses = [status] if status and self.calibration_state else []
            for note in self._journal.report([*drifts, *statuses], self._writer(), []):
                self._panel.facts.take(note)

    def _load(self, snapshot: Snapshot, predecessor: Predecessor | None = None) -> None:
        """Alarms and sensor faults outlast the observer, so that they are neither repeated nor stranded."""
        watch, journal = self.watch, self._journal
        self._panel = Panel(watch.rules, self.asset, watch.fingerprint, snapshot.alarms)
        self._shadow = Shadow(watch.opinions, snapshot.shadow, predecessor) if watch.opinions else None
        journal.sensors, self._coverage = snapshot.sensors, snapshot.coverage
        if self._coverage.read_at is None and snapshot.observer is not None:
            self._coverage.read_at = snapshot.alarms.facts.heard_at
        is_same = snapshot.fingerprint in watch.same_structure
        if is_same:
            waiting = [load_samples(stored, watch) for stored in snapshot.waiting]
            self._observer = load_observer(snapshot, watch)
            self._timeline, self._waiting = snapshot.timeline, waiting
            journal.mode, self._restart = snapshot.mode, snapshot.restart
        else:
            # An asset that was only expected has had no model to change from.
            self._restart = "model_changed" if snapshot.observer else snapshot.restart
            self._panel.forget_model(watch.channels)
        if journal.calibration and is_same:
            journal.calibration = snapshot.calibration_state or "calibrating"

    def _apply(self, samples: Samples, outcome: Outcome) -> None:
        counts, timeline, watch = outcome.counts, self._timeline, self.watch
        placement = timeline.place(float(samples.start), len(samples.y), watch, counts, samples.sent_at)
        if placement is None:
            # A time of sending that is itself in the past does not tell how long this has gone on.
            if (sent_at := samples.sent_at) is not None and (
                sent_at >= self.next_time or timeline.is_ahead or self._coverage.in_outage
            ):
                self._refuse(sent_at, _OUTAGES_OF_OLD_DATA * watch.outage, _OLD_DATA, outcome)
            return
        self._coverage.refused_from, raised = None, len(outcome.alarms)
        if placement.gap and not self._restart:
            self._observe(missing_samples(placement.gap, watch), True, outcome)
        elif placement.skip:
            samples = samples.after(placement.skip)
        rows, missing = len(samples.y), 0 if samples.is_whole else samples.count_missing()
        if placement.fresh or self._restart:
            self._start_afresh(placement, rows, outcome)
        outcome.tracks.append(self._observe(samples, missing > 0, outcome, placement.gap))
        if timeline.is_in_doubt:
            if any(map(_needs_an_answer, outcome.alarms[raised:])):
                timeline.confirm()
            elif any(map(_needs_an_answer, self._panel.active())):
                timeline.guard_alarm()
        counts.applied += 1
        counts.samples += rows
        counts.missing_values += missing

    def _start_afresh(self, placement: Placement, rows: int, outcome: Outcome) -> None:
        watch, reason = self.watch, self._restart or (None if placement.fresh == "first" else placement.fresh)
        if not placement.fresh:
            self._timeline.anchor_anew(rows, watch.period)
        calibration = None
        if reason == "calibration_reset":
            self._journal.begin_calibration(watch)
            self._panel.facts.forget_calibration()
        elif self._observer is not None:
            calibration = self._observer.calibration()
        if self._shadow is not None:
            self._shadow.start_afresh(keep_calibration=reason != "calibration_reset")
        self._observer = watch.estimator.start(use_initial=reason is None, calibration=calibration)
        self._restart, writer = None, self._writer()
        self._journal.sensors.start_afresh(watch.channels)
        self._panel.start_afresh(writer.anchor, watch.period, outcome.alarms)
        self._coverage.restarted |= reason == "gap"
        outcome.events += map(writer.unwatched, self._coverage.await_reading(writer.anchor, watch.period, 0))
        if reason is not None:
            outcome.events.append(writer.restart(reason))
            outcome.counts.restarts += 1

    def _observe(self, samples: Samples, has_holes: bool, outcome: Outcome, gap: int = 0) -> Track:
        observer, watch, journal = self._observer, self.watch, self._journal
        assert observer is not None
        first, u, y, modes = observer.count, samples.u, samples.y, samples.modes
        findings, estimates = observer.process(u, y, modes)
        if modes is not None:
            given = _given_switches(modes, first, watch.mode_indices[self._panel.facts.mode])
            findings = sorted(given + findings, key=_INDEX)
        if journal.sensors.inherited:
            ended = journal.sensors.recoveries(watch.channels, first, np.hstack([u, y]), findings)
            findings = sorted(findings + ended, key=_INDEX)
        block = Block(first, u, y, estimates, np.asarray(np.isfinite(y).any(axis=1)) if has_holes else None)
        return self._report(block, findings, samples.others, outcome, gap)

    def _report(
        self, block: Block, findings: list[Finding], others: Floats | None, outcome: Outcome, gap: int = 0
    ) -> Track:
        """Turn what the observer made of a block into events and alarms."""
        watch, coverage, journal, anchor = self.watch, self._coverage, self._journal, self._panel.facts.anchor
        first, u, y, estimates = block.first, block.u, block.y, block.estimates
        fates, judged_before = fates_of(block, watch, journal.sensors.states, findings), coverage.judged
        lapses = coverage.advance(anchor, watch.period, first, len(y), fates)
        outcome.counts.judged += coverage.judged - judged_before
        states = [] if journal.calibration is None else [(first, journal.calibration)]
        notes: Sequence[Note] = ()
        dissents: Sequence[Dissent] = ()
        if self._shadow is not None and others is not None:
            times = anchor + np.arange(first, first + len(y)) * watch.period
            dissents = self._shadow.advance(estimates.mode, others, first, times)
        if findings or lapses or dissents:
            states += [(each.index, each.state) for each in findings if isinstance(each, CalibrationStatus)]
            notes = journal.report(
                sorted([*lapses, *findings, *dissents], key=_INDEX), self._writer(), outcome.events
            )
        self._panel.advance(block, notes, outcome.alarms)
        judged = None if fates is None else fates == JUDGED
        return Track(watch, self.asset, anchor, first, estimates, u, y, judged, judged_before, states, gap)

    def _refuse(self, sent_at: float, patience: float, why: str, outcome: Outcome) -> None:
        self.expect(sent_at)
        facts = self._panel.facts
        for lapse in self._coverage.refuse(sent_at, patience, why, max(self.next_time, facts.now)):
            outcome.events.append(event := self._writer().unwatched(lapse))
            facts.take(Noted(0, event))
        self._panel.uphold_blindness(outcome.alarms)

    def _outage_limit(self) -> float:
        """A source that sends in batches is quiet between them, so wait as long as its rules do."""
        if self._coverage.in_outage or self._coverage.read_at is None:
            return math.inf
        return max(self.watch.outage, self._panel.longest_silence())

    def _writer(self) -> EventWriter:
        return EventWriter(self.watch, self.asset, self._timeline.anchor or 0.0)


def _needs_an_answer(alarm: Alarm) -> bool:
    """Old samples must not clear such an alarm, even if they could be the cure for one bad timestamp."""
    return alarm.state == "raised" and alarm.severity != "info" and alarm.kind not in ("silent", "blind")


def _given_switches(modes: Ints, first: int, before: int) -> list[Finding]:
    rows = [0] * (int(modes[0]) != before) + (np.flatnonzero(modes[1:] != modes[:-1]) + 1).tolist()
    return [Switch(first + row, int(modes[row]), first + row, first + row) for row in rows]
