"""A history that is fed through topics in memory, and a page that shows it."""

import json
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from functools import cache
from itertools import pairwise

import msgspec
import numpy as np

import modewatch
from modewatch.online.broker.connection import Topics
from modewatch.online.history.archivist import Archivist
from modewatch.online.history.collecting import collect_next
from modewatch.online.history.excerpting import excerpt_next
from modewatch.online.history.filing import Arrival, file_messages
from modewatch.online.history.log import MemoryLog
from modewatch.online.history.store import Store
from modewatch.online.history.timeline import usage
from modewatch.online.listening import claim_port
from modewatch.online.live.board import Board
from modewatch.online.live.past import Past
from modewatch.online.live.server import serve_page
from modewatch.simulation.machines import machine_path
from modewatch_schemas.action import Action
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.rules import InMode
from modewatch_schemas.window import Window, encode_window
from tests.support.messages import estimate, mode_change

TOPICS = Topics(*Topics._fields)
LEAK = InMode(name="leak", mode="leaking", severity="critical", on_delay=1, advice="Check the hoses.")


@cache
def compressor():
    return modewatch.load_model(machine_path("compressor"))


@cache
def compressor_watch():
    return modewatch.Watch(compressor(), rules=[LEAK], estimate_interval=0.25)


def topic_of(message):
    kinds = {Estimate: TOPICS.estimates, Alarm: TOPICS.alarms, Action: TOPICS.actions}
    return next((topic for kind, topic in kinds.items() if isinstance(message, kind)), TOPICS.events)


def messages_of(outcome):
    return [*outcome.events, *outcome.alarms, *outcome.estimates()]


class Site:
    """Takes the place of Kafka and the workers. What it is told goes to the board and the store at once."""

    def __init__(self, url, now=None):
        self.store, self.log = Store(url), MemoryLog(100_000)
        self.now = now or time.time()
        self.board = Board("test", span=60, clock=lambda: self.now)
        self.sent = []

    def hear(self, *messages, at=None):
        self._file([Arrival(message, at or self.now) for message in messages])

    def watch(self, windows, watch=None, encode=encode_window):
        """Run one asset's windows through a monitor, each published when it ends. Return the messages."""
        monitor, arrivals = modewatch.Monitor(watch or compressor_watch(), windows[0].asset), []
        for window in windows:
            at = window.start + window.period * len(next(iter(window.channels.values())))
            self.log.append(TOPICS.windows, window.asset, encode(window), at)
            offset = self.log.extents(TOPICS.windows)[0][-1]
            arrivals += [Arrival(each, at, 0, offset) for each in messages_of(monitor.process(window))]
        self._file(arrivals)
        return [arrival.message for arrival in arrivals]

    def collect(self):
        while collect_next(self.store, self.log, TOPICS, self.now):
            pass
        while excerpt_next(self.store, self.log, TOPICS, self.now):
            pass

    def send(self, action):
        self.sent.append(action)
        self.hear(action)

    def usage(self, start=None, end=None):
        with self.store.reading() as database:
            found = usage(database, start, end, self.now)
        return {
            (asset, mode): tuple(each) for asset, modes in found for mode, each in modes.items() if any(each)
        }

    @contextmanager
    def serving(self, access=None):
        past = Past(Archivist(self.store, TOPICS, lambda: self.log))
        past.archivist.notes = list
        with (
            claim_port("127.0.0.1", 0) as listener,
            serve_page(self.board, listener, access=access, past=past, send=self.send) as address,
        ):
            yield address

    def _file(self, arrivals):
        for message, at, *_ in arrivals:
            self.log.append(topic_of(message), message.asset, msgspec.json.encode(message), at)
            self.board.take(message, at)
        with self.store.writing() as database:
            file_messages(database, arrivals)


def call(url, body=None, headers=None, method=None):
    """The status, the content and the headers of an answer."""
    data = None if body is None else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"} | (headers or {})
    try:
        response = urllib.request.urlopen(
            urllib.request.Request(url, data, headers, method=method), timeout=120
        )
    except urllib.error.HTTPError as error:
        response = error
    with response:
        content = response.read()
    is_json = response.headers.get_content_type() == "application/json"
    return response.status, json.loads(content) if is_json else content, response.headers


LEVELS = {"idle": (30, 1.5), "loaded": (100, 7.5), "weak": (72, 7.3), "blocked": (48, 6.0)}
STAY = 20


def a_machine(site, asset, start, faulty=(), *, model="m1", published_at=None):
    """One sample a second: healthy for 1,200 s, `unknown` through the stays of `faulty`, and healthy again.

    Return its true modes, and its readings as (samples, channels).
    """
    healthy = ["idle", "loaded"] * 30
    modes = np.repeat([*healthy, *faulty, *healthy[:16]], STAY)
    noise = np.random.default_rng(list(asset.encode())).normal(size=(len(modes), 2)) * (1.0, 0.1)
    values = np.array([LEVELS[mode] for mode in modes]) + noise
    for first in range(0, len(modes), 10):
        channels = dict(zip(("current", "pressure"), values[first : first + 10].T, strict=True))
        window = encode_window(Window(asset, start + first, 1.0, channels), "float64")
        site.log.append(TOPICS.windows, asset, window, published_at or start + first + 10)
    named = [*healthy, *["unknown"] * len(faulty), *healthy[:16]]
    switches = [
        mode_change(asset, start + STAY * k, mode, previous)
        for k, (previous, mode) in enumerate(pairwise([None, *named]))
        if mode != previous
    ]
    readings = dict(zip(("current", "pressure"), values[-1].tolist(), strict=True))
    estimates = [
        estimate(asset, start + at, mode, states=(), readings=readings, period=1.0, model=model)
        for at, mode in ((0, "idle"), (len(modes) - 1, "loaded"))
    ]
    site.hear(*switches, *estimates)
    return modes, values
