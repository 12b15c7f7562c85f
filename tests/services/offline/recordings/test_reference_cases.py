"""Exports that are modelled on real ones, each beside a plain twin."""

import pytest

from modewatch import InputError, ReadOptions, load_model
from modewatch.offline.fitting.training_set import read_training_set
from modewatch.offline.recordings.reader import open_recording
from tests.support.exports import samples
from tests.support.outside import reference

CHANNELS = ["id_power", "od_power", "ref_flow", "sa_temp", "zn_temp", "oa_temp"]
MODELLED = {"channels": CHANNELS, "period": 60.0}
ALIKE = {
    "date_in_parts": MODELLED,
    "entities_merged": {},
    "event_rows_few": MODELLED,
    "hhmm_packed_date": {},
    "javascript_date": MODELLED,
    "label_na": {"label": "mode"},
    "labview_x_value": MODELLED,
    "long_rest_on_change": MODELLED,
    "on_off_input": {"channels": ["demand", *CHANNELS]},
    "one_block_per_measurement": MODELLED,
    "row_names": MODELLED,
    "runtime_off_marker": MODELLED,
    "series_column": MODELLED,
    "units_in_cells": MODELLED,
    "zone_in_header": MODELLED,
}


def pair(name):
    return sorted(reference("exports", "cases", name).iterdir())


@pytest.mark.parametrize("name", ALIKE)
def test_a_case_gives_the_samples_of_its_twin(name):
    case, twin = (samples(open_recording(path, **ALIKE[name])) for path in pair(name))
    assert case == twin
    assert len(twin["time"]) >= 260


def test_a_fast_tail_only_adds_samples():
    case, twin = (samples(open_recording(path)) for path in pair("fast_tail"))
    assert {name: values[:300] for name, values in case.items()} == twin


def test_two_hosts_are_refused_with_both_cures():
    case, twin = pair("two_machines_interleaved")
    with pytest.raises(InputError, match=r"--asset-column host .* --where host=north"):
        open_recording(case)
    north = open_recording(case, ReadOptions(where={"host": "north"}))
    assert samples(north) == samples(open_recording(twin))


def test_an_angle_that_wraps_is_not_learned_from():
    data = read_training_set(pair("wrapping_angle")[:1], ReadOptions(), None, [], None, lambda _: None)
    assert data.outputs == ["power", "temp"]
    assert "'heading' is left out: it wraps" in data.notes[0]


def test_the_shorthand_of_models():
    for name in ("model_flat_b", "model_scalar_d"):
        case, twin = map(load_model, pair(name))
        assert case == twin
    with pytest.raises(InputError, match=r"put \[ \] round each row"):
        load_model(pair("model_semicolons")[0])
