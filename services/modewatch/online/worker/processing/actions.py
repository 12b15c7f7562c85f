"""The actions topic as a worker holds it, and the markers that carry each action to its asset."""

import logging
from collections.abc import Iterator, Mapping

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.checkpoint import BEFORE_ANY_INPUT, InputPosition
from modewatch.online.worker.processing.markers import RelayedAction, marker_record
from modewatch.online.worker.processing.records import InputRecord, OutputRecord, sent_at
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.action import Action, decode_action
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)
_ACTION_BYTES = 100_000


class ActionLog:
    """An action is relayed until its asset's state shows it, so none depends on who saw it first."""

    def __init__(self) -> None:
        self._of_asset: dict[str, dict[str, tuple[InputPosition, Action]]] = {}

    def add(self, record: InputRecord) -> None:
        try:
            action = decode_action((record.value or b"")[:_ACTION_BYTES])
        except InputError as error:
            _log.warning("offset %d of the actions topic is passed over: %s", record.offset, str(error)[:200])
            return
        position = InputPosition(sent_at(record), record.offset)
        self._of_asset.setdefault(action.asset, {}).setdefault(action.id, (position, action))

    def due_markers(
        self, shards: Mapping[int, Shard], partitions: int, fleet: LoadedFleet, topic: str
    ) -> Iterator[OutputRecord]:
        for name, actions in self._of_asset.items():
            if (shard := shards.get(home_partition(name, partitions))) is None:
                continue
            last = shard.last_action(name) or BEFORE_ANY_INPUT
            waiting = [
                (position, action) for position, action in actions.values() if not last.covers(*position)
            ]
            if not (waiting and (watch := fleet.watch_for(name)) and shard.claim_marker(RelayedAction, name)):
                continue
            after = last.offset
            for position, action in waiting:
                yield marker_record(
                    topic, shard.partition, name, watch, RelayedAction(action, position, after)
                )
                after = position.offset
