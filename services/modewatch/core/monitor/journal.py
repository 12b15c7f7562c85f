"""What has been reported of an asset, and so which findings are news."""

from collections.abc import Iterable

from modewatch.core.alarms.facts import ModeNamed, Note, Noted, SensorNoted
from modewatch.core.monitor.coverage import Lapse
from modewatch.core.monitor.events import EventWriter
from modewatch.core.monitor.sensors import SensorFaults
from modewatch.core.monitor.shadow import Dissent
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.findings import (
    CalibrationStatus,
    Contradiction,
    Drift,
    Finding,
    SensorFinding,
    Switch,
)
from modewatch_schemas.event import CALIBRATION_TROUBLE, CalibrationState, Event


class Journal:
    __slots__ = ("calibration", "mode", "sensors")

    def __init__(self, watch: Watch) -> None:
        self.mode: str | None = None
        self.sensors = SensorFaults()
        self.calibration: CalibrationState | None = None
        self.begin_calibration(watch)

    def begin_calibration(self, watch: Watch) -> None:
        self.calibration = "calibrating" if "calibration" in watch.estimator.reports else None

    def report(
        self, findings: Iterable[Finding | Lapse | Dissent], writer: EventWriter, events: list[Event]
    ) -> list[Note]:
        """Write the events, and return what the rules need to know."""
        watch = writer.watch
        notes: list[Note] = []
        for finding in findings:
            at = int(finding.index)
            match finding:
                case Switch() if mode := watch.mode_names[finding.mode]:
                    change = writer.mode_change(finding, self.mode, mode)
                    notes.append(ModeNamed(at, mode, change.switched_at, change.misfits, change.diagnosis))
                    # After a fresh start the observer names the mode anew, which is no change.
                    events += [change] * (mode != self.mode)
                    self.mode = mode
                case SensorFinding() if self.sensors.note(watch.channels[finding.channel], finding.state):
                    events.append(event := writer.sensor_change(finding))
                    notes.append(SensorNoted(at, event.channel, event.state))
                case Contradiction():
                    events.append(writer.out_of_bounds(finding))
                case Drift():
                    notes.append(note := Noted(at, writer.drift(finding)))
                    events.append(note.event)
                case CalibrationStatus() if finding.state != self.calibration:
                    # Healthy machines calibrate too, and their events stay those of the machine.
                    if {finding.state, self.calibration} & {*CALIBRATION_TROUBLE}:
                        notes.append(note := Noted(at, writer.calibration_change(finding)))
                        events.append(note.event)
                    self.calibration = finding.state
                case Lapse():
                    events.append(lapse := writer.unwatched(finding))
                    notes += [Noted(at, lapse)] * (lapse.cause != "no_data")
                case Dissent():
                    events.append(writer.disagreement(finding))
        return notes
