"""From entries to windows and rejections. It knows no socket and no clock, so a journal can repeat it."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache

import msgspec

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.bridge.entries import PAYLOAD_BYTES, Connected, Entry, Message, Tick
from modewatch.online.bridge.patterns import SPARKPLUG, Kind
from modewatch.online.bridge.plain import PlainReader
from modewatch.online.bridge.refusals import Cause, RefusalError
from modewatch.online.bridge.settings import Settings
from modewatch.online.bridge.source import SourceState
from modewatch.online.bridge.sources import Sources
from modewatch.online.bridge.sparkplug import Node, SparkplugReader
from modewatch_schemas import limits
from modewatch_schemas.errors import quote
from modewatch_schemas.rejection import REJECTION_FORMAT, Rejection
from modewatch_schemas.window import Window

_log = logging.getLogger(__name__)

_HEAD_BYTES = 256
_REJECTIONS_PER_TICK = 500
_REPEAT_SECONDS = 60.0
_LASTING: tuple[Cause, ...] = ("unknown_asset", "asset_limit")
"""Causes that hit every message of an asset, and are published once in a while."""


@dataclass
class Results:
    """What waits to be sent: to Kafka, and the topics of the nodes to ask for a rebirth."""

    windows: list[Window] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    rebirths: list[str] = field(default_factory=list)


class _Snapshot(msgspec.Struct):
    ticks: int
    sources: dict[str, SourceState]
    nodes: dict[str, Node]
    all_online: bool | None


class Assembler:
    def __init__(self, fleet: LoadedFleet, settings: Settings) -> None:
        self.sources = Sources(fleet, settings)
        self.rejections: Counter[Cause] = Counter()
        self._settings = settings
        self._plain, self._sparkplug = PlainReader(self.sources), SparkplugReader(self.sources)
        self._results = Results()
        self._route = lru_cache(maxsize=1 << 18)(self._find_route)
        self._said: set[object] = set()
        self._said_since = 0.0

    @property
    def needs_ticks(self) -> bool:
        asking = any(node.ask_at is not None for node in self._sparkplug.nodes.values())
        return bool(self.sources.busy or self._results.rejections or asking)

    def take(self, entry: Entry) -> None:
        """No message, however bad, raises."""
        match entry:
            case Message():
                self._take_message(entry)
            case Tick(now, lag):
                self._results.windows += self.sources.tick(now, lag)
                due = list(self._sparkplug.rebirths_due(now))
                self._results.rebirths += due if self._settings.rebirth == "ask" else []
            case Connected(now, resumed):
                self.sources.busy = dict(self.sources.by_asset)
                for source in self.sources.busy.values():
                    source.note_outage(self.sources.ticks, now, resumed=resumed)
                self._sparkplug.note_outage(now)

    def release_all(self, now: float) -> None:
        """Before a stop. A sample that may still get readings stays, for the next start."""
        for source in self.sources.busy.values():
            source.release_all(now)
        self.gather()

    def gather(self) -> None:
        """Add the samples that were finished since the last tick to the results. No snapshot holds them."""
        for source in self.sources.busy.values():
            self._results.windows += self.sources.windows_of(source)

    def results(self) -> Results:
        results, self._results = self._results, Results()
        return results

    def snapshot(self) -> bytes:
        """Take it right after a tick whose results are sent."""
        states = {asset: source.state for asset, source in self.sources.by_asset.items()}
        return msgspec.msgpack.encode(
            _Snapshot(self.sources.ticks, states, self._sparkplug.nodes, self._plain.all_online)
        )

    def restore(self, data: bytes) -> None:
        snapshot = msgspec.msgpack.decode(data, type=_Snapshot)
        self.sources.restore(snapshot.sources, snapshot.ticks)
        self._sparkplug.restore(snapshot.nodes)
        self._plain.all_online = snapshot.all_online

    def _find_route(self, topic: str) -> tuple[Kind, str | None, str] | None:
        """The kind of a topic, its asset and its tag."""
        for route in self._settings.routes:
            if names := route.pattern.match(topic):
                is_bare = route.kind == "sparkplug" and not names.asset
                return route.kind, topic.rpartition("/")[2] if is_bare else names.asset, names.channel
        if topic.startswith(SPARKPLUG) and any(route.kind == "sparkplug" for route in self._settings.routes):
            return "sparkplug", None, ""
        return None

    def _take_message(self, message: Message) -> None:
        if (route := self._route(message.topic)) is None:
            self.sources.irregular["unwanted"] += 1
            return
        kind, asset, tag = route
        try:
            if len(message.payload) > PAYLOAD_BYTES:
                raise RefusalError("malformed", f"it is larger than the limit of {PAYLOAD_BYTES:,} bytes")
            if kind == "sparkplug":
                self._sparkplug.take(message, asset)
            elif kind == "status":
                self._plain.take_status(message, asset or "")
            elif kind == "tag":
                self._plain.take_tag(message, asset or "", tag)
            else:
                self._plain.take_objects(message, asset or "")
        except RefusalError as refusal:
            self._reject(refusal, message, asset)
        except Exception as error:
            # To stop would halt every other asset, and at this same message after each restart.
            self._reject(RefusalError("internal", f"a bug in modewatch: {error!r}"), message, asset)

    def _reject(self, refusal: RefusalError, message: Message, asset: str | None) -> None:
        self.rejections[refusal.cause] += 1
        if message.arrived - self._said_since > _REPEAT_SECONDS:
            self._said, self._said_since = set(), message.arrived
        asset = (refusal.asset or asset or "")[: limits.NAME_LENGTH] or None
        if (refusal.cause, asset) in self._said or len(self._results.rejections) >= _REJECTIONS_PER_TICK:
            return
        reason = f"MQTT topic {quote(message.topic, 200)}: {refusal.reason[:2000]}"
        if refusal.cause not in self._said:
            _log.warning("rejected: %s (all are on the rejected topic)", reason)
        self._said.add(refusal.cause)
        if refusal.cause in _LASTING:
            self._said.add((refusal.cause, asset))
        head = message.payload[:_HEAD_BYTES].decode(errors="backslashreplace")
        self._results.rejections.append(
            Rejection(format=REJECTION_FORMAT, asset=asset, reason=reason, partition=-1, offset=-1, head=head)
        )
