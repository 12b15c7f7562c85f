"""Models from shorthand, mappings, systems and MATLAB files."""

import re

import control
import numpy as np
import pytest
from scipy import io, signal

from modewatch import InputError, load_model, save_model
from tests.support.outside import ROOT

A = {"free": [[-2.0, 1.0], [0.0, -3.0]], "loaded": [[-2.0, 1.0], [0.0, -5.0]]}
B, C, D = [[1.0], [0.0]], [[1.0, 0.0]], [[0.0]]
NAMES = {"states": ["upper", "lower"], "inputs": ["feed"], "outputs": ["level"]}
NOISE = {"process_std": [0.1, 0.2], "sensor_std": [0.05]}
REST = {"name": "tank", "sample_period": 0.1, "noise": NOISE}
TEXT = """\
format: 1
name: tank
time: continuous
sample_period: 0.1
inputs: [feed]
outputs: [level]
states: [upper, lower]
modes:
  free: {A: [[-2, 1], [0, -3]], B: [[1], [0]], C: [[1, 0]], D: [[0]]}
  loaded: {A: [[-2, 1], [0, -5]], B: [[1], [0]], C: [[1, 0]], D: [[0]]}
noise: {process_std: [0.1, 0.2], sensor_std: [0.05]}
"""


@pytest.fixture
def from_text(tmp_path):
    def load(old="", new=""):
        assert old in TEXT
        (tmp_path / "tank.yaml").write_text(TEXT.replace(old, new))
        return load_model(tmp_path / "tank.yaml")

    return load


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[[1], [0]]", "[1, 0]"),
        ("[[1, 0]]", "[1, 0]"),
        ("[[0]]", "0"),
        ("[[0]]", "[0.0]"),
        ("[0.05]", "0.05"),
        ("[0.1, 0.2]", "[[0.1], [0.2]]"),
    ],
)
def test_shorthand_that_has_one_meaning_is_taken(from_text, old, new):
    assert from_text(old, new) == from_text()


def test_a_formula_alone_is_a_matrix_of_one_entry():
    header = REST | {"time": "continuous", "inputs": ["feed"], "outputs": ["level"], "states": ["level"]}
    model = load_model(
        header,
        parameters={"tau": 50},
        equations={"A": "-1/tau", "B": "1/tau", "C": 1, "state_offset": "2/tau"},
        modes={"slow": {}, "fast": {"A": "-2/tau"}},
        noise={"process_std": 0.1, "sensor_std": 0.1},
    )
    slow, fast = model.modes.values()
    assert (slow.A, slow.B, slow.state_offset, fast.A) == ([[-0.02]], [[0.02]], [0.04], [[-0.04]])


def test_zero_is_a_matrix_of_any_size(from_text):
    assert from_text("[[1], [0]]", "0").modes["free"].B == [[0], [0]]


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("[-2, 1; 0, -3]", r"line 9: modes.free.A: .* put \[ \] round each row"),
        ("[-2 1; 0 -3]", r"put \[ \] round each row"),
        ("[[-2, 1; 0, -3]]", r"put \[ \] round each row"),
        ("[-2, 1, 0, -3]", r"A\[0\]: expected a list"),
        ("-2", "A: expected a list"),
    ],
)
def test_shorthand_that_has_not_is_refused(from_text, new, words):
    with pytest.raises(InputError, match=words):
        from_text("[[-2, 1], [0, -3]]", new)


def test_a_mapping_may_hold_arrays(from_text):
    modes = {
        name: {"A": np.array(a), "B": np.array([1, 0]), "C": (1, 0), "D": np.int64(0)}
        for name, a in A.items()
    }
    assert load_model({"time": "continuous", "modes": modes, **NAMES, **REST}) == from_text()


def test_systems_bring_their_matrices_time_and_names(from_text):
    assert load_model({name: control.ss(a, B, C, D, **NAMES) for name, a in A.items()}, **REST) == from_text()
    systems = {name: signal.StateSpace(a, B, C, D) for name, a in A.items()}
    assert load_model({"modes": systems, **NAMES, **REST}) == from_text()


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_a_discrete_system_brings_its_period_and_a_mode_may_have_more_keys(make):
    modes = {"only": {"system": make(A["free"], B, C, D, dt=0.5), "output_offset": 3}}
    model = load_model({"modes": modes}, noise=NOISE)
    assert (model.time, model.sample_period, model.states, model.inputs) == (
        "discrete",
        0.5,
        ["x1", "x2"],
        ["u1"],
    )
    assert model.modes["only"].output_offset == [3]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (control.ss(A["free"], B, C, D), "modes.b: this system is continuous, and the model is discrete"),
        (control.ss(A["free"], B, C, D, 0.2), "a step of 0.2 s, and the model one of 0.1 s"),
        (control.ss(A["free"], B, C, D, 0.1, states=["lower", "upper"]), "give all in one order"),
        (control.ss(-1, 1, 1, 0, 0.1), "modes.b.A: has 1 rows and needs 2"),
        (control.tf([1], [1, 2], 0.1), "a TransferFunction has no matrices"),
    ],
)
def test_systems_that_disagree_are_refused(other, words):
    with pytest.raises(InputError, match=words):
        load_model({"a": control.ss(A["free"], B, C, D, 0.1, **NAMES), "b": other}, noise=NOISE)


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = [np.array(item) for item in items]
    return array


MATLAB_NAMES = {key: np.array(names, object) for key, names in NAMES.items()}
SHARED = {"B": B, "C": C, "D": 0, "Ts": 0, "sample_period": 0.1, "unrelated": np.eye(3)}
STRUCTS = np.array([(name, np.array(a)) for name, a in A.items()], [("name", object), ("A", object)])
MATLAB = {
    "pages": {
        "A": np.dstack(list(A.values())),
        "modes": np.array(list(A), object),
        **SHARED,
        **NAMES,
        **NOISE,
    },
    "cells": {"A": cells(*A.values()), "modes": list(A), **SHARED, **MATLAB_NAMES, "noise": NOISE},
    "an array of structs": {"modes": STRUCTS, **SHARED, **MATLAB_NAMES, **NOISE},
    "one struct": {
        "plant": {"modes": {name: {"A": a} for name, a in A.items()}, **SHARED, **MATLAB_NAMES, **NOISE}
    },
}


@pytest.mark.parametrize("form", MATLAB)
def test_a_matlab_file_gives_the_same_model(tmp_path, from_text, form):
    io.savemat(tmp_path / "tank.mat", MATLAB[form], do_compression=True)
    assert load_model(tmp_path / "tank.mat") == from_text()


def test_bare_matrices_are_completed_by_keywords_and_saved(tmp_path):
    io.savemat(tmp_path / "lag.mat", {"A": [[[0.5, 0.9]]], "B": 1, "C": 2, "Ts": 2})
    with pytest.raises(InputError, match=r"lag\.mat: noise: .*needs process_std"):
        load_model(tmp_path / "lag.mat")
    model = load_model(tmp_path / "lag.mat", outputs="level", noise={"process_std": 1, "sensor_std": 1})
    assert {name: mode.A for name, mode in model.modes.items()} == {"mode_1": [[0.5]], "mode_2": [[0.9]]}
    assert (model.time, model.sample_period, model.outputs) == ("discrete", 2, ["level"])
    save_model(model, tmp_path / "lag.yaml")
    assert load_model(tmp_path / "lag.yaml") == model


def test_a_matlab_file_that_cannot_be_read_names_the_cure(tmp_path):
    path = tmp_path / "tank.mat"
    io.savemat(path, {"x": 1})
    whole = path.read_bytes()
    for content, cure in (
        (whole, "save A, B, C and D"),
        (whole[:-9], "not a MATLAB file"),
        (whole[:-16] + b"\0" + whole[-15:], "not a MATLAB file"),
        (whole[:124] + b"\0\2IM", "format 7.3; save it again with the option -v7"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cure):
            load_model(path)


def test_what_is_no_model_is_refused():
    with pytest.raises(InputError, match="is a StateSpace; give"):
        load_model(control.ss(A["free"], B, C, D))


def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "models-from-code.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert load_model("drive.yaml").modes["loaded"] == names["model"].modes["loaded"]


def test_save_model_says_what_to_give_in_place_of_a_name(tmp_path):
    with pytest.raises(InputError, match="load_model"):
        save_model("fan", tmp_path / "fan.yaml")
