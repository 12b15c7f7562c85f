"""A bridge without its brokers, on a clock that the test moves, and recordings as MQTT messages."""

import json
import math
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from modewatch.config.fleet_file import load_fleet
from modewatch.online.bridge.assembler import Assembler
from modewatch.online.bridge.entries import Connected, Message, Tick
from modewatch.online.bridge.settings import Settings
from tests.support.models import as_data, changed, machine
from tests.support.sparkplug import EdgeNode
from tests.support.workers import write_fleet

NOW = 1_800_000_000.0
CHANNELS = ("drive", "discharge_pressure", "receiver_pressure")
TOPICS = {"objects": "plant/{asset}/sample", "tags": "plant/{asset}/{channel}", "sparkplug": "spBv1.0/#"}


@cache
def slow_fleet():
    """Compressors with a sample every second. Those named told-* must be told their mode."""
    with TemporaryDirectory() as folder:
        model = Path(folder, "model.yaml")
        model.write_text(json.dumps(as_data(changed(machine("compressor"), sample_period=1.0))))
        told = {"assets": "told-*", "model": model, "estimator": "hybrid"}
        coded = {"assets": "coded", "model": model, "status": {"field": "run", "modes": {"1": "loaded"}}}
        worded = {"assets": "worded", "model": model, "status": {"modes": {"RUN": "loaded"}}}
        return load_fleet(write_fleet(Path(folder), coded, worded, {"assets": "c*", "model": model}, told))


def samples_in(windows, asset="c1"):
    """Each sample's values by its time, with None for NaN. Of two for one time, the first stays."""
    samples = {}
    for window in (window for window in windows if window.asset == asset):
        for k, row in enumerate(zip(*window.channels.values(), strict=True)):
            values = tuple(None if math.isnan(value) else float(value) for value in row)
            samples.setdefault(round(window.start + k * window.period, 4), values)
    return samples


class Desk:
    """`entries` is what a journal would hold."""

    def __init__(self, *topics, **settings):
        self.settings = Settings(topic=[TOPICS.get(topic, topic) for topic in topics], **settings)
        self.assembler = Assembler(slow_fleet(), self.settings)
        self.now, self._tick_at = NOW, NOW + self.settings.tick
        self.entries, self.windows, self.rejections, self.rebirths = [], [], [], []

    def take(self, entry):
        self.entries.append(entry)
        self.assembler.take(entry)

    def publish(self, topic, payload, **flags):
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        self.now += 1e-6
        self.take(Message(self.now, topic, payload, **flags))

    def wait(self, seconds):
        until = self.now + seconds
        while self._tick_at <= until:
            self.take(Tick(self._tick_at))
            results, self._tick_at = self.assembler.results(), self._tick_at + self.settings.tick
            self.windows += results.windows
            self.rejections += results.rejections
            self.rebirths += results.rebirths
        self.now = until

    def outage(self, seconds, *, resumed=True):
        self.now += seconds
        self._tick_at = self.now + self.settings.tick
        self.take(Connected(self.now, resumed))

    def samples(self, asset="c1", *, after=5, since=0):
        """With times in seconds after `since`."""
        self.wait(after)
        assert not self.assembler.rejections["internal"], self.rejections
        return {round(time - since, 3): row for time, row in samples_in(self.windows, asset).items()}

    def reasons(self):
        self.wait(1)
        return [rejection.reason for rejection in self.rejections]

    @property
    def irregular(self):
        return +self.assembler.sources.irregular


def changes(rows):
    """Of pairs of a time and a dictionary of values: those that changed, and all in every 25th row."""
    before = {}
    for number, (time, values) in enumerate(rows):
        before = before if number % 25 and number < len(rows) - 1 else {}
        if news := {name: value for name, value in values.items() if before.get(name) != value}:
            yield time, news
        before = values


def as_messages(form, asset, rows):
    """As a plant would publish these rows. Tags and Sparkplug send only what changes."""
    if form == "objects":
        return [(f"plant/{asset}/sample", json.dumps({"time": time} | values)) for time, values in rows]
    if form == "tags":
        return [
            (f"plant/{asset}/{name}", json.dumps({"time": time, "value": value}))
            for time, values in changes(rows)
            for name, value in values.items()
        ]
    node, (first, *rest) = EdgeNode(f"node-of-{asset}"), changes(rows)
    return [
        node.birth(first[0]),
        node.device_birth(asset, *first),
        *(node.data(asset, *each) for each in rest),
    ]
