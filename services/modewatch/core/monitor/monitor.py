"""The monitor: all that is kept for one asset, and the way of a window through it."""

import numpy as np

from modewatch.core.alarms.facts import Block, ModeNamed, Note, SensorNoted
from modewatch.core.alarms.panel import Panel
from modewatch.core.monitor import reorder
from modewatch.core.monitor.events import EventWriter
from modewatch.core.monitor.outcome import Outcome, Track
from modewatch.core.monitor.samples import Samples, missing_samples, select_samples
from modewatch.core.monitor.sensors import SensorFaults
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
from modewatch_estimators.base.arrays import Ints
from modewatch_estimators.base.findings import Contradiction, Finding, SensorFinding, Switch
from modewatch_estimators.base.interface import Estimates, Observer
from modewatch_estimators.base.state import NewerSnapshotError
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError
from modewatch_schemas.event import RestartReason
from modewatch_schemas.window import Window


class Monitor:
    """Watches one asset. Its findings depend on the samples and their times alone, never on a clock."""

    __slots__ = (
        "_observer",
        "_panel",
        "_restart",
        "_sensors",
        "_timeline",
        "_waiting",
        "asset",
        "mode",
        "watch",
    )

    def __init__(self, watch: Watch, asset: str) -> None:
        self.watch = watch
        self.asset = asset
        self.mode: str | None = None
        """The mode of the latest mode_change event."""
        self._timeline = Timeline()
        self._observer: Observer | None = None
        self._sensors = SensorFaults()
        self._panel = Panel(watch.rules, asset, watch.fingerprint)
        self._waiting: list[Samples] = []
        self._restart: RestartReason | None = None

    @classmethod
    def restore(cls, watch: Watch, asset: str, snapshot: bytes) -> "Monitor":
        """Continue from a snapshot. If it is damaged or of another model, start afresh with an event."""
        monitor = cls(watch, asset)
        try:
            monitor._load(decode_snapshot(snapshot))
        except NewerSnapshotError:
            raise
        except InputError:
            monitor._restart = "damaged_checkpoint"
        if monitor._observer is None:
            monitor._panel.forget_model(watch.channels)
        return monitor

    def snapshot(self) -> bytes:
        return encode_snapshot(
            Snapshot(
                fingerprint=self.watch.structure,
                timeline=self._timeline,
                observer=None if self._observer is None else self._observer.snapshot(),
                mode=self.mode,
                sensors=self._sensors,
                waiting=[store_samples(samples) for samples in self._waiting],
                restart=self._restart,
                alarms=self._panel.state,
            )
        )

    @property
    def is_waiting(self) -> bool:
        """Whether windows wait for an earlier one. Only more windows or `flush` release them."""
        return bool(self._waiting)

    @property
    def quiet_limit(self) -> float:
        """The seconds without new samples after which `tick` has something to do. It may be infinite."""
        return self._panel.quiet_limit()

    def active_alarms(self) -> list[Alarm]:
        """The alarms that are up, each as the message that raised it."""
        return self._panel.active()

    def tick(self, quiet_seconds: float) -> Outcome:
        """Say for how long, by the caller's clock, no new sample has come.

        This raises the alarms for silence, and clears those whose rule was changed or removed.
        """
        outcome = Outcome()
        self._panel.tick(quiet_seconds, outcome.alarms)
        return outcome

    def process(self, window: Window) -> Outcome:
        """Take a window. One that the model cannot use raises an InputError and changes nothing."""
        outcome = Outcome()
        if window.channels or not window.flush:
            samples = select_samples(window, self.watch)
            if len(samples.y) and (self.watch.reorder or self._waiting):
                reorder.hold(self._waiting, samples, self._timeline, self.watch, outcome.counts)
                for released in reorder.release(self._waiting, self._timeline, self.watch):
                    self._apply(released, outcome)
            elif len(samples.y):
                self._apply(samples, outcome)
        while window.flush and self._waiting:
            self._apply(self._waiting.pop(0), outcome)
        return outcome

    def flush(self) -> Outcome:
        """Stop waiting for windows that are out of order, as at the end of a recording."""
        return self.process(Window(self.asset, 0.0, self.watch.period, {}, flush=True))

    def _load(self, snapshot: Snapshot) -> None:
        """Alarms and sensor faults outlast the observer, so that they are neither repeated nor stranded."""
        watch = self.watch
        self._panel = Panel(watch.rules, self.asset, watch.fingerprint, snapshot.alarms)
        self._sensors = snapshot.sensors
        if snapshot.fingerprint not in watch.same_structure:
            self._restart = "model_changed"
            return
        waiting = [load_samples(stored, watch) for stored in snapshot.waiting]
        observer = load_observer(snapshot, watch)
        self._observer, self._timeline, self._waiting = observer, snapshot.timeline, waiting
        self.mode, self._restart = snapshot.mode, snapshot.restart

    def _apply(self, samples: Samples, outcome: Outcome) -> None:
        counts, timeline = outcome.counts, self._timeline
        placement = timeline.place(float(samples.start), len(samples.y), self.watch, counts)
        if placement is None:
            return
        if placement.fresh:
            self._start_afresh(placement, outcome)
        elif placement.gap:
            self._observe(missing_samples(placement.gap, self.watch), True, outcome)
        elif placement.skip:
            samples = samples.after(placement.skip)
        rows, missing = len(samples.y), samples.count_missing()
        estimates = self._observe(samples, missing > 0, outcome)
        outcome.tracks.append(Track(self.watch, self.asset, self._anchor(), timeline.next - rows, estimates))
        counts.applied += 1
        counts.samples += rows
        counts.missing_values += missing

    def _start_afresh(self, placement: Placement, outcome: Outcome) -> None:
        watch, reason = self.watch, self._restart if placement.fresh == "first" else placement.fresh
        calibration = None if self._observer is None else self._observer.calibration()
        self._observer = watch.estimator.start(use_initial=reason is None, calibration=calibration)
        self._restart = None
        self._sensors.start_afresh(watch.channels)
        self._panel.start_afresh(self._anchor(), watch.period, outcome.alarms)
        if reason is not None:
            outcome.events.append(EventWriter(watch, self.asset, self._anchor()).restart(reason))
            outcome.counts.restarts += 1

    def _observe(self, samples: Samples, has_holes: bool, outcome: Outcome) -> Estimates:
        assert self._observer is not None
        u, y, modes = samples.u, samples.y, samples.modes
        first = self._observer.count
        findings, estimates = self._observer.process(u, y, modes)
        if modes is not None:
            findings = _in_order(
                _given_switches(modes, first, self.watch.mode_indices[self._panel.mode]) + findings
            )
        if self._sensors.inherited:
            ended = self._sensors.recoveries(self.watch.channels, first, np.hstack([u, y]), findings)
            findings = _in_order(findings + ended)
        block = Block(first, estimates, np.asarray(np.isfinite(y).any(axis=1)) if has_holes else None)
        self._panel.advance(block, self._report(findings, outcome) if findings else (), outcome.alarms)
        return estimates

    def _report(self, findings: list[Finding], outcome: Outcome) -> list[Note]:
        """Write the events, and return what the rules need to know."""
        watch, anchor = self.watch, self._anchor()
        writer = EventWriter(watch, self.asset, anchor)
        notes: list[Note] = []
        for finding in findings:
            match finding:
                case Switch() if mode := watch.mode_names[finding.mode]:
                    notes.append(ModeNamed(int(finding.index), mode, writer.time(finding.switched)))
                    # After a fresh start the observer names the mode anew, which is no change.
                    if mode != self.mode:
                        outcome.events.append(writer.mode_change(finding, self.mode, mode))
                        self.mode = mode
                case SensorFinding() if self._sensors.note(watch.channels[finding.channel], finding.state):
                    outcome.events.append(event := writer.sensor_change(finding))
                    notes.append(SensorNoted(int(finding.index), event.channel, event.state))
                case Contradiction():
                    outcome.events.append(writer.out_of_bounds(finding))
        return notes

    def _anchor(self) -> float:
        assert self._timeline.anchor is not None
        return self._timeline.anchor


def _in_order(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: finding.index)


def _given_switches(modes: Ints, first: int, before: int) -> list[Finding]:
    rows = [0] * (int(modes[0]) != before) + (np.flatnonzero(modes[1:] != modes[:-1]) + 1).tolist()
    return [Switch(first + row, int(modes[row]), first + row, first + row) for row in rows]
