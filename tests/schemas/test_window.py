import json
from datetime import UTC, datetime

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modewatch_schemas.errors import InputError
from modewatch_schemas.window import Window, decode_window, encode_window

MESSAGE = {"asset": "pump-7", "start": 10, "period": 0.5, "channels": {"current": [7, None, -1.5e-3]}}


def as_json(**keys):
    return json.dumps({key: value for key, value in (MESSAGE | keys).items() if value is not None}).encode()


def packed(**keys):
    return msgspec.msgpack.encode(MESSAGE | {"dtype": "float64", "channels": {}} | keys)


@pytest.mark.parametrize("encoding", ["json", "float32", "float64"])
@given(values=st.lists(st.floats(allow_infinity=False) | st.just(np.nan)))
def test_samples_survive_each_encoding(encoding, values):
    decoded = decode_window(encode_window(Window("a", 1.5, 0.1, {"y": np.array(values)}), encoding))
    with np.errstate(all="ignore"):
        expected = np.array(values).astype(np.float32 if encoding == "float32" else np.float64)
    np.testing.assert_array_equal(decoded.channels["y"], expected)
    assert decoded.channels["y"].dtype == np.float64


def test_a_window_needs_no_format_and_may_hold_whole_numbers():
    window = decode_window(b" \n" + as_json())
    assert (window.asset, window.start, window.period, window.modes) == ("pump-7", 10.0, 0.5, None)
    np.testing.assert_array_equal(window.channels["current"], [7, np.nan, -1.5e-3])


@pytest.mark.parametrize("other", [["Bad Input"], [True], [[1]], 3, {"a": 1}, [10**400]])
def test_an_unreadable_channel_leaves_the_others_readable(other):
    window = decode_window(as_json(channels={"status": other, "speed": [1, 2]}))
    assert (list(window.unreadable), list(window.channels)) == (["status"], ["speed"])
    assert window.channels["speed"].tolist() == [1, 2]


def test_a_packed_channel_that_is_cut_short_is_unreadable():
    assert "9 bytes" in decode_window(packed(channels={"y": bytes(9)})).unreadable["y"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "the message is empty"),
        (as_json()[:-5], "truncated"),
        (packed()[:-3], "truncated"),
        (b"[1]", "Expected `object`, got `array`"),
        (as_json(asset=None), "missing required field `asset`"),
        (as_json(asset=""), r"\$.asset"),
        (as_json(period=0), r"\$.period"),
        (as_json(start=1767225600000), r"\$.start`; give it in seconds"),
        (as_json(start="2026-01-01"), r"\$.start`; give it in seconds"),
        (packed(start=np.nan), r"\$.start"),
        (packed(period=np.inf), r"\$.period"),
        (packed(dtype="int16"), r"\$.dtype"),
        (as_json(channels=[[1]]), r"\$.channels"),
        (as_json(modes=[1]), r"\$.modes\[0\]"),
        (as_json(mode=["free"]), "unknown field `mode`"),
        (as_json(**{"\x1b[2J": 1}), r"unknown field `\\x1b\[2J`"),
        (as_json(channels={"y": [np.nan]}), "write a missing sample as null"),
        (as_json(channels={"y": [np.inf]}), "write a missing sample as null"),
        (as_json().replace(b"pump", b"\xff"), "not a window"),
        (as_json(format=2), "this window has format 2, .* upgrade"),
        (as_json(format=2, novelty=1), "this window has format 2"),
        (packed(format=2, novelty=1), "this window has format 2"),
        (as_json(format=0), "expected a version such as 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_window_is_refused_with_its_place(data, message):
    with pytest.raises(InputError, match=message):
        decode_window(data)


MOMENTS = [datetime(2026, 3, 14, 11, minute, tzinfo=UTC) for minute in (0, 1, 2, 4)]
ROWS = {"when": MOMENTS, "x": [1, None, 3, 5], "on": [True, False, None, True], "mode": ["a", None, "b", "b"]}
PANDAS = pd.DataFrame(ROWS).convert_dtypes()


@pytest.mark.parametrize(
    "values",
    [
        np.ma.masked_equal([1, -9999, 3], -9999),
        pd.Series([1, None, 3], index=[7, 8, 9], dtype="Int64"),
        pl.Series([1, None, 3]),
    ],
)
def test_a_masked_or_null_value_is_missing(values):
    window = Window("a", 0, 1, {"y": values}, np.ma.masked_equal(["on", "?", "off"], "?"))
    assert type(window.channels["y"]) is np.ndarray
    np.testing.assert_array_equal(window.channels["y"], [1, np.nan, 3])
    assert window.modes == ["on", None, "off"]


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame(ROWS),
        pl.DataFrame(ROWS).with_columns(pl.col("when").dt.epoch("s")).rename({"when": "Time"}),
        PANDAS,
        PANDAS.set_index("when").tz_convert("Asia/Tokyo"),
        PANDAS.set_index("when").tz_localize(None),
    ],
)
def test_a_frame_brings_its_times_and_an_absent_row_is_missing(frame):
    window = Window.from_frame("a", frame, mode_column="mode")
    assert (window.start, window.period, window.modes) == (
        MOMENTS[0].timestamp(),
        60,
        ["a", None, "b", None, "b"],
    )
    nan = np.nan
    np.testing.assert_equal(window.channels, {"x": [1, nan, 3, nan, 5], "on": [1, 0, nan, nan, 1]})


@pytest.mark.parametrize("frame", [pl.DataFrame(ROWS), PANDAS.set_index("when")])
def test_a_frame_may_be_the_channels_if_no_row_is_absent(frame):
    np.testing.assert_array_equal(Window("a", 0, 60, frame[:3]).channels["x"], [1, np.nan, 3])
    with pytest.raises(InputError, match="not evenly spaced"):
        Window("a", 0, 60, frame)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (PANDAS.drop(columns="when"), "no column or index of times"),
        (PANDAS[::-1], "does not rise at row 1"),
        (PANDAS[:1], "give period="),
        (pl.DataFrame({"time": ["noon", "one"], "x": [1, 2]}), "a date or in seconds"),
        (pl.DataFrame({"time": [0, 1, 2, 10**9], "x": [1, 2, 3, 4]}), "make a window of each part"),
        ({"time": [0, 1]}, "is a dict"),
    ],
)
def test_a_frame_that_makes_no_window_is_refused(frame, cause):
    with pytest.raises(InputError, match=cause):
        Window.from_frame("a", frame)
