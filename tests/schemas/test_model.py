import re
from pathlib import Path

import pytest

from modewatch import InputError, load_model
from modewatch_schemas.model import parse_model
from tests.support.models import as_data

SAMPLE = Path(__file__).parents[1] / "samples" / "model-1.yaml"
TEXT = SAMPLE.read_text()

MISTAKES = [
    ("A: [[0, 1], [-40, -3]]", "A: [[0, 1]]", "modes.travelling.A: has 1 rows and needs 2, one per state"),
    ("[-900, -30]", "[-900, -30, 1]", "modes.pressing.A[1]: has 3 entries and needs 2, one per state"),
    ("B: [[0], [12]]", "B: [0, 12, 1]", "modes.travelling.B[0]: expected a list in [ ], got 0"),
    (
        "D: [[0], [2]]",
        "D: [[0, 1], [2, 1]]",
        "modes.travelling.D[0]: has 2 entries and needs 1, one per input",
    ),
    ("[0.1, 0]", "[0.1]", "modes.travelling.output_offset: has 1 entries and needs 2, one per output"),
    ("[4]", "[4, 4]", "modes.pressing.noise.process_std: has 2 entries and needs 1, one per column of"),
    ("input_bound: [10]", "input_bound: []", "input_bound: has 0 entries and needs 1"),
    *(
        ("-900", entry, "modes.pressing.A[1][0]: must be finite")
        for entry in (".nan", "-.inf", "NaN", "1e999")
    ),
    ("-900", "-1e51", "modes.pressing.A[1][0]: must be at least -1e+50"),
    ("[0.001, 0.3]", "[1e51, 0.3]", "noise.sensor_std[0]: must be at most 1e+50"),
    ("name: press", "name: null", "name: expected text, got null; put it in quotes"),
    ("-900", "true", "modes.pressing.A[1][0]: expected a number, got 'true'"),
    ("-900", "null", "modes.pressing.A[1][0]: expected a number, got nothing"),
    ("-900", "\N{MINUS SIGN}900", "write a minus sign as a plain -"),
    ("[[0, 1], [-40, -3]]", "[0 1; -40 -3]", "a semicolon ends no row here"),
    ("5e-05", "0,00005", "sample_period: expected a number, got '0,00005'; write a decimal point"),
    ("5e-05", "50 \N{MICRO SIGN}s", "leave out the unit"),
    ("5e-05", "'5e-05'", "leave out the quotes"),
    ("5e-05", "0", "sample_period: must be above 0, got 0"),
    ("[0.001, 0.3]", "[0.001, -0.3]", "noise.sensor_std[1]: must be at least 0"),
    (
        "sample_period:",
        "sample_periode:",
        "sample_periode: this key is not known; did you mean 'sample_period'?",
    ),
    ("B: [[0], [12]]", "b: [[0], [12]]", "modes.travelling.b: this key is not known; did you mean 'B'?"),
    ("false_events_per_day", "false_events", "estimators.bank.false_events: this key is not known"),
    ("bank: {", "bnak: {", "estimators.bnak: no estimator is named 'bnak'; did you mean 'bank'?"),
    ("time: continuous", "time: continous", "time: 'continous' is not known; did you mean 'continuous'?"),
    ("kind: state-space", "kind: statespace", "kind: 'statespace' is not known"),
    ("[pressing]", "[presing]", "modes.travelling.next[0]: no mode is named 'presing'"),
    ("mode: travelling", "mode: parked", "initial.mode: no mode is named 'parked'; choose from travelling"),
    ("state: [0.2, 0], ", "", "initial: a radius needs the state"),
    ("min_dwell: 0.05", "name: other", "the key 'name' already stands on line 4"),
    ("  pressing:", "  travelling:", "the key 'travelling' already stands on line 12"),
    ("  pressing:", "  unknown:", "modes.unknown: this name is reserved"),
    ("[x, v]", "[x, x]", "states[1]: 'x' stands twice"),
    ("[position, force]", "[position, valve]", "outputs[1]: 'valve' is an input too"),
    ("format: 1", "format: 2\nnovelty: 1", "format: this model has format 2, and this release reads up to 1"),
    ("format: 1", "format: one", "format: expected a version such as 1"),
]


def refusal(tmp_path, text):
    path = tmp_path / "model.yaml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load_model(path)
    return str(caught.value).removeprefix(f"{path}, ")


@pytest.mark.parametrize(("right", "wrong", "message"), MISTAKES, ids=[wrong for _, wrong, _ in MISTAKES])
def test_a_mistake_is_refused_with_its_line_and_place(tmp_path, right, wrong, message):
    line = TEXT[: TEXT.index(right)].count("\n") + 1
    refused = refusal(tmp_path, TEXT.replace(right, wrong, 1))
    assert refused.startswith(f"line {line}: ")
    assert message in refused


def test_a_missing_key_is_named_at_its_section(tmp_path):
    text = TEXT.replace("    C: [[1, 0], [860, 0.5]]\n", "")
    assert refusal(tmp_path, text) == "line 22: modes.pressing: the key 'C' is missing"


def test_an_entry_of_a_matrix_over_several_lines_has_its_own_line(tmp_path):
    text = TEXT.replace("[[0, 1], [-40, -3]]", "\n      - [0, 1]\n      - - -40\n        - x")
    assert refusal(tmp_path, text).startswith("line 16: modes.travelling.A[1][1]: ")


def test_a_model_needs_noise(tmp_path):
    text = re.sub(r"  sensor_(std|bound).*\n", "", TEXT)
    assert "noise: mode travelling needs sensor_std or sensor_bound, one per output" in refusal(
        tmp_path, text
    )


def test_a_key_cannot_steer_the_terminal_or_flood_it(tmp_path):
    refused = refusal(tmp_path, TEXT + '"\\e[2J' + "x" * 900 + '": 1\n')
    assert refused.isprintable()
    assert len(refused) < 400


def test_an_optional_key_may_be_left_blank(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(TEXT.replace("  bank:", "#  bank:").replace("min_dwell: 0.05", "min_dwell:"))
    model = load_model(path)
    assert (model.estimators, model.min_dwell) == ({}, None)


def test_names_that_look_like_numbers_or_truth_values_stay_as_written(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(TEXT.replace("travelling", "off").replace("pressing", "01").replace("force", "AI:1.0"))
    model = load_model(path)
    assert (list(model.modes), model.initial.mode) == (["off", "01"], "off")
    assert (model.modes["off"].next, model.outputs[1]) == (["01"], "AI:1.0")


def test_a_mode_replaces_only_the_kind_of_noise_that_it_states():
    noise = load_model(SAMPLE).noise_of("pressing")
    assert (noise.process_std, noise.process_bound, noise.sensor_std) == ([4], [7], [0.001, 0.3])


def test_an_integer_beyond_floats_is_refused():
    with pytest.raises(InputError, match="min_dwell: must be finite"):
        parse_model(as_data(load_model(SAMPLE)) | {"min_dwell": 10**400})
