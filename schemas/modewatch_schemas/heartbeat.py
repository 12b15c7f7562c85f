"""A heartbeat: a worker's word that it is alive, so that a dead one can be told from a quiet fleet."""

import msgspec

HEARTBEAT_FORMAT = 1
HEARTBEAT_SECONDS = 5.0


class Heartbeat(msgspec.Struct, frozen=True, kw_only=True):
    """It holds `partitions`, `of` so many, with `lag` messages unread. `problem` is what /health says."""

    format: int
    worker: str
    time: float
    partitions: list[int]
    of: int
    lag: int
    problem: str | None
