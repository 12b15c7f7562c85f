import json
import re
from functools import cache
from typing import Any

import msgspec
import numpy as np
import pytest
from jsonschema import Draft202012Validator

from modewatch import Monitor, Watch, Window, load_model
from modewatch.simulation.machines import NAMES, machine_path
from modewatch.simulation.simulator import Simulator
from modewatch_schemas.convert import convert
from modewatch_schemas.document import parse_document, read_document
from modewatch_schemas.json_schema import schema_files
from modewatch_schemas.window import encode_window
from tests.fuzz import seeds
from tests.support.models import machine
from tests.support.outside import ROOT

FOLDER, SAMPLES = ROOT / "schemas" / "json", ROOT / "tests" / "samples"


@cache
def validator(name):
    return Draft202012Validator(json.loads((FOLDER / f"{name}.schema.json").read_text()))


def as_written(path):
    return convert(read_document(path).data, Any)


def test_the_stored_schemas_are_current():
    assert {path.name: path.read_bytes() for path in FOLDER.iterdir()} == schema_files(), "run `make schemas`"


@pytest.mark.parametrize("name", schema_files())
def test_each_is_a_valid_schema(name):
    Draft202012Validator.check_schema(json.loads(schema_files()[name]))


@pytest.mark.parametrize(
    "path", [*map(machine_path, NAMES), SAMPLES / "model-1.yaml"], ids=lambda path: path.stem
)
def test_real_model_files_are_accepted(path):
    validator("model").validate(as_written(path))


@pytest.mark.parametrize(
    "keys", [{"format": 2}, {"sample_periode": 1}, {"modes": {"a": {"A": [1], "C": []}}}]
)
def test_a_wrong_model_is_not(keys):
    assert not validator("model").is_valid(as_written(machine_path("fan")) | keys)


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("window", "window-1.json"),
        ("event", "events-1.jsonl"),
        ("estimate", "estimate-1.json"),
        ("rejection", "rejection-1.json"),
    ],
)
def test_stored_messages_are_accepted(name, sample):
    for line in (SAMPLES / sample).read_text().splitlines():
        validator(name).validate(json.loads(line))


def test_the_messages_of_a_running_monitor_are_accepted():
    model = machine("fan")
    data = Simulator(model).take(3000)
    data.y[100:110] = np.nan
    channels = dict(zip(model.inputs + model.outputs, np.c_[data.u, data.y].T, strict=True))
    window = Window("fan-1", 0.0, model.sample_period, channels, [list(model.modes)[j] for j in data.modes])
    outcome = Monitor(Watch(model, "hybrid", estimate_interval=0.1), "fan-1").process(window)
    validator("window").validate(json.loads(encode_window(window)))
    for name, messages in (("event", outcome.events), ("estimate", list(outcome.estimates()))):
        assert len(messages) > 1
        for message in messages:
            validator(name).validate(json.loads(msgspec.json.encode(message)))


def test_the_examples_in_the_docs_are_accepted(tmp_path):
    def examples(page, language):
        return re.findall(
            rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S
        )

    messages = examples("messages.md", "json")
    for name, message in zip(("window", "event", "estimate", "rejection"), messages, strict=True):
        validator(name).validate(json.loads(message))
    (path := tmp_path / "drive.yaml").write_text(examples("model-file.md", "yaml")[0])
    validator("model").validate(as_written(path))
    assert load_model(path).name == "drive"


def test_a_fleet_and_a_learned_model_are_accepted():
    validator("fleet").validate(as_written(SAMPLES / "fleet-1.yaml"))
    validator("model").validate(convert(parse_document(seeds.models()[-1], "learned").data, Any))
