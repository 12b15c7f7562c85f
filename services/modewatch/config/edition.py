"""An edition: a fleet file with all its models, as bytes from which any worker can run it."""

import hashlib
import zlib
from typing import Any

import msgspec

from modewatch.config.fleet_file import LoadedFleet, candidate_of, watch_of
from modewatch_schemas.errors import InputError
from modewatch_schemas.fleet import parse_fleet
from modewatch_schemas.model import Model, parse_model

_LARGEST_UNPACKED = 256 * 2**20


class _Edition(msgspec.Struct):
    fleet: Any
    models: dict[str, Any]
    """In the groups, a model's file is replaced by its key here."""


def pack_edition(fleet: LoadedFleet) -> tuple[str, bytes]:
    """Its id, and its bytes. Neither depends on comments, or on where the files lie."""
    models: dict[str, Model] = {}

    def key_of(model: Model) -> str:
        key = next((key for key, other in models.items() if other == model), str(len(models)))
        models[key] = model
        return key

    groups = []
    for group, watch in zip(fleet.file.groups, fleet.watches, strict=True):
        candidate = watch.opinions.candidate if watch.opinions else None
        names = {"model": key_of(watch.model), "candidate": candidate and key_of(candidate.estimator.model)}
        groups.append(msgspec.structs.replace(group, **names))
    data = msgspec.msgpack.encode(_Edition(msgspec.structs.replace(fleet.file, groups=groups), models))
    return hashlib.sha256(data).hexdigest()[:10], zlib.compress(data)


def unpack_edition(packed: bytes) -> LoadedFleet:
    try:
        data = zlib.decompressobj().decompress(packed, _LARGEST_UNPACKED)
        edition = msgspec.msgpack.decode(data, type=_Edition)
    except (zlib.error, msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"it is damaged: {error}") from None
    fleet, models = (
        parse_fleet(edition.fleet),
        {key: parse_model(each) for key, each in edition.models.items()},
    )
    if not {name for group in fleet.groups for name in (group.model, group.candidate) if name} <= {*models}:
        raise InputError("it lacks a model")
    watches = []
    for group in fleet.groups:
        candidate = candidate_of(group, models[group.candidate], None) if group.candidate else None
        watches.append(watch_of(group, models[group.model], None, candidate))
    return LoadedFleet(fleet, watches)
