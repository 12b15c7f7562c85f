"""Frames of pandas and polars as recordings."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from modewatch.offline.recordings.reader import ReadOptions, open_recording, open_recordings
from modewatch_schemas.errors import InputError
from tests.support.exports import FLOW, MODES, MOMENTS, POWER, samples

COLUMNS = {"time": MOMENTS, "power": POWER, "flow": FLOW, "mode": MODES}
SECONDS = [moment.timestamp() for moment in MOMENTS]
PANDAS = pd.DataFrame(COLUMNS)
INDEXED = PANDAS.set_index("time")
FRAMES = {
    "polars": pl.DataFrame(COLUMNS),
    "lazy": pl.LazyFrame(COLUMNS).with_columns(pl.col("mode").cast(pl.Categorical)),
    "a time column": PANDAS,
    "rows out of order": PANDAS.sample(frac=1, random_state=0),
    "a date index": INDEXED,
    "an index without a name, in a zone": INDEXED.rename_axis(None).tz_convert("Asia/Tokyo"),
    "an index without a zone": INDEXED.tz_localize(None),
    "an index that is a column too": PANDAS.set_index("time", drop=False),
    "periods": INDEXED.tz_localize(None).to_period("min"),
    "durations": INDEXED.set_axis(pd.to_timedelta(SECONDS, unit="s")),
    "seconds": INDEXED.set_axis(SECONDS),
    "nullable and categorical": INDEXED.convert_dtypes().astype({"mode": "category"}),
    "objects": PANDAS.astype(object),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_gives_the_samples_of_a_file(form):
    assert samples(open_recording(FRAMES[form], label="mode")) == COLUMNS | {"time": SECONDS}


def test_every_kind_of_nothing_is_missing():
    frame = pd.DataFrame(
        {
            "a": pd.array([1, None, 3], "Int64"),
            "b": pd.array([True, None, False], "boolean"),
            "c": [1.5, np.nan, "2.5"],
            "mode": ["on", None, pd.NA],
        }
    )
    read = samples(open_recording(frame, ReadOptions(period=1), label="mode"))
    assert [read[name] for name in frame] == [
        [1, None, 3],
        [1, None, 0],
        [1.5, None, 2.5],
        ["on", None, None],
    ]


def test_levels_of_the_index_or_of_the_columns_name_the_assets():
    parts = {"a": INDEXED, "b": INDEXED.assign(flow=1.0)}
    for frame, options in (
        (pd.concat(parts, names=["unit"]), ReadOptions(asset_column="unit")),
        (pd.concat(parts, axis=1), ReadOptions(asset_pattern="{asset}/{channel}")),
    ):
        assert [samples(each)["flow"] for each in open_recordings(frame, options)] == [FLOW, [1] * len(FLOW)]


@pytest.mark.parametrize(
    ("source", "cause"),
    [(np.zeros((9, 2)), "is a ndarray"), (INDEXED["flow"], "is a Series"), (PANDAS[:0], "no rows")],
)
def test_what_is_no_frame_with_rows_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(source)
