"""The part of Sparkplug B's payload that a bridge reads, by the field numbers of its specification."""

import math
from collections.abc import Iterator
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from modewatch.online.bridge.refusals import RefusalError

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""By datatype. Signed integers travel as unsigned ones."""
_BOOLEAN, _GOOD = 11, 192
_DEEPEST = 8

# Each field is its number and its type. [Brackets] repeat it, and those named *_value exclude each other.
_MESSAGES = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "[Metric]"), "seq": (3, "uint64")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "Properties"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "template_value": (18, "Template"),
    },
    "Template": {"metrics": (2, "[Metric]"), "is_definition": (5, "bool")},
    "Properties": {"keys": (1, "[bytes]"), "values": (2, "[Property]")},
    "Property": {"int_value": (3, "uint32"), "long_value": (4, "uint64")},
}


def _payload_class() -> Any:
    field_kind = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field_name, (number, kind) in fields.items():
            label = field_kind.LABEL_REPEATED if kind[0] == "[" else field_kind.LABEL_OPTIONAL
            field, kind = message.field.add(name=field_name, number=number, label=label), kind.strip("[]")
            if kind in _MESSAGES:
                field.type, field.type_name = field_kind.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field_kind, f"TYPE_{kind.upper()}")
            if field_name.endswith("_value"):
                field.oneof_index = 0
        if "int_value" in fields:
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


def decode_payload(data: bytes) -> Any:
    try:
        return Payload.FromString(data)
    except DecodeError:
        raise RefusalError("malformed", "it is no Sparkplug B payload") from None


def name_of(metric: Any) -> str:
    return str(metric.name.decode(errors="replace"))


def members(name: str, metric: Any, depth: int = _DEEPEST) -> Iterator[tuple[str, Any]]:
    """The metric itself, or the members of a template's instance, each as `instance/member`."""
    if metric.WhichOneof("value") != "template_value":
        yield name, metric
    elif depth and not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from members(f"{name}/{name_of(member)}", member, depth - 1)


def value_of(metric: Any, datatype: int) -> float | str:
    """NaN for a null, a bad quality, or what is neither a number nor text."""
    kind = metric.WhichOneof("value")
    if kind is None or metric.is_null or (metric.HasField("properties") and not _is_good(metric.properties)):
        return math.nan
    value = getattr(metric, kind)
    if kind == "string_value":
        return str(value.decode(errors="replace"))
    if kind in ("int_value", "long_value") and (datatype in _SIGNED_BITS or not datatype):
        bits = _SIGNED_BITS.get(datatype) or (32 if kind == "int_value" else 64)
        value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return int(value) if kind == "boolean_value" else value


def _is_good(properties: Any) -> bool:
    for key, quality in zip(properties.keys, properties.values, strict=False):
        if key == b"Quality" and (kind := quality.WhichOneof("value")):
            return bool(_GOOD <= getattr(quality, kind) <= 255)
    return True


def rebirth_request(now: float) -> bytes:
    """The NCMD that asks a node to publish its births again."""
    payload = Payload(timestamp=int(1000 * now))
    payload.metrics.add(
        name=b"Node Control/Rebirth", timestamp=payload.timestamp, datatype=_BOOLEAN, boolean_value=True
    )
    return bytes(payload.SerializeToString())
