"""What the pass through a file leaves of one asset."""

import math
from dataclasses import dataclass, field

from modewatch.offline.recordings.quality import ChannelQuality
from modewatch.offline.recordings.spool import Spool

UNUSABLE = math.inf
"""In the spool, in place of a cell that is no number. Unlike an empty cell, it ends a held value."""


@dataclass
class Parsed:
    """An asset after the pass. A wide spool has the time and then columns; a long one time, tag and value."""

    asset: str | None
    spool: Spool
    places: list[int]
    """The spool's column, or the tag, of each channel and then of each label."""
    channels: dict[str, ChannelQuality]
    labels: list[list[str]]
    notes: list[str]
    repeated_hour: str | None
    rows_by_tag: dict[int, int] = field(default_factory=dict)
    """Empty for a wide file."""
    aliases: dict[int, int] = field(default_factory=dict)
    """The tag that each misspelt tag stands for."""

    @property
    def long(self) -> bool:
        return bool(self.rows_by_tag)
