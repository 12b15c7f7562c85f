"""The sensor faults that have been reported, kept across a fresh start of the observer."""

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import Finding, SensorFinding
from modewatch_schemas.event import SensorState


class SensorFaults(msgspec.Struct, omit_defaults=True):
    states: dict[str, SensorState] = msgspec.field(default_factory=dict)
    inherited: dict[str, float | None] = msgspec.field(default_factory=dict)
    """Faults that the present observer does not know of, each with its first reading since the start."""

    def start_afresh(self, channels: list[str]) -> None:
        self.states = {name: state for name, state in self.states.items() if name in channels}
        self.inherited = dict.fromkeys(self.states)

    def note(self, channel: str, state: SensorState) -> bool:
        """Take a finding, and return whether it is news."""
        self.inherited.pop(channel, None)
        before = self.states.pop(channel, "ok")
        if state != "ok":
            self.states[channel] = state
        return state != before

    def recoveries(
        self, channels: list[str], first: int, table: Floats, found: list[Finding]
    ) -> list[Finding]:
        """An inherited fault ends when a dead channel has a reading, or a frozen one moves."""
        ended: list[Finding] = []
        for name, reading in self.inherited.items():
            channel = channels.index(name)
            values = table[:, channel]
            rows = np.flatnonzero(np.isfinite(values))
            if len(rows) and self.states.get(name) == "frozen":
                self.inherited[name] = reading = float(values[rows[0]]) if reading is None else reading
                rows = rows[values[rows] != reading]
            if not len(rows):
                continue
            index = first + int(rows[0])
            if not any(
                isinstance(f, SensorFinding) and f.channel == channel and f.index <= index for f in found
            ):
                ended.append(SensorFinding(index, channel, "ok", index))
        return ended
