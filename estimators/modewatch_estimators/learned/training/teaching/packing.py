"""An excerpt of the training samples, as it is kept in the model file.

Each channel is rounded to steps well below its noise. `data` holds, for each channel and then the labels, the
differences of those whole numbers: zigzag-coded in 32 bits, the lowest bytes first, through zlib and Base64.
The number 0 is a missing value or label.
"""

import base64
import zlib

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.training.cleaning import without_absurd_values
from modewatch_estimators.learned.training.excerpt import excerpt_rows, taken
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.errors import InputError
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.learned_parts import Excerpt

CELLS = 300_000
"""The values that are kept of a first training, and of each lesson."""

_LARGEST_CELLS = 20 * CELLS
_STEPS_IN_NOISE, _MOST_STEPS = 8, 2**24


def shortened(samples: Samples, cells: int) -> Samples:
    rows = excerpt_rows(samples, cells)
    return samples if rows is None else taken(samples, rows)


def with_excerpt(model: LearnedModel, samples: Samples, cells: int = CELLS) -> LearnedModel:
    samples = without_absurd_values(shortened(samples, cells))
    origins, steps = np.transpose([_grid(values, samples.labels) for values in samples.channels.T])
    counts = np.round((samples.channels - origins) / steps)
    numbers = np.c_[np.where(np.isnan(counts), 0, counts + (counts >= 0)), np.maximum(samples.labels + 1, 0)]
    excerpt = Excerpt(
        rows=[rows.stop - rows.start for rows in samples.recordings],
        machines=np.unique(samples.machines, return_inverse=True)[1].tolist(),
        origin=origins.tolist(),
        step=steps.tolist(),
        data=_encoded(numbers.T.astype(np.int64)),
    )
    return msgspec.structs.replace(model, excerpt=excerpt)


def remembered(model: LearnedModel) -> Samples | None:
    """The samples of the model's excerpt, if it has one."""
    excerpt, m, modes = model.excerpt, len(model.inputs), len(model.modes)
    if excerpt is None:
        return None
    channels = m + len(model.outputs)
    try:
        if not len(excerpt.origin) == len(excerpt.step) == channels:
            raise ValueError("it has other channels than the model")
        if len(excerpt.machines) != len(excerpt.rows) or max(excerpt.machines) >= len(excerpt.rows):
            raise ValueError("its machines and recordings disagree")
        numbers = _decoded(excerpt.data, channels + 1, sum(excerpt.rows)).T
        counts, labels = numbers[:, :-1], numbers[:, -1] - 1
        if not -1 <= labels.min() <= labels.max() < modes:
            raise ValueError("it has other modes than the model")
    except (ValueError, zlib.error) as error:
        raise InputError(
            f"the excerpt in the model {model.name} is damaged: {error}; use the file as fit wrote it"
        ) from None
    values = np.where(counts == 0, np.nan, (counts - (counts > 0)) * np.array(excerpt.step) + excerpt.origin)
    u, y = (np.ascontiguousarray(part) for part in np.split(values, [m], axis=1))
    firsts = tuple(np.cumsum([0, *excerpt.rows[:-1]]).tolist())
    return Samples(u, y, labels, modes, firsts, tuple(excerpt.machines))


def _grid(values: Floats, labels: Ints) -> tuple[float, float]:
    """The origin and the step. Readings in a sensor's own steps, and zero, stay as they are."""
    levels = np.unique(values[~np.isnan(values)])
    if len(levels) < 2:
        return float(levels.sum()), 1.0
    origin, changes = float(levels[np.abs(levels).argmin()]), np.abs(np.diff(values))
    moving = [changes[(labels[1:] == j) & (changes > 0)] for j in np.unique(labels)]
    noise = min((float(np.median(own)) for own in moving if len(own)), default=0.0)
    least = max(float(np.ptp(levels)) / _MOST_STEPS, 1e-190)
    step, resolution = max(noise / _STEPS_IN_NOISE, least), float(f"{np.diff(levels).min():.9g}")
    if resolution > step and np.abs(((levels - origin) / resolution + 0.5) % 1 - 0.5).max() < 0.01:
        return origin, resolution
    return origin, float(f"{step:.2g}")


def _encoded(numbers: Ints) -> str:
    changes = np.diff(numbers, prepend=0)
    zigzag = np.ascontiguousarray((changes << 1) ^ (changes >> 63), "<u4")
    return base64.b64encode(zlib.compress(zigzag.view(np.uint8).reshape(-1, 4).T.tobytes())).decode()


def _decoded(text: str, columns: int, rows: int) -> Ints:
    if (cells := columns * rows) > _LARGEST_CELLS:
        raise ValueError("it is too large")
    stream = zlib.decompressobj()
    planes = stream.decompress(base64.b64decode(text), 4 * cells + 1)
    if len(planes) != 4 * cells or not stream.eof:
        raise ValueError("it has another length than it states")
    zigzag = np.frombuffer(planes, np.uint8).reshape(4, -1).T.copy().view("<u4").astype(np.int64)
    return np.cumsum(((zigzag >> 1) ^ -(zigzag & 1)).reshape(columns, rows), axis=1)
