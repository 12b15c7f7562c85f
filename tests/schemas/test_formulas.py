"""Named parameters, formulas, and the keys of a real plant."""

import math

import pytest

from modewatch import Watch, load_model
from modewatch.simulation.machines import NAMES, machine_path
from modewatch_schemas.errors import InputError
from modewatch_schemas.expression import ExpressionError, evaluate
from modewatch_schemas.model import parse_model
from modewatch_schemas.parameters import Formulas, as_written
from tests.support.models import as_data, changed

MOTOR = """\
format: 1
name: motor
time: continuous
sample_period: 0.001
inputs: [voltage]
outputs: [current]
states: [i]
parameters:
  R: {value: 2, tolerance: 0.05}
  L: 0.01
  rate: R/L
equations:
  A: [[-rate]]
  B: [[1/L]]
  C: [[1]]
modes:
  cold:
  hot: {parameters: {R: 1.5*R}}
  shorted: {parameters: {R: 1}, B: [[0.5/L]]}
noise: {process_std: [1], sensor_std: [0.1]}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "m.yaml").write_text(text, encoding="utf-8")
        return load_model(tmp_path / "m.yaml")

    return load


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-R/L", -4),
        ("1 - R - L", -1.5),
        ("8/R/R", 2),
        ("-R^2", -4),
        ("R**3**2", 512),
        ("R^-1", 0.5),
        ("2*pi*(R + 1e-1)", 4.2 * math.pi),
        ("sqrt(abs(-8*R))", 4),
        ("τ*R", 6),
    ],
)
def test_a_formula_has_the_usual_meaning(text, value):
    assert evaluate(text, {"R": 2, "L": 0.5, "τ": 3}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "no function is named"),
        ("R.real", "not arithmetic"),
        ("R if R else 1", "not arithmetic"),
        ("2R", "not arithmetic"),
        ("(R", "expected '\\)'"),
        ("R*", "its end"),
        ("", "its end"),
        ("r/2", "did you mean 'R'"),
        ("1/(R - 2)", "divides by zero"),
        ("sqrt(-R)", "no real value"),
        ("(-R)^0.5", "no real value"),
        ("9^9^9^9", "larger than the limit"),
        ("1e999 - 1e999", "larger than the limit"),
        ("(" * 30 + "R" + ")" * 30, "nested deeper"),
        ("-" * 400 + "R", "nested deeper"),
        ("R+" * 300 + "R", "longer than the limit"),
    ],
)
def test_what_is_not_plain_arithmetic_is_refused(text, words):
    with pytest.raises(ExpressionError, match=words):
        evaluate(text, {"R": 2})


def test_modes_share_the_equations_and_override_parameters(load):
    modes = load(MOTOR).modes
    assert [(mode.A, mode.B) for mode in modes.values()] == [
        ([[-200]], [[100]]),
        ([[-300]], [[100]]),
        ([[-100]], [[50]]),
    ]


def test_a_loaded_model_keeps_its_formulas(load):
    model = load(MOTOR)
    assert parse_model(as_data(model)) == parse_model(as_written(model)) == model
    assert as_written(model)["modes"]["shorted"] == {"parameters": {"R": 1}, "B": [["0.5/L"]]}
    moved = Formulas(model).model_at({(None, "R"): 4.0, (None, "L"): 0.1, ("shorted", "R"): 3.0})
    assert [mode.A for mode in moved.modes.values()] == [[[-40]], [[-60]], [[-30]]]
    assert moved.modes["shorted"].B == [[5]]


def test_a_matrix_that_was_changed_by_hand_no_longer_follows_its_formula(load):
    data = as_data(load(MOTOR))
    data["modes"]["cold"]["A"] = [[-7]]
    moved = Formulas(parse_model(data)).model_at({(None, "R"): 4.0})
    assert (moved.modes["cold"].A, moved.modes["hot"].A) == ([[-7]], [[-600]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[-rate]]", "[[-rat]]", r"line 13: equations.A\[0\]\[0\]: .* did you mean 'rate'"),
        ("{R: 1.5*R}", "{r: 3}", "line 18: modes.hot.parameters.r: .* not among"),
        ("L: 0.01", "L: 0", "line 11: parameters.rate: .* divides by zero"),
        ("rate: R/L", "rate: 2*rate", "no parameter is named 'rate'"),
        ("  L: 0.01", "  L: 0.01\n  2x: 1", "a formula cannot use this name"),
        ("tolerance: 0.05", "tolerance: 5", "tolerance: must be at most 1"),
        ("  C: [[1]]\n", "", "modes.cold: the key 'C' is missing"),
        ("noise:", "input_delay: {volts: 1}\nnoise:", "no input is named 'volts'; did you mean 'voltage'"),
        ("noise:", "input_delay: {voltage: 5}\nnoise:", "limit of 1,000 samples"),
        ("noise:", "sensors: {i: {bias: 1}}\nnoise:", "no output is named 'i'"),
        ("noise:", "disturbances: {i: {std: 1}}\nnoise:", "the key 'time' is missing"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(MOTOR.replace(old, new))


@pytest.mark.parametrize("name", NAMES)
def test_writing_a_model_with_formulas_restarts_no_observer(name):
    model = load_model(machine_path(name))
    assert model.parameters
    assert Watch(model).fingerprint == Watch(model.without_formulas()).fingerprint


def test_a_tolerance_is_part_of_the_fingerprint(load):
    model = load(MOTOR)
    wider = changed(model, parameters=as_data(model)["parameters"] | {"R": {"value": 2, "tolerance": 0.1}})
    assert Watch(wider).structure != Watch(model).structure
