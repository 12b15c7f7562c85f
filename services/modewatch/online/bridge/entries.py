"""All that happens to a bridge. The same entries in the same order give the same windows."""

import msgspec

PAYLOAD_BYTES = 8_000_000
"""A Sparkplug birth names every metric of a gateway, so it can be far larger than a window."""


class Message(msgspec.Struct, array_like=True, tag=0, gc=False):
    """From MQTT. `arrived` is Unix time, and rises from each message to the next."""

    arrived: float
    topic: str
    payload: bytes
    qos: int = 1
    retained: bool = False
    redelivered: bool = False


class Tick(msgspec.Struct, array_like=True, tag=1, gc=False):
    """A quarter of the latency was spent listening. Time in which nothing could arrive has no ticks."""

    now: float
    lag: float = 0.0
    """For how long the broker may have been keeping messages back, so that silence proves nothing."""


class Connected(msgspec.Struct, array_like=True, tag=2, gc=False):
    """`resumed` if the MQTT broker kept the session, and so what was published meanwhile at QoS 1."""

    now: float
    resumed: bool


Entry = Message | Tick | Connected
