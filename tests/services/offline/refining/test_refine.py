"""`fit --from` on a hand-written model."""

import numpy as np
import pytest

from benchmarks.scoring import score_estimator
from modewatch import InputError, load_model, refine
from modewatch.offline.recordings.reader import open_recordings
from modewatch.offline.refining.reading import MOST_SAMPLES, read_samples
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.parameters import Formulas
from tests.support.models import changed
from tests.support.real_plants import TRUE_PARAMETERS, fan, real_fan, write_recording

DEFECTS = ("gain", "delay", "filter", "bias")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("refine") / "fan.csv", real_fan(*DEFECTS, samples=4000))


def assert_it_holds(model):
    data = real_fan(*DEFECTS, seed=1)
    score, _ = score_estimator(model, "bank", data)
    assert (score.missed, score.false) == (0, 0)
    estimates = create_estimator(model).start().process(data.u, data.y)[1]
    assert ((estimates.lo <= data.x) & (data.x <= estimates.hi))[estimates.valid].mean(0).min() > 0.95


def test_the_command_finds_the_parameters_and_keeps_the_formulas(recording, tmp_path, modewatch):
    assert score_estimator(fan(), "bank", real_fan(*DEFECTS, seed=1))[0].missed > 0
    printed = modewatch("fit", recording, "--from", "fan", "-o", tmp_path / "new.yaml", "--label", "mode").out
    model = load_model(tmp_path / "new.yaml")
    assert (model.states, list(model.modes)) == (fan().states, list(fan().modes))
    assert model.parameters == pytest.approx(TRUE_PARAMETERS, rel=0.04)
    assert model.input_delay["voltage"] == pytest.approx(0.004, rel=0.1)
    assert model.sensors["current"].filter == pytest.approx(0.004, rel=0.1)
    assert all("A" in keys for keys in Formulas(model).in_force.values())
    assert (tmp_path / "new.yaml").read_text().count(" A:") == 1
    assert "input_delay.voltage" in printed
    assert_it_holds(model)


def test_without_labels_or_parameters_it_moves_the_entries(recording):
    result = refine(fan().without_formulas(), recording)
    assert "modes as found" in result.summary
    assert "the gain from voltage to i" in result.summary
    assert_it_holds(result.model)


def test_it_says_which_parameters_the_data_cannot_settle(tmp_path):
    text = """
        format: 1
        name: coil
        time: continuous
        sample_period: 0.001
        inputs: [voltage]
        outputs: [current, speed]
        states: [i, w]
        parameters: {winding: 0.7, cable: 0.5, L: {value: 0.016, tolerance: 0.1}}
        equations: {A: [[-(winding + cable)/L, -10], [40, -2.5]], B: [[1/L], [0]], C: [[1, 0], [0, 1]]}
        modes: {normal: {}, hot_winding: {parameters: {winding: 1.2*winding}}}
        noise: {process_std: [20, 40], sensor_std: [0.2, 0.6]}
    """
    (tmp_path / "coil.yaml").write_text(text)
    result = refine(tmp_path / "coil.yaml", write_recording(tmp_path / "a.csv", real_fan(samples=700)))
    assert result.unsettled == ["winding", "cable"]
    assert "could not settle winding" in result.summary
    assert "No sample was in 'hot_winding'" in result.summary
    assert result.model.parameters["L"].tolerance < 0.02
    assert result.model.sensors is None


def test_a_sensor_that_is_known_to_be_true_stays_so(tmp_path):
    sensors = {"current": {"bias_std": 0.5}, "speed": {"bias_std": 0}}
    recording = write_recording(tmp_path / "a.csv", real_fan(samples=700))
    model = refine(changed(fan(), sensors=sensors), recording, label="mode").model
    assert (model.sensor("speed").bias, model.sensor("speed").bias_std) == (None, 0)
    assert model.sensor("current").bias is not None
    assert model.sensor("current").bias_std is None


def test_of_a_long_recording_it_reads_pieces_that_show_a_rare_mode(tmp_path):
    data = real_fan(samples=4000)
    modes = np.where(np.arange(60_000) // 500 == 101, 2, 0)
    long = data._replace(u=np.tile(data.u, (15, 1)), y=np.tile(data.y, (15, 1)), modes=modes)
    recordings = open_recordings(write_recording(tmp_path / "a.csv", long), label="mode")
    _, labels = read_samples(fan(), recordings)
    assert MOST_SAMPLES <= len(labels) < 1.2 * MOST_SAMPLES
    assert np.count_nonzero(labels == 2) == 500


def test_what_is_no_model_is_refused(recording):
    with pytest.raises(InputError, match="the model is a dict"):
        refine({"format": 1}, recording)


def test_too_few_samples_and_strange_labels_are_refused(tmp_path, recording):
    with pytest.raises(InputError, match="refining needs 300"):
        refine(
            fan(),
            write_recording(
                tmp_path / "short.csv", real_fan(samples=700)._make(a[:100] for a in real_fan(samples=700))
            ),
        )
    (tmp_path / "strange.csv").write_text(recording.read_text().replace("hot_winding", "warm"))
    with pytest.raises(InputError, match="'warm'"):
        refine(fan(), tmp_path / "strange.csv", label="mode")
