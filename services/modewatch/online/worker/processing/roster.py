"""Which assets a worker holds: how they are restored, expected, admitted, handed over and forgotten."""

import math
import time
from collections.abc import Iterator

from modewatch.config.fleet_file import LoadedFleet
from modewatch.core.monitor.live import LiveMonitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.core.monitor.watch import Watch
from modewatch.online.broker.connection import Topics
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.asset import ESTABLISHED_SECONDS, Asset
from modewatch.online.worker.processing.checkpoint import (
    BEFORE_ANY_INPUT,
    Changelog,
    Checkpoint,
    Extras,
    InForce,
    InputPosition,
    checkpoint_key,
    encode_checkpoint,
)
from modewatch.online.worker.processing.editions import Editions
from modewatch.online.worker.processing.markers import Expiry, marker_record
from modewatch.online.worker.processing.publisher import Publisher
from modewatch.online.worker.processing.records import OutputRecord
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.retiring import clear_all
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.errors import quote

_NOT_IN_FLEET = "is no longer in the fleet file"
_NO_OFFSET = BEFORE_ANY_INPUT.offset


class Roster:
    def __init__(
        self,
        fleet: LoadedFleet,
        editions: Editions,
        topics: Topics,
        partitions: int,
        settings: Settings,
        publisher: Publisher,
    ) -> None:
        self.shards: dict[int, Shard] = {}
        self.partitions = partitions
        self.is_moving = False
        """Partitions were added, and some states have yet to reach their new homes."""
        self.editions = editions
        self.in_force: InForce | None = None
        """The newest edition that this worker runs, which newcomers get. None without the editions topic."""
        self.swaps_on_restoring = False
        """It started with a changed file, which holds for the backlog too. Later editions await a marker."""
        self._fleet = fleet
        self._expected = frozenset(fleet.expected_assets)
        self._topics = topics
        self._settings = settings
        self._publisher = publisher

    @property
    def asset_count(self) -> int:
        return sum(len(shard.assets) for shard in self.shards.values())

    def take_up(self, fleet: LoadedFleet, in_force: InForce) -> None:
        self.swaps_on_restoring &= self.in_force is None
        self._fleet, self.in_force, self._expected = fleet, in_force, frozenset(fleet.expected_assets)

    def watch_for(self, name: str) -> Watch | None:
        """That of the asset's own edition, where this worker holds the asset."""
        for shard in self.shards.values():
            if asset := shard.assets.get(name):
                return asset.monitor.watch
        return self._fleet.watch_for(name)

    def swap(self, shard: Shard, asset: Asset, in_force: InForce) -> Outcome:
        """Move an asset on to a later edition."""
        if not in_force.follows(asset.in_force) or (fleet := self.editions.fleet(in_force.edition)) is None:
            return Outcome()
        shard.note_change(asset.monitor.asset, urgent=True)
        if watch := fleet.watch_for(asset.monitor.asset):
            return asset.swap(watch, in_force)
        self.remove(shard, asset, _NOT_IN_FLEET)
        return Outcome()

    def restore(self, shard: Shard, changelog: Changelog) -> None:
        """Take over a partition. An asset that the fleet file no longer has is given up, with its alarms."""
        for name, checkpoint, keys in changelog.drain():
            is_home = home_partition(name, self.partitions) == shard.partition
            if self.is_moving and is_home and checkpoint.position.offset == _NO_OFFSET:
                continue  # Until its earlier home has committed the move, that may hand over a later state.
            if checkpoint.extras.departed:
                shard.departed[name] = checkpoint
            elif asset := self._restored(shard, name, checkpoint):
                shard.assets[name] = asset
                self._publisher.on_alarms(asset.monitor.active_alarms())
            else:
                self._publisher.alarms(clear_all(checkpoint.snapshot, _NOT_IN_FLEET))
                shard.superseded += keys
                continue
            shard.inherited[name] = keys
            if not is_home and (name in shard.assets or checkpoint.extras.last_action):
                shard.leaving.add(name)
        self.shards[shard.partition] = shard

    def _restored(self, shard: Shard, name: str, checkpoint: Checkpoint) -> Asset | None:
        """Under the edition that it was saved with, where that can be had."""
        saved, newest = checkpoint.extras.in_force, self._fleet.watch_for(name)
        fleet = self.editions.fleet(saved.edition) if saved else None
        own = fleet.watch_for(name) if fleet else None
        if (watch := own or newest) is None or (self.swaps_on_restoring and newest is None):
            return None
        asset = Asset.restore(watch, name, checkpoint)
        if own is None:
            asset.in_force = self.in_force
        elif self.swaps_on_restoring and self.in_force and not asset.monitor.is_waiting:
            # With no window waiting to be flushed, a swap only ends disagreements.
            self._publisher.events(self.swap(shard, asset, self.in_force).events)
        return asset

    def expect(self) -> bool:
        """Watch the names that the fleet file spells out, so that one that never sends is called silent.

        Return whether any was new.
        """
        before = self.asset_count
        for name in self._expected:
            shard = self.shards.get(home_partition(name, self.partitions))
            is_new = shard and name not in shard.assets and name not in shard.departed
            if shard and is_new and (watch := self._fleet.watch_for(name)):
                self.enter(shard, asset := Asset(LiveMonitor(watch, name), in_force=self.in_force))
                asset.monitor.expect(time.time())
        return self.asset_count > before

    def has_room_to_spare(self) -> bool:
        """For a name that has sent nothing of use, which must never keep a real machine out."""
        return self.asset_count < self._settings.max_assets // 2

    def newcomer(self, shard: Shard, name: str, timestamp: float) -> Asset:
        """An asset for a name that has none. It takes room only once it is entered."""
        watch = self._fleet.watch_for(name)
        assert watch is not None
        if self.asset_count >= self._settings.max_assets:
            raise RejectionError(
                "asset_limit",
                f"this worker has its limit of {self._settings.max_assets:,} assets, so {quote(name)} is not "
                "watched; add a worker, raise --max-assets, or lower --expire-after",
            )
        return Asset(
            LiveMonitor(watch, name),
            new_since=timestamp,
            last_action=shard.last_action(name),
            in_force=self.in_force,
        )

    def enter(self, shard: Shard, asset: Asset) -> None:
        name = asset.monitor.asset
        shard.assets[name] = asset
        shard.departed.pop(name, None)
        shard.note_change(name, urgent=True)

    def remove(self, shard: Shard, asset: Asset, why: str) -> None:
        """`why` follows the asset's name in the summaries of the alarms that this clears."""
        self._publisher.alarms(clear_all(asset.monitor.snapshot(), why))
        self.note_departure(shard, asset.monitor.asset, asset.position, asset.last_action)

    def note_departure(
        self, shard: Shard, name: str, position: InputPosition, last_action: InputPosition | None
    ) -> None:
        """Saved like any state, so a crash neither brings the asset back nor applies its messages anew."""
        shard.assets.pop(name, None)
        shard.departed[name] = Checkpoint(
            position, _NO_OFFSET, 0.0, b"", Extras(last_action=last_action, departed=True)
        )
        shard.note_change(name, urgent=True)

    def hand_over(self, shard: Shard) -> list[OutputRecord]:
        """Let go of the leaving assets, and return their states as records of their new homes' changelogs."""
        records = []
        for name in shard.leaving:
            state = shard.assets[name].checkpoint() if name in shard.assets else shard.departed[name]
            # Offsets mean nothing in another partition.
            moved = state._replace(
                position=state.position._replace(offset=_NO_OFFSET), heard_offset=_NO_OFFSET
            )
            key, home = checkpoint_key(shard.owner, name), home_partition(name, self.partitions)
            records.append(OutputRecord(self._topics.checkpoints, key, encode_checkpoint(moved), home))
            self.note_departure(shard, name, state.position, None)
        shard.leaving = set()
        return records

    def expiry_markers(self, shard: Shard) -> Iterator[OutputRecord]:
        """A full worker does not wait long for a name that only ever sent for a moment."""
        now, longest, limit = shard.read_up_to, shard.longest_silence(), self._settings.expire_after
        is_full = self.asset_count >= self._settings.max_assets
        limit_if_new = min(limit, ESTABLISHED_SECONDS) if is_full else limit
        for name, asset in shard.assets.items():
            if (quiet := now - asset.heard_at) < limit_if_new or (quiet < limit and asset.new_since is None):
                continue
            if quiet <= longest and self._may_expire(asset) and shard.claim_marker(Expiry, name):
                marker = Expiry(quiet, asset.heard_offset)
                yield marker_record(self._topics.windows, shard.partition, name, asset.monitor.watch, marker)

    def _may_expire(self, asset: Asset) -> bool:
        """A machine that is out of service is known to come back."""
        return asset.monitor.asset not in self._expected and asset.monitor.suppression_changes_at == math.inf
