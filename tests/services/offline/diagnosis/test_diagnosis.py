"""A replay says how a machine differs from its model, and what mends that."""

import numpy as np
import pytest
import yaml

from modewatch import replay
from modewatch.offline.diagnosis.cause import REFINE
from modewatch.offline.diagnosis.diagnose import find_causes
from modewatch.offline.diagnosis.excerpt import SAMPLES, Excerpt, Stretch
from modewatch_estimators.base.findings import UNKNOWN
from tests.support.models import changed
from tests.support.real_plants import PERIOD, fan, real_fan, write_recording


def causes_of(data, model=None, reported=None):
    modes = np.zeros(len(data.y), int) if reported is None else reported
    return find_causes(model or fan(), Stretch(np.arange(len(data.y)) * PERIOD, np.c_[data.u, data.y], modes))


def keys_of(cause):
    return yaml.safe_load(f"{{{cause.remedy}}}")


@pytest.mark.parametrize(
    ("defect", "channel", "place", "size"),
    [
        ("bias", "current", "sensors current bias", pytest.approx(0.6, rel=0.1)),
        ("colour", "speed", "sensors speed colour time", pytest.approx(0.003, rel=0.3)),
        ("filter", "current", "sensors current filter", pytest.approx(0.004, rel=0.1)),
        ("hum", "current", "sensors current hum frequency", pytest.approx(50, rel=0.01)),
        ("hum", "current", "sensors current hum amplitude", pytest.approx(0.4, rel=0.05)),
        ("delay", "voltage", "input_delay voltage", pytest.approx(0.004, rel=0.1)),
        ("load", "w", "disturbances w std", pytest.approx(32, rel=0.8)),
        ("switch", "switch", "switch_time", pytest.approx(0.1, rel=0.3)),
        ("noise", "current", "noise sensor_std", pytest.approx([0.5, 1.5], rel=0.1)),
    ],
)
def test_a_single_defect_comes_first_with_its_channel_its_size_and_its_key(defect, channel, place, size):
    first = causes_of(real_fan(defect, samples=4000))[0]
    assert first.defect == defect
    assert channel in first.finding
    value = keys_of(first)
    changed(fan(), **value)
    for key in place.split():
        value = value[key]
    assert value == size


def test_several_defects_are_named_together():
    causes = {
        cause.defect: keys_of(cause) for cause in causes_of(real_fan("delay", "bias", "hum", samples=4000))
    }
    assert causes.keys() == {"delay", "bias", "hum"}
    assert causes["hum"]["sensors"]["current"]["hum"]["frequency"] == pytest.approx(50, rel=0.01)


def test_the_amplitude_of_a_hum_is_right_although_its_frequency_wanders():
    data = real_fan(samples=4000)
    phase = 2 * np.pi * np.cumsum(50 + 0.5 * np.sin(np.arange(4000) / 500)) * PERIOD
    first = causes_of(data._replace(y=data.y + np.outer(np.sin(phase), [0, 2])))[0]
    assert keys_of(first)["sensors"]["speed"]["hum"]["amplitude"] == pytest.approx(2, rel=0.1)


def test_the_key_for_a_steady_hum_still_serves_when_the_mains_has_moved():
    model = changed(fan(), **keys_of(causes_of(real_fan("hum", samples=4000))[0]))
    data = real_fan(seed=1, samples=4000)
    tone = 0.4 * np.sin(2 * np.pi * 49.95 * np.arange(4000) * PERIOD)
    assert causes_of(data._replace(y=data.y + np.outer(tone, [1, 0])), model) == []


def test_a_nonlinear_machine_is_named_with_the_term_that_the_model_lacks():
    first = causes_of(real_fan("nonlinear", samples=4000))[0]
    assert (first.defect, first.remedy) == ("nonlinear", REFINE)
    assert "the square of w pushes on w" in first.finding


def test_a_wrong_gain_names_the_parameter_and_the_command():
    first = causes_of(real_fan("gain", samples=4000))[0]
    assert (first.defect, first.remedy) == ("gain", REFINE)
    assert "L by -9" in first.finding


def test_a_clean_machine_draws_none_and_nor_does_one_whose_model_has_the_key():
    assert causes_of(real_fan(samples=4000)) == []
    assert causes_of(real_fan("delay", samples=4000), changed(fan(), input_delay={"voltage": 0.004})) == []


def test_a_fault_of_a_machine_that_otherwise_fits_is_not_blamed_on_the_model():
    data, is_faulty = real_fan(samples=4000), (np.arange(4000) // 500) == 5
    faulty = data._replace(y=data.y + np.outer(is_faulty, [3, 0]))
    assert causes_of(faulty, reported=np.where(np.roll(is_faulty, 30), UNKNOWN, 0)) == []


@pytest.mark.parametrize("value", [np.nan, 0.0, 1e29, np.inf])
def test_readings_that_mean_nothing_do_not_break_it(value):
    data = real_fan(samples=4000)
    causes = causes_of(data._replace(u=data.u[:600], y=np.full((600, 2), value)))
    assert all("nan" not in cause.finding + cause.remedy for cause in causes)


def test_the_stretch_that_went_worst_is_kept_however_the_replay_is_cut():
    rows = np.arange(4 * SAMPLES)
    modes = np.where(rows // (SAMPLES // 2) == 5, UNKNOWN, 0)
    for size in 999, len(rows):
        excerpt = Excerpt(1)
        for first in range(0, len(rows), size):
            part = slice(first, first + size)
            excerpt.add(rows[part] * 1.0, rows[part, None] * 1.0, modes[part])
        assert excerpt.stretch.times.tolist() == rows[2 * SAMPLES : 3 * SAMPLES].tolist()


def test_replay_and_its_report_say_it(tmp_path):
    recording = write_recording(tmp_path / "fan.csv", real_fan("delay", samples=4000))
    summary = replay(fan(), recording, report=tmp_path / "report.html").summary
    for text in summary, (tmp_path / "report.html").read_text():
        assert "voltage acts 0.004" in text or "voltage acts 0.0039" in text
        assert "input_delay: {voltage: 0.00" in text
