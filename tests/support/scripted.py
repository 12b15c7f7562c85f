"""An estimator that reads its findings off the samples, so that tests of the monitor know every time exactly.

The machine has a sample each second. Its output `code` is the index of the mode, or -1 for unknown, and its
state `level` is the output `gauge`, give or take 1. A gauge of 999 is frozen, and a missing one is dead.
"""

from typing import NamedTuple

import numpy as np

from modewatch import Monitor, Watch, Window
from modewatch.core.monitor.outcome import Outcome
from modewatch_estimators.base.findings import UNDECIDED, SensorFinding, Switch
from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_schemas.fleet import parse_fleet
from modewatch_schemas.model import parse_model

CODES = {"o": 0, "r": 1, "l": 2, "?": -1, ".": np.nan}
FROZEN = 999.0
_STATES = ("ok", "frozen", "dead")
_FAULT_AFTER = 3


def scripted_model(name="scripted", period=1.0, gauge="gauge"):
    mode = {"A": [[0.5]], "C": [[1], [1]]}
    return parse_model(
        {
            "format": 1,
            "name": name,
            "time": "discrete",
            "sample_period": period,
            "inputs": [],
            "outputs": ["code", gauge],
            "states": ["level"],
            "modes": {"off": mode | {"next": ["running"]}, "running": mode, "leaking": mode},
            "noise": {"process_std": [1], "sensor_std": [1, 1]},
        }
    )


class _Memory(NamedTuple):
    status: np.ndarray


class Scripted(Estimator):
    name, interval = "scripted", "statistical"
    reports = frozenset({"mode_change", "unknown", "sensor_fault"})
    layout = Layout(_Memory, status=(np.int64, (3,)))

    def reset(self, memory, *, use_initial):
        memory.status[0] = UNDECIDED

    def advance(self, memory, block, estimates):
        findings, (mode, health, bad) = [], memory.status.tolist()
        for index, (code, gauge) in enumerate(block.y.tolist(), block.first):
            if code == code:
                if code != mode:
                    findings.append(Switch(index, mode := int(code), index, index))
                seen = 1 if gauge == FROZEN else 2 * (gauge != gauge)
                bad = bad + 1 if seen else 0
                if seen != health and (bad >= _FAULT_AFTER or not seen):
                    findings.append(SensorFinding(index, 1, _STATES[health := seen], index))
            estimates.mode[index - block.first] = mode
        memory.status[:] = mode, health, bad
        level = block.y[:, 1:]
        estimates.state[:], estimates.lo[:], estimates.hi[:] = level, level - 1, level + 1
        estimates.valid[:] = estimates.mode >= 0
        return findings


def scripted_watch(*rules, model=None, estimator=Scripted, **keys):
    """`rules` and `keys` are as in a group of the fleet file. With rules, the defaults are off."""
    keys = {"assets": "*", "model": "", "rules": list(rules), "default_rules": not rules} | keys
    [group] = parse_fleet({"format": 1, "groups": [keys]}).groups
    return Watch(
        model or scripted_model(),
        estimator,
        timing=group.timing,
        estimate_interval=group.estimate_interval,
        rules=group.rules,
        labels=group.labels,
        default_rules=group.default_rules,
    )


def window(start, script, gauge=None, period=1.0):
    """`script` has a letter for each sample: off, running, leaking, ? for unknown, and . for no reading."""
    code = np.array([CODES[letter] for letter in script], float)
    gauge = np.zeros(len(code)) if gauge is None else np.array(gauge, float)
    return Window("pump", start, period, {"code": code, "gauge": np.where(code == code, gauge, np.nan)})


class Run:
    """A monitor, and the sum of its outcomes."""

    def __init__(self, watch, *windows):
        self.monitor, self.total = Monitor(watch, "pump"), Outcome()
        self.send(*windows)

    def send(self, *windows):
        for each in windows:
            self._add(self.monitor.process(each))
        return self

    def tick(self, quiet_seconds):
        return self._add(self.monitor.tick(quiet_seconds))

    def restart(self, watch=None):
        self.monitor = Monitor.restore(watch or self.monitor.watch, "pump", self.monitor.snapshot())
        return self

    @property
    def alarms(self):
        return [(alarm.state, alarm.time) for alarm in self.total.alarms]

    @property
    def summaries(self):
        return [alarm.summary for alarm in self.total.alarms]

    @property
    def restarts(self):
        return [event.reason for event in self.total.events if hasattr(event, "reason")]

    @property
    def times(self):
        """Those of the samples that were used."""
        return [time for track in self.total.tracks for time in track.times().tolist()]

    @property
    def counts(self):
        """Those about windows and their times that are not zero."""
        counts = self.total.counts
        names = set(counts.__struct_fields__) - {"judged"}
        return {name: count for name in names if (count := getattr(counts, name))}

    def _add(self, outcome):
        self.total.events += outcome.events
        self.total.alarms += outcome.alarms
        self.total.tracks += outcome.tracks
        self.total.counts.add(outcome.counts)
        return self
