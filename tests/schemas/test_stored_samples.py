"""What an earlier release wrote must open whole. A new format adds a sample; none is ever edited."""

import json
from pathlib import Path
from typing import get_args

import msgspec
import numpy as np
import pytest
import yaml

from modewatch import load_model
from modewatch_schemas.action import Action
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import Event
from modewatch_schemas.rejection import Rejection
from modewatch_schemas.window import decode_window, encode_window
from tests.support.models import as_data

SAMPLES = Path(__file__).parents[1] / "samples"


def test_a_model_opens_whole():
    path = SAMPLES / "model-1.yaml"
    written = yaml.safe_load(path.read_text()) | {"sample_period": 5e-05}
    assert as_data(load_model(path)) | {"kind": "state-space"} == written


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("1.json", "json"), ("1-float32.msgpack", "float32"), ("1-float64.msgpack", "float64")],
)
def test_a_window_opens_whole_and_is_still_written_so(name, encoding):
    data = (SAMPLES / f"window-{name}").read_bytes()
    window = decode_window(data)
    assert (window.asset, window.start, window.period, window.flush) == ("pump-7", 1767225600, 0.001, True)
    assert window.modes == ["free", None, "loaded"]
    np.testing.assert_equal(window.channels, {"voltage": [24, 24, 23.5], "current": [7.25, np.nan, -0.5]})
    assert encode_window(window, encoding) == data.removesuffix(b"\n")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("events-1.jsonl", Event),
        ("events-1-more.jsonl", Event),
        ("actions-1.jsonl", Action),
        ("estimate-1.json", Estimate),
        ("rejection-1.json", Rejection),
    ],
)
def test_a_message_opens_whole(name, kind):
    for line in (SAMPLES / name).read_bytes().splitlines():
        assert json.loads(msgspec.json.encode(msgspec.json.decode(line, type=kind))) == json.loads(line)


@pytest.mark.parametrize(("name", "kind"), [("events", Event), ("actions", Action)])
def test_every_type_has_a_sample(name, kind):
    lines = b"".join(path.read_bytes() for path in SAMPLES.glob(f"{name}-*"))
    assert set(map(type, msgspec.json.Decoder(kind).decode_lines(lines))) == set(get_args(kind))
