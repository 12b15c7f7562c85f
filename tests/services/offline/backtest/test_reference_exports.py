"""A real heat pump and a real pump, as plants export them."""

import numpy as np
import pytest

from modewatch import InputError, ReadOptions, fit, replay
from modewatch.offline.recordings.reader import open_recording
from tests.support.outside import reference


@pytest.fixture(scope="module")
def replayed():
    model = fit(reference("recordings", "heat_pump", "train.csv"), label="mode").model
    return lambda name, **options: replay(model, reference("exports", name), reading=ReadOptions(**options))


@pytest.mark.parametrize(
    "name",
    [
        "epoch_ms.csv",
        "german_excel.csv",
        "utf16_tabs.txt",
        "newest_first.csv",
        "overlapping_exports.csv",
        "long.csv",
        "long_on_change.csv",
    ],
)
def test_an_export_gives_the_events_of_the_clean_file(replayed, name):
    clean = replayed("clean.csv").events
    assert len(clean) > 10
    assert replayed(name).events == clean


def test_status_words_are_missing_values_and_are_counted(replayed):
    result = replayed("status_text.csv")
    assert result.events == replayed("status_text_reference.csv").events
    assert "4 unusable cells" in result.summary


def test_a_clock_change_needs_the_zone(replayed):
    assert replayed("clock_change.csv", timezone="Europe/Berlin").events == replayed("clean.csv").events
    with pytest.raises(InputError, match=r"daylight saving.*--timezone"):
        replayed("clock_change.csv")


def test_the_pump_as_exported_is_the_start_of_its_test_file():
    exported = open_recording(reference("recordings", "pump", "as_exported.csv"), label="anomaly")
    tidy = open_recording(reference("recordings", "pump", "test.csv"), label="mode")
    assert (exported.period, exported.labels) == (1, [["0", "1"]])
    runs = list(exported.runs(10_000))
    assert sum(run.values.shape[1] for run in runs) == 1144
    for run, same in zip(runs, tidy.runs(10_000), strict=False):
        assert run.start - exported.start == same.start
        np.testing.assert_array_equal(run.values[:8], same.values[:8, : run.values.shape[1]])
