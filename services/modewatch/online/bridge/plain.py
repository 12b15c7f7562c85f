"""Plain MQTT: a JSON object for each sample, a topic for each tag, and a topic that says who is online."""

import logging
import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from modewatch.core.sampling.live import SIGN_OF_LIFE
from modewatch.online.bridge import payloads
from modewatch.online.bridge.entries import Message
from modewatch.online.bridge.naming import NamedColumns
from modewatch.online.bridge.payloads import Fields, key_among
from modewatch.online.bridge.refusals import RefusalError
from modewatch.online.bridge.source import Source
from modewatch.online.bridge.sources import Sources
from modewatch_schemas.errors import quote


class _Keys(NamedTuple):
    time: str | None
    value: str | None
    quality: str | None


class _Sample(NamedTuple):
    """`time` is None where the message has no stamp."""

    time: float | None
    values: list[tuple[int, float]]


class PlainReader:
    def __init__(self, sources: Sources) -> None:
        self.all_online: bool | None = None
        """What a status topic without {asset} last said."""
        self._sources, self._settings = sources, sources.settings
        self._keys = lru_cache(maxsize=4096)(self._find_keys)

    def take_objects(self, message: Message, asset: str) -> None:
        source = self._source(message, asset, held=self._settings.hold is not None)
        objects = payloads.objects_in(payloads.read_json(message.payload))
        samples = [self._whole_sample(each, message, source.columns) for each in objects]
        if source.state.grid and self._settings.hold is None and not message.retained and source.is_blank:
            source.start(held=False)
        self._add(source, message, samples)

    def take_tag(self, message: Message, asset: str, tag: str) -> None:
        source = self._sources.by_asset.get(asset)
        columns = source.columns if source else self._sources.columns_of(asset)
        if columns is None or tag in columns.among((tag,)):
            source = self._source(message, asset, held=True)
            self._add(source, message, self._tag_samples(message, source, source.columns.among((tag,))[tag]))
            return
        self._sources.irregular["unwanted"] += 1
        self._sources.notice(logging.INFO, f"the tag {quote(tag)} is no channel of {columns.model.name}")
        with suppress(RefusalError):
            source = self._source(message, asset, held=True)
            self._add(source, message, self._tag_samples(message, source, SIGN_OF_LIFE))

    def take_status(self, message: Message, asset: str) -> None:
        online = payloads.read_status(message.payload)
        if asset:
            assets = [asset]
        else:
            self.all_online = online
            assets = [name for name, source in self._sources.by_asset.items() if not source.state.sparkplug]
        held = self._settings.hold is not None or any(route.kind == "tag" for route in self._settings.routes)
        for name in assets:
            source = self._source(message, name, held=held and name not in self._sources.by_asset)
            state = source.state
            state.tells_death, state.online = True, online
            if not online:
                source.end(-math.inf, message.arrived)
            elif not message.retained:
                state.heard_since_outage = True

    def _source(self, message: Message, asset: str, *, held: bool) -> Source:
        is_new = asset not in self._sources.by_asset
        source = self._sources.get(asset, message.arrived, held=held)
        if is_new and self.all_online is not None:
            source.state.tells_death, source.state.online = True, self.all_online
        return source

    def _find_keys(self, keys: tuple[str, ...], columns: NamedColumns) -> _Keys:
        free = [key for key in keys if key not in columns.wanted]
        time = key_among(free, payloads.TIME_KEYS)
        if (named := self._settings.time_key) is not None:
            time = named if named in keys else None
        if self._settings.time_unit == "arrival":
            time = None
        return _Keys(time, key_among(keys, payloads.VALUE_KEYS), key_among(free, payloads.QUALITY_KEYS))

    def _whole_sample(self, fields: Fields, message: Message, columns: NamedColumns) -> _Sample:
        keys = tuple(fields)
        if not (found := columns.among(keys)):
            raise columns.none_among(keys)
        time = self._time(fields, self._keys(keys, columns).time, message)
        if time is None and self._settings.time_unit != "arrival":
            raise RefusalError(
                "unfit",
                f"it has no key {quote(self._settings.time_key or 'time')}; name the key of its time with "
                "--time-key, or give --time-unit arrival",
            )
        number = self._sources.number
        return _Sample(time, [(at, number(columns, at, fields[key])) for key, at in found.items()])

    def _tag_samples(self, message: Message, source: Source, column: int) -> list[_Sample]:
        columns, content = source.columns, payloads.read_bare(message.payload)
        if isinstance(content, dict | list):
            return [self._tag_sample(each, message, columns, column) for each in payloads.objects_in(content)]
        value = self._sources.number(columns, column, content)
        if math.isnan(columns.number(column, content)) and str(content).lower() not in ("null", "nan"):
            # As a status word in a file does, it ends the value before it. But it has no stamp of its own.
            if not source.state.stamped and column != SIGN_OF_LIFE:
                self._add(source, message, [_Sample(None, [(column, math.nan)])])
            raise RefusalError("malformed", f"{quote(content)} is no value of this channel")
        return [_Sample(None, [(column, value)])]

    def _tag_sample(self, fields: Fields, message: Message, columns: NamedColumns, column: int) -> _Sample:
        keys = self._keys(tuple(fields), columns)
        own = (key for key, found in columns.among(tuple(fields)).items() if found == column)
        if (key := keys.value or next(own, None)) is None:
            raise RefusalError("unfit", "it has no key 'value'; for whole samples, leave {channel} out")
        is_good = keys.quality is None or payloads.is_good(fields[keys.quality])
        value = self._sources.number(columns, column, fields[key] if is_good else "bad")
        return _Sample(self._time(fields, keys.time, message), [(column, value)])

    def _time(self, fields: Fields, key: str | None, message: Message) -> float | None:
        return None if key is None else payloads.read_time(fields[key], message.arrived, self._settings)

    def _add(self, source: Source, message: Message, samples: list[_Sample]) -> None:
        state = source.state
        if message.retained:
            self._sources.irregular["retained"] += 1
            state.retained.update(each for each in samples[-1].values if each[0] != SIGN_OF_LIFE)
            return
        for stamp, values in samples:
            if stamp is None and state.stamped and state.heard_at and state.delay is None:
                cure = "stamp all of an asset's values or none, or set the source's clock"
                raise RefusalError("unfit", f"it has no time, and its asset's stamps are not of now; {cure}")
            for column, _ in values:
                if column != SIGN_OF_LIFE:
                    source.claim(column, message.topic, message.arrived)
            time = message.arrived if stamp is None else stamp
            if state.grid is None:
                row = [math.nan] * len(source.origins)
                for column, value in values:
                    row[column] = value
                state.rows.append((time, row))
            else:
                state.readings += [(time, column, value) for column, value in values]
            if values[0][0] != SIGN_OF_LIFE:
                state.stamped, state.lossy = stamp is not None, not message.qos
            source.note(time, message.arrived, self._sources.ticks)
            if state.retained:
                for column, _ in values:
                    state.retained.pop(column, None)
                source.start_from_retained()
