"""Sparkplug B: follow each edge node's session, and read its metrics."""

import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from modewatch.core.sampling.live import SIGN_OF_LIFE
from modewatch.online.bridge.entries import Message
from modewatch.online.bridge.patterns import SPARKPLUG
from modewatch.online.bridge.payloads import checked_time
from modewatch.online.bridge.refusals import RefusalError
from modewatch.online.bridge.source import Source
from modewatch.online.bridge.sources import IDLE_SECONDS, Sources
from modewatch.online.bridge.sparkplug_payload import decode_payload, members, name_of, value_of
from modewatch_schemas.errors import quote

_TYPES = frozenset(("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH"))
_SEQUENCE = 256
_UNHEARD_SECONDS = 5.0
"""After an outage, a node that stays quiet for this long is asked whether it is there."""
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 10.0, 600.0
_MOST_METRICS = 100_000


class Device(msgspec.Struct):
    """A device, or the node's own metrics. `asset` is what its topic calls it."""

    asset: str
    born: bool = False
    aliases: dict[int, str] = msgspec.field(default_factory=dict)
    datatypes: dict[str, int] = msgspec.field(default_factory=dict)


class Node(msgspec.Struct):
    """`time` is the stamp of its latest message. The node's own metrics are the device ''."""

    devices: dict[str, Device] = msgspec.field(default_factory=dict)
    session: int | None = None
    """Its bdSeq, which ties a death to a birth."""
    next_seq: int | None = None
    time: float = -math.inf
    heard_at: float = 0.0
    in_doubt: bool = False
    """Whether it has been quiet since the bridge was away."""
    ask_at: float | None = None
    ask_again_after: float = _FIRST_RETRY_SECONDS


class _Target(NamedTuple):
    asset: str
    column: int


class SparkplugReader:
    def __init__(self, sources: Sources) -> None:
        self.nodes: dict[str, Node] = {}
        self._sources, self._settings = sources, sources.settings
        self._targets: dict[tuple[str, str], dict[str, _Target]] = {}

    def restore(self, nodes: dict[str, Node]) -> None:
        self.nodes, self._targets = nodes, {}

    def take(self, message: Message, asset: str | None) -> None:
        """`asset` is the name that the topic gives, or None for a device that is not wanted."""
        levels = message.topic.split("/")
        if len(levels) not in (4, 5) or levels[2] not in _TYPES:
            return
        if message.retained:
            self._sources.irregular["retained"] += 1
            return
        kind, key, name = levels[2], f"{levels[1]}/{levels[3]}", "".join(levels[4:])
        payload = decode_payload(message.payload)
        node = self.nodes.get(key) or self._admit(key, message.arrived)
        if kind == "NDEATH":
            self._node_died(key, node, payload, message.arrived)
            return
        time = payload.timestamp / 1000 if payload.HasField("timestamp") else message.arrived
        checked_time(time, message.arrived, self._settings)
        if not self._follow(key, node, kind, payload, time, message):
            self._sources.irregular["repeated"] += 1
        elif kind == "DDEATH":
            self._end(key, node, [name], time, message.arrived)
            node.devices.pop(name, None)
        elif asset is not None and kind.endswith("BIRTH"):
            self._birth(key, node, name, Device(asset, born=True), payload, message)
        elif asset is not None:
            self._data(key, node, name, asset, payload, message)

    def note_outage(self, now: float) -> None:
        for key, node in self.nodes.items():
            node.in_doubt = True
            if any(self._targets_of(key, node, name) for name in node.devices):
                node.ask_at, node.ask_again_after = now + _UNHEARD_SECONDS, _FIRST_RETRY_SECONDS

    def rebirths_due(self, now: float) -> Iterator[str]:
        """The command topics of the nodes whose births are needed."""
        for key, node in self.nodes.items():
            if node.ask_at is not None and node.ask_at <= now:
                node.ask_at = now + node.ask_again_after
                node.ask_again_after = min(2 * node.ask_again_after, _LAST_RETRY_SECONDS)
                group, name = key.split("/")
                yield f"{SPARKPLUG}/{group}/NCMD/{name}"

    def _admit(self, key: str, now: float) -> Node:
        limit = self._settings.max_assets
        if len(self.nodes) >= limit:
            oldest = next(iter(self.nodes))
            self.nodes[oldest] = node = self.nodes.pop(oldest)
            if now - node.heard_at < IDLE_SECONDS or any(self._sources_of(oldest, node, list(node.devices))):
                raise RefusalError("asset_limit", f"the bridge follows {limit:,} nodes; raise --max-assets")
            del self.nodes[oldest]
        self.nodes[key] = node = Node(heard_at=now)
        return node

    def _follow(self, key: str, node: Node, kind: str, payload: Any, time: float, message: Message) -> bool:
        """Move on in the node's sequence, unless the message is one that was taken before."""
        seq = payload.seq % _SEQUENCE if payload.HasField("seq") else None
        skipped = 0 if seq is None or node.next_seq is None else (seq - node.next_seq) % _SEQUENCE
        if kind == "NBIRTH":
            if message.redelivered and time <= node.time:
                return False
            session = _session(payload)
            if node.in_doubt or session != node.session:
                self._end(key, node, list(node.devices), node.time, message.arrived)
                node.devices.clear()
            node.session, node.ask_at, node.ask_again_after = session, None, _FIRST_RETRY_SECONDS
        elif skipped and (time < node.time or (time == node.time and skipped > _SEQUENCE // 2)):
            return False
        elif skipped:
            self._sources.irregular["sequence_gap"] += 1
            self._sources.notice(logging.WARNING, f"messages of the node {quote(key)} were lost")
            for source in self._sources_of(key, node, list(node.devices)):
                source.forget_values(node.time, message.arrived)
            node.ask_at = message.arrived if node.in_doubt else node.ask_at or message.arrived
        elif node.in_doubt and all(device.born for device in node.devices.values()):
            node.ask_at = None
        if node.in_doubt:
            for source in self._sources_of(key, node, list(node.devices)):
                source.state.heard_since_outage = True
        node.next_seq = None if seq is None else (seq + 1) % _SEQUENCE
        node.time, node.heard_at, node.in_doubt = time, message.arrived, False
        return True

    def _node_died(self, key: str, node: Node, payload: Any, now: float) -> None:
        """The broker wrote this when the node connected, so it says nothing of when the node went."""
        session = _session(payload)
        if session is None or node.session in (None, session):
            self._end(key, node, list(node.devices), node.time, now)
            self.nodes[key] = Node(time=node.time, heard_at=now)

    def _end(self, key: str, node: Node, devices: list[str], time: float, now: float) -> None:
        for source in self._sources_of(key, node, devices):
            source.end(time, now)
        for name in devices:
            self._targets.pop((key, name), None)

    def _birth(self, key: str, node: Node, name: str, device: Device, payload: Any, message: Message) -> None:
        before = set(self._targets_of(key, node, name).values()) if name in node.devices else set()
        for metric in payload.metrics:
            if metric.HasField("alias"):
                device.aliases[metric.alias] = name_of(metric)
            device.datatypes |= {path: each.datatype for path, each in members(name_of(metric), metric)}
        node.devices[name] = device
        self._targets[key, name] = {}
        self._targets[key, name] = targets = self._bind(device, is_node=not name)
        for asset, column in sorted(before - set(targets.values())):
            self._source(asset, f"{key}/{name}", column, message).state.readings.append(
                (node.time, column, math.nan)
            )
        for target in targets.values():
            source = self._source(target.asset, f"{key}/{name}", target.column, message)
            state = source.state
            state.tells_death = state.online = True
            state.born_at, state.live_since_birth = node.time, False
        self._read(key, node, name, payload, message, is_birth=True)

    def _data(self, key: str, node: Node, name: str, asset: str, payload: Any, message: Message) -> None:
        if (device := node.devices.get(name)) is None or not device.born:
            if self._settings.metric_pattern is None and self._sources.columns_of(asset) is None:
                return
            device = node.devices.setdefault(name, Device(asset))
            node.ask_at = node.ask_at or message.arrived
            named = [each for each in payload.metrics if each.name]
            paths = {path: each.datatype for one in named for path, each in members(name_of(one), one)}
            if paths.keys() - device.datatypes.keys() and len(device.datatypes) < _MOST_METRICS:
                device.datatypes |= paths
                self._targets.pop((key, name), None)
        self._read(key, node, name, payload, message, is_birth=False)

    def _read(self, key: str, node: Node, name: str, payload: Any, message: Message, is_birth: bool) -> None:
        """A birth's values are true at the birth, whenever each last changed."""
        device, targets = node.devices[name], self._targets_of(key, node, name)
        origin, tick, strangers = f"{key}/{name}", self._sources.ticks, 0
        unwanted_at = None
        for metric in payload.metrics:
            if (path := name_of(metric) if metric.name else _alias_of(metric, device)) is None:
                strangers += 1
                continue
            for member_path, member in members(path, metric):
                stamp = member if member.HasField("timestamp") else metric
                is_old = metric.is_historical or member.is_historical
                time = node.time
                if stamp.HasField("timestamp") and (is_old or not is_birth):
                    time = stamp.timestamp / 1000
                if (target := targets.get(member_path)) is None:
                    strangers += member_path not in device.datatypes
                    unwanted_at = unwanted_at if is_old else time
                    continue
                source = self._source(target.asset, origin, target.column, message)
                value = value_of(member, member.datatype or device.datatypes[member_path])
                reading = time, target.column, self._sources.number(source.columns, target.column, value)
                if is_old:
                    self._sources.irregular["historical"] += not source.add_history(reading, tick)
                    continue
                source.note(checked_time(time, message.arrived, self._settings), message.arrived, tick)
                source.state.readings.append(reading)
                source.state.live_since_birth = not is_birth
        if unwanted_at is not None and targets and self._settings.metric_pattern is None:
            source = self._sources.get(device.asset, message.arrived, held=True)
            source.note(checked_time(unwanted_at, message.arrived, self._settings), message.arrived, tick)
            source.state.readings.append((unwanted_at, SIGN_OF_LIFE, 0.0))
        if strangers and (targets or not device.born):
            node.ask_at = node.ask_at or message.arrived
            cure = "the node is asked for one" if self._settings.rebirth == "ask" else "restart the node"
            raise RefusalError("no_birth", f"it has metrics that no birth has named; {cure}", device.asset)

    def _source(self, asset: str, origin: str, column: int, message: Message) -> Source:
        source = self._sources.get(asset, message.arrived, held=True)
        source.claim(column, origin, message.arrived)
        source.state.sparkplug = True
        return source

    def _sources_of(self, key: str, node: Node, devices: list[str]) -> Iterator[Source]:
        for name in devices:
            if name in node.devices:
                for asset, column in dict(self._targets_of(key, node, name).values()).items():
                    source = self._sources.by_asset.get(asset)
                    if source is not None and source.origins[column] in (None, f"{key}/{name}"):
                        self._sources.busy[asset] = source
                        yield source

    def _targets_of(self, key: str, node: Node, name: str) -> dict[str, _Target]:
        if (targets := self._targets.get((key, name))) is None:
            try:
                targets = self._bind(node.devices[name], is_node=True)
            except RefusalError:
                targets = {}  # Its birth was rejected for that.
            self._targets[key, name] = targets
        return targets

    def _bind(self, device: Device, *, is_node: bool) -> dict[str, _Target]:
        """Which metric gives which channel of which asset. A node need not be an asset."""
        pattern, tags = self._settings.metric_pattern, dict[str, dict[str, str]]()
        for path in device.datatypes:
            if names := (device.asset, path) if pattern is None else pattern.match(path):
                tags.setdefault(names[0], {})[names[1]] = path
        targets: dict[str, _Target] = {}
        for asset, paths in tags.items():
            columns = self._sources.columns_of(asset)
            found = {} if columns is None else columns.among(tuple(paths))
            targets |= {paths[tag]: _Target(asset, column) for tag, column in found.items()}
            if not found and pattern is None and not is_node:
                unknown = RefusalError("unknown_asset", f"no group of the fleet file matches {quote(asset)}")
                raise unknown if columns is None else columns.none_among(list(paths))
        return targets


def _alias_of(metric: Any, device: Device) -> str | None:
    return device.aliases.get(metric.alias) if metric.HasField("alias") else None


def _session(payload: Any) -> int | None:
    found = (each.long_value or each.int_value for each in payload.metrics if each.name == b"bdSeq")
    return next(found, None)
