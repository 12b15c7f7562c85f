"""Send a recording as windows, flat out or at a pace."""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from modewatch.core.sampling.grid import Run
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.recording import Recording
from modewatch.offline.recordings.spool_file import SpoolFile
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError
from modewatch_schemas.window import Window

_LONGEST_SLEEP_SECONDS = 60.0
_BLOCK_SAMPLES = 1000


def check_feed(asset: str | None, reading: ReadOptions, samples: int, speed: float | None) -> None:
    if asset is None and not (reading.asset_column or reading.asset_pattern):
        raise InputError(
            "name the machine with --asset ID, or a fleet's with --asset-column or --asset-pattern"
        )
    if asset is not None and not (0 < len(asset) <= limits.NAME_LENGTH and asset.isprintable()):
        raise InputError(f"--asset: expected 1 to {limits.NAME_LENGTH} printable characters")
    if not 0 < samples <= limits.WINDOW_SAMPLES:
        raise InputError(f"--window: expected 1 to {limits.WINDOW_SAMPLES:,} samples, got {samples}")
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed: expected a number above 0, got {speed:g}; leave it out to send flat out")


def feed(
    recordings: Mapping[str, Recording],
    samples: int,
    speed: float | None,
    send: Callable[[Window], None],
    progress: Callable[[float], None],
) -> int:
    """Return the number of windows. They leave in the order of their last samples, as from a live fleet.

    At a pace, each leaves when that sample would have been taken.
    """
    began, sent = None, 0
    start = min(recording.start for recording in recordings.values())
    span = max(recording.end + recording.period for recording in recordings.values()) - start
    file = SpoolFile() if len(recordings) > 1 else None
    streams = [_ending(asset, recording, samples, file) for asset, recording in recordings.items()]
    for end, window in heapq.merge(*streams, key=lambda pair: pair[0]):
        began = time.monotonic() if began is None else began
        while speed and (early := began + (end - start) / speed - time.monotonic()) > 0:
            time.sleep(min(early, _LONGEST_SLEEP_SECONDS))
        send(window)
        sent += 1
        progress((end - start) / span)
    return sent


def _ending(
    asset: str, recording: Recording, samples: int, file: SpoolFile | None
) -> Iterator[tuple[float, Window]]:
    for run in recording.runs(samples) if file is None else _through(file, recording, samples):
        window = recording.window(asset, run)
        yield window.start + run.values.shape[1] * recording.period, window


def _through(file: SpoolFile, recording: Recording, samples: int) -> Iterator[Run]:
    """The same runs by way of a file, since a large batch in hand for every asset would fill the memory."""
    blocks = [
        (run.start, run.first, run.values.shape, file.append(list(run.values)))
        for run in recording.runs(math.ceil(_BLOCK_SAMPLES / samples) * samples)
    ]
    for start, first, shape, offset in blocks:
        file.read(offset, values := np.empty(shape))
        for row in range(0, shape[1], samples):
            yield Run(start, first + row, values[:, row : row + samples])
