"""A simulated fleet's messages, good and bad, and what an undisturbed run makes of them."""

import random
import time
from collections import defaultdict
from dataclasses import replace

import msgspec
import numpy as np

from modewatch.config.fleet_file import load_fleet
from modewatch.core.monitor.kernels import load_kernels
from modewatch.core.monitor.monitor import Monitor
from modewatch.online.broker.partitions import home_partition
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.machines import machine_path
from modewatch.simulation.simulator import Simulator
from modewatch_schemas.action import Shelve, Unshelve, encode_action
from modewatch_schemas.window import Window, decode_window, encode_window
from tests.support.models import machine
from tests.support.workers import write_fleet

SAMPLES = 200
_START = 1_700_000_000.0
_FAN_RULES = [
    {"when": "in_mode", "mode": "hot_winding", "on_delay": 0.2, "off_delay": 0.3, "severity": "critical"},
    {"when": "too_many_switches", "more_than": 2, "within": 2.5},
    {"when": "too_long", "mode": "damper_closed", "seconds": 1.2},
    {"when": "limit", "state": "w", "above": 200, "deadband": 10},
]
_KINDS = {
    "bank": [
        ("fan", {"rules": _FAN_RULES}),
        ("compressor", {"timing": {"reorder": 3600}}),
        ("kiln", {"rules": [{"when": "too_short", "mode": "venting", "seconds": 60}]}),
    ],
    "hybrid": [("converter", {})],
    "zonotope": [("fan", {"rules": _FAN_RULES})],
    "set-membership": [("fan", {})],
    "est-det": [("converter", {})],
    "super-twisting": [("kiln", {})],
    "algebraic": [("converter", {})],
}
ESTIMATORS = tuple(_KINDS)
UNCHANGED_ESTIMATORS = ("hybrid",)
"""They find in this traffic what they found in the first release, so an upgrade has one right answer."""
_STOPPING = {"assets": "stops-*", "model": "fan", "rules": [{"when": "silent", "seconds": 5}]}
# Its one alarm stands all the time, so what an action makes of it does not depend on when the action arrives.
_SHELVED = {
    "assets": "shelved-*",
    "model": "fan",
    "default_rules": False,
    "rules": [{"name": "turns", "when": "limit", "state": "w", "above": -1e6}],
}
_BUFFERED_WINDOWS = 24
_SINGLY_EVERY = 45
"""These send a message for each sample, which a worker joins. The second is also forwarded."""


class Source:
    """One machine, and the gateway that repeats, delays and mangles its windows."""

    def __init__(self, name, watch, seed, partition, sends_singly):
        self.name, self.partition, self.sends_singly = name, partition, sends_singly
        self.monitor = Monitor(watch, name)
        self._random = random.Random(seed)
        self._simulator = Simulator(watch.model, seed, Conditions(empty_cells=0.001))
        self._encoding = self._random.choice(["json", "float32", "float64"])
        self._taken, self._delayed = 0, []
        self.can_backfill = not (watch.reorder or name.startswith(("stops-", "shelved-")))
        self.loses_link = False
        self.buffered = []
        self._rounds_until_upload = 0

    def next_messages(self):
        """Pairs of a value and whether it is a good window. None is backfill: it changes nothing."""
        if self.loses_link and not self._delayed:
            self.buffered = [encode_window(self._next_window()) for _ in range(_BUFFERED_WINDOWS)]
            self.loses_link, self._rounds_until_upload = False, 2
        if self.buffered:
            self._rounds_until_upload -= 1
            count = _BUFFERED_WINDOWS // 3 if self._rounds_until_upload < 0 else 0
            old, self.buffered = self.buffered[:count], self.buffered[count:]
            return [(encode_window(self._next_window()), True), *((value, None) for value in old)]
        window, draw = self._next_window(), self._random.random()
        good = encode_window(window, self._encoding), True
        if draw < 0.04 and self._taken > 1:
            self._delayed.append(good)
            return []
        messages, self._delayed = [good, *self._delayed], []
        if draw > 0.95:
            messages.append(good)
        elif draw > 0.92:
            messages.append((self._mangled(window), False))
        return messages

    def last_messages(self):
        flush = Window(self.name, 0.0, self.monitor.watch.period, {}, flush=True)
        return [*self._delayed, (encode_window(flush), True)]

    def forgery(self, ahead):
        """A window that the machine has yet to send, with other values."""
        watch = self.monitor.watch
        start = _START + (self._taken + ahead) * SAMPLES * watch.period
        modes = [next(iter(watch.model.modes))] * SAMPLES
        channels = dict.fromkeys(watch.channels, np.ones(SAMPLES))
        return encode_window(Window(self.name, start, watch.period, channels, modes))

    def _next_window(self):
        watch, stretch = self.monitor.watch, self._simulator.take(SAMPLES)
        start = _START + self._taken * SAMPLES * watch.period
        self._taken += 1
        modes = [watch.mode_names[mode] for mode in stretch.modes] if watch.estimator.needs_mode else None
        channels = dict(zip(watch.channels, [*stretch.u.T, *stretch.y.T], strict=True))
        return Window(self.name, start, watch.period, channels, modes)

    def _mangled(self, window):
        return self._random.choice(
            [
                encode_window(window)[:200],
                encode_window(replace(window, period=2 * window.period)),
                encode_window(replace(window, start=window.start + 1e10)),
                encode_window(replace(window, channels={"other": next(iter(window.channels.values()))})),
                encode_window(replace(window, asset=f"not {window.asset}")),
                f"{window.asset} at {window.start}".encode() + b"\xff\x00",
            ]
        )


def _sample_by_sample(messages):
    for value, is_good in messages:
        if is_good is False or (window := decode_window(value)).flush:
            yield value, is_good
            continue
        for row in range(SAMPLES):
            channels = {name: values[row : row + 1] for name, values in window.channels.items()}
            yield (
                encode_window(replace(window, start=window.start + row * window.period, channels=channels)),
                is_good,
            )


class Traffic:
    """`expected` comes from plain monitors, with no broker, no worker and no checkpoint."""

    def __init__(self, folder, assets, estimators, partitions, seed, model_file=machine_path):
        groups = [
            {"assets": f"{estimator}-{model}-*", "model": model, "estimator": estimator, **more}
            | {"estimate_interval": 2.5 * SAMPLES * machine(model).sample_period}
            for estimator in estimators
            for model, more in _KINDS[estimator]
        ]
        special = [group | {"estimator": estimators[0]} for group in (_STOPPING, _SHELVED)]
        self.fleet_file = write_fleet(
            folder, *(g | {"model": model_file(g["model"])} for g in (*groups, *special))
        )
        fleet = load_fleet(self.fleet_file)
        self.sources = []
        for number in range(assets):
            group = {9: _STOPPING, 12: _SHELVED}.get(number % 20, groups[number % len(groups)])
            name = f"{group['assets'][:-1]}{number}"
            # Every seventh comes by a client that picks another partition, so the workers forward it.
            partition = (
                home_partition(name, partitions) + (number % 7 == 3 and group is not _SHELVED)
            ) % partitions
            watch = fleet.watch_for(name)
            singly = number % _SINGLY_EVERY == 0 and not watch.estimator.needs_mode
            self.sources.append(Source(name, watch, 1000 * seed + number, partition, singly))
        # Or else each worker would compile the kernels for itself, while the feeder did too.
        for watch in fleet.watches:
            load_kernels(watch.estimator)
        self.stopping = {source.name for source in self.sources if source.name.startswith("stops-")}
        self.expected = {topic: defaultdict(list) for topic in ("events", "alarms", "estimates")}
        self.bad = set()
        self.stand_ins = set()
        """The asset and time of each estimate that takes the place of one which a gap hid."""
        self.sent = 0

    def round(self, number):
        """A window of each machine. Those that stop do so for good after their fifth."""
        for source in self.sources:
            if number < 5 or source.name not in self.stopping:
                yield from self._records(source, source.next_messages())

    def actions(self, number):
        """From the fifth round on, an operator shelves each standing alarm, or takes it off the shelf."""
        for source in self.sources:
            if number >= 4 and source.name.startswith("shelved-"):
                now = time.time()
                keys = {
                    "format": 1,
                    "id": f"{source.name}/{number}",
                    "asset": source.name,
                    "user": "ann",
                    "time": now,
                }
                action = (
                    Unshelve(**keys, rule="turns")
                    if number % 2
                    else Shelve(**keys, rule="turns", until=now + 86_400)
                )
                self._expect(source, source.monitor.act(action))
                yield source.name.encode(), encode_action(action)

    def forgeries(self):
        return [(s.name.encode(), s.forgery(ahead), s.partition) for s in self.sources for ahead in (1, 2)]

    def last_round(self):
        for source in self.sources:
            if source.name not in self.stopping:
                yield from self._records(source, source.last_messages())

    def _records(self, source, messages):
        """Each with its partition, and whether it holds samples that are new."""
        for value, is_good in _sample_by_sample(messages) if source.sends_singly else messages:
            is_new = False
            if is_good:
                outcome = source.monitor.process(decode_window(value), sent_at=time.time())
                is_new = outcome.counts.samples > 0 or (
                    source.monitor.is_waiting and not outcome.counts.repeated
                )
                self._expect(source, outcome)
            elif is_good is not None:
                self.bad.add(value[:256].decode(errors="backslashreplace"))
            self.sent += 1
            yield source.name.encode(), value, source.partition, is_new

    def _expect(self, source, outcome):
        for track in outcome.tracks:
            if 0 in track.due_rows() and track.first % track.watch.estimate_stride:
                self.stand_ins.add((source.name, track.estimate(0).time))
        found = {"events": outcome.events, "alarms": outcome.alarms, "estimates": [*outcome.estimates()]}
        for topic, items in found.items():
            self.expected[topic][source.name] += msgspec.json.decode(msgspec.json.encode(items))
