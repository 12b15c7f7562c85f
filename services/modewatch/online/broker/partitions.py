"""Where in a topic an asset's messages are."""

from functools import lru_cache

from kafka.partitioner import murmur2

WINDOW_HEADER = "modewatch-window"
"""On an alarm: PARTITION:OFFSET of the message of the windows topic that brought it about."""


def home_partition(asset: str, partitions: int) -> int:
    """The one partition that holds an asset's monitor: where Java's client and kafka-python send its key."""
    return key_hash(asset.encode()) % partitions


@lru_cache(maxsize=2**17)
def key_hash(key: bytes) -> int:
    return int(murmur2(key) & 0x7FFFFFFF)
