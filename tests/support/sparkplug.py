"""An edge node for tests. It writes protobuf's wire format itself, so it shares nothing with the reader."""

import struct

INT8, INT16, INT32, INT64, UINT32, UINT64, FLOAT, DOUBLE, BOOLEAN, STRING, TEMPLATE = (
    1, 2, 3, 4, 7, 8, 9, 10, 11, 12, 19,
)  # fmt: skip


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, content):
    if content is None:
        return b""
    if isinstance(content, int):
        return _varint(number << 3) + _varint(int(content))
    content = content.encode() if isinstance(content, str) else content
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _value(datatype, value):
    if value is None:
        return _field(7, True)
    if datatype == FLOAT:
        return _varint(12 << 3 | 5) + struct.pack("<f", value)
    if datatype == DOUBLE:
        return _varint(13 << 3 | 1) + struct.pack("<d", value)
    if datatype == TEMPLATE:
        return _field(18, b"".join(_field(2, member) for member in value))
    if datatype in (BOOLEAN, STRING):
        return _field(14 if datatype == BOOLEAN else 15, value)
    return _field(11, value % 2**64) if datatype in (INT64, UINT64) else _field(10, value % 2**32)


def _milliseconds(time):
    return None if time is None else round(1000 * time)


def metric(name, value, datatype=DOUBLE, *, alias=None, time=None, historical=None, quality=None):
    """As nodes do, it leaves the datatype out along with the name."""
    fields = {1: name, 2: alias, 3: _milliseconds(time), 4: datatype if name else None, 5: historical}
    if quality is not None:
        fields[9] = _field(1, "Quality") + _field(2, _field(1, INT32) + _field(3, quality))
    return b"".join(_field(*each) for each in fields.items()) + _value(datatype, value)


class EdgeNode:
    """Each method returns a topic and a payload."""

    def __init__(self, name="gateway", group="plant"):
        self.seq, self.session, self._place, self._aliases = 0, 0, (group, name), {}

    def message(self, kind, time, metrics=(), device=None):
        seq = None if kind == "NDEATH" else 0 if kind == "NBIRTH" else self.seq
        self.seq = self.seq if seq is None else (seq + 1) % 256
        topic = "/".join(filter(None, ["spBv1.0", self._place[0], kind, self._place[1], device]))
        body = b"".join(_field(2, each) for each in metrics)
        return topic, _field(1, _milliseconds(time)) + body + _field(3, seq)

    def birth(self, time, *metrics):
        return self.message("NBIRTH", time, [metric("bdSeq", self.session, INT64), *metrics])

    def death(self):
        return self.message("NDEATH", None, [metric("bdSeq", self.session, INT64)])

    def device_birth(self, device, time, values):
        for name in values:
            self._aliases.setdefault((device, name), len(self._aliases))
        metrics = [metric(name, value, alias=self._aliases[device, name]) for name, value in values.items()]
        return self.message("DBIRTH", time, metrics, device)

    def data(self, device, time, values, *, sent=None, **flags):
        metrics = [
            metric(None, value, alias=self._aliases[device, name], time=time, **flags)
            for name, value in values.items()
        ]
        return self.message("DDATA", time if sent is None else sent, metrics, device)
