"""Send a recording as windows, flat out or at a pace."""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Mapping

from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.recording import Recording
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError
from modewatch_schemas.window import Window

_LONGEST_SLEEP_SECONDS = 60.0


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
    began, sent = time.monotonic(), 0
    start = min(recording.start for recording in recordings.values())
    span = max(recording.end + recording.period for recording in recordings.values()) - start
    streams = [_ending(asset, recording, samples) for asset, recording in recordings.items()]
    for end, window in heapq.merge(*streams, key=lambda pair: pair[0]):
        while speed and (early := began + (end - start) / speed - time.monotonic()) > 0:
            time.sleep(min(early, _LONGEST_SLEEP_SECONDS))
        send(window)
        sent += 1
        progress((end - start) / span)
    return sent


def _ending(asset: str, recording: Recording, samples: int) -> Iterator[tuple[float, Window]]:
    for run in recording.runs(samples):
        window = recording.window(asset, run)
        yield window.start + run.values.shape[1] * recording.period, window
