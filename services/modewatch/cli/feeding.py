"""Send a recording as windows, flat out or at a pace."""

import math
import time
from collections.abc import Callable

from modewatch.offline.recordings.recording import Recording
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError
from modewatch_schemas.window import Window

_LONGEST_SLEEP_SECONDS = 60.0


def check_feed(asset: str, samples: int, speed: float | None) -> None:
    if not 0 < len(asset) <= limits.NAME_LENGTH or not asset.isprintable():
        raise InputError(f"--asset: expected 1 to {limits.NAME_LENGTH} printable characters")
    if not 0 < samples <= limits.WINDOW_SAMPLES:
        raise InputError(f"--window: expected 1 to {limits.WINDOW_SAMPLES:,} samples, got {samples}")
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed: expected a number above 0, got {speed:g}; leave it out to send flat out")


def feed(
    recording: Recording,
    asset: str,
    samples: int,
    speed: float | None,
    send: Callable[[Window], None],
    progress: Callable[[float], None],
) -> int:
    """Return the number of windows. At a pace, each leaves when its last sample would have been taken."""
    began, sent = time.monotonic(), 0
    span = recording.end - recording.start + recording.period
    for run in recording.runs(samples):
        window = recording.window(asset, run)
        elapsed = window.start - recording.start + run.values.shape[1] * recording.period
        while speed and (early := began + elapsed / speed - time.monotonic()) > 0:
            time.sleep(min(early, _LONGEST_SLEEP_SECONDS))
        send(window)
        sent += 1
        progress(elapsed / span)
    return sent
