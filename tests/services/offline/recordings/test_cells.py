"""Units, switches and labels as people write them."""

import pytest

from modewatch.offline.recordings import limits
from tests.support.exports import assert_reads_right, export, opened, refusal, samples


def column(cells, *, long=False, name="x"):
    if long:
        return "time;tag;value\n" + "".join(
            f"{t};{name};{cell}\n{t};y;0.25\n" for t, cell in enumerate(cells)
        )
    return f"time;{name}\n" + "".join(f"{time};{cell}\n" for time, cell in enumerate(cells))


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    ("cells", "name", "values", "unit"),
    [
        (["1.447 kW", "16 W", "0", "2.5MW"], "x", [1447, 16, 0, 2_500_000], "W"),
        (["1.5 kW", "2.25 kW", "-3 kW"], "x", [1.5, 2.25, -3], "kW"),
        (["1.5 kW", "250 W", "2"], "x [kW]", [1.5, 0.25, 2], "kW"),
        (["1.5 MWh", "900 kWh"], "x", [1500, 900], "kWh"),
        (["21.5\xa0°C", "No data", "22°C"], "x", [21.5, None, 22], "°C"),
        (["45%", "7.5 %"], "x", [45, 7.5], "%"),
    ],
)
def test_a_channel_is_read_in_one_unit(tmp_path, cells, name, values, unit, long):
    recording = opened(tmp_path, column(cells, long=long, name=name), channels=["x"])
    assert (samples(recording)["x"], recording.quality.channels["x"].unit) == (values, unit)


def test_a_unit_that_first_shows_late_holds_for_all(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 200)
    assert samples(opened(tmp_path, column(["1,5 kW"] * 99 + ["16 W"])))["x"] == [1500] * 99 + [16]


def test_units_that_do_not_convert_are_refused(tmp_path):
    assert "numbers in '°C', '°F'" in refusal(tmp_path, column(["20 °C", "68 °F"]))


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("words", ["on off", "ON Off", "Yes No", "Open Closed", "Running Stopped", "Ein Aus"])
def test_a_switch_that_is_asked_for_is_one_and_zero(tmp_path, words, long):
    content = column([*words.split(), "unavailable", "1"], long=long)
    assert samples(opened(tmp_path, content, channels=["x"]))["x"] == [1, 0, None, 1]


def test_a_column_of_on_and_off_may_be_the_mode_and_so_is_not_taken_unasked(tmp_path):
    recording = opened(tmp_path, "time,x,running\n0,1,on\n1,2,off\n")
    assert recording.channels == ["x"]
    assert "name it as an input" in recording.quality.notes[0]


def test_off_among_measurements_is_missing(tmp_path):
    assert samples(opened(tmp_path, column([21.5, "Off", 22]), channels=["x"]))["x"] == [21.5, None, 22]


@pytest.mark.parametrize(
    "word", ["NA", "n/a", "<NA>", "None", "unavailable", "-", "#VALUE!", "\\N", "(null)"]
)
def test_a_word_for_no_value_is_no_label_unless_the_model_has_it(tmp_path, word):
    content = f"time,x,mode\n0,1,on\n1,2,{word}\n2,3,none\n"
    recording = opened(tmp_path, content, label="mode")
    assert samples(recording)["mode"] == ["on", None, "none"]
    assert "for no label" in recording.quality.notes[0]
    modelled = opened(tmp_path, content, label="mode", modes=["on", word, "none"])
    assert samples(modelled)["mode"][1] == word


def test_the_label_can_be_mapped(tmp_path):
    content = export("time,power,flow,Zustand")
    assert_reads_right(tmp_path, content, map={"mode": "Zustand"})
    assert opened(tmp_path, content, label="mode", map={"mode": "Zustand"}).channels == ["power", "flow"]


def test_a_prefix_beside_bare_numbers_is_never_guessed(tmp_path):
    for cells in (["16", "1.25 kW"], ["16", "1.25 K"]):
        assert "put their unit in its name" in refusal(tmp_path, column(cells))
    assert samples(opened(tmp_path, column(["16", "1.25 kW"], name="x [W]")))["x [W]"] == [16, 1250]
    assert samples(opened(tmp_path, column([*["16"] * 30, "1.25 kW"])))["x"][-2:] == [16, None]
