from xml.etree import ElementTree

import pandas as pd
import polars as pl
import pytest

from modewatch import InputError, replay
from tests.support.fleets import fan_fleet
from tests.support.models import as_data, machine

START = 1_767_225_600


@pytest.fixture(scope="module")
def result():
    rows = fan_fleet().with_columns(pl.col("time") + START, machine="<b>" + pl.col("machine"))
    return replay("fan", rows, asset_column="machine", truth="mode")


def test_a_fleets_result_holds_each_assets_own(result):
    assert set(list(result.assets)[:2]) == {"<b>fan-4", "<b>fan-5"}
    assert result.score.found == sum(each.score.found for each in result.assets.values())
    one = result.assets["<b>fan-2"]
    assert one.events == [event for event in result.events if event.asset == "<b>fan-2"]
    assert one.estimates.height == one.quality.samples


def test_events_of_every_type_share_one_frame(result):
    frame = result.to_polars()
    assert {"mode_change", "restart", "unwatched"} <= set(frame["type"])
    assert frame["id"].to_list() == [event.id for event in result.events]
    changes = frame.filter(type="mode_change")
    assert changes["time"].equals(changes["identified_at"], check_names=False)
    assert changes["previous"][0] is None


@pytest.mark.parametrize("table", ["events", "alarms", "estimates", "usage", "unknowns"])
def test_pandas_gets_the_same_table(result, table):
    frame, converted = result.to_polars(table), result.to_pandas(table)
    assert frame.height > 0
    assert (list(converted.columns), converted["asset"].tolist()) == (frame.columns, frame["asset"].to_list())


def test_times_become_dates_on_request(result):
    assert result.to_pandas("estimates", dates=True)["time"][1] == pd.Timestamp(
        "2026-01-01 00:00:00.001", tz="UTC"
    )
    assert result.to_polars(dates=True)["switched_at"].dtype == pl.Datetime("us", "UTC")
    with pytest.raises(InputError, match="ask for events, alarms"):
        result.to_polars("event")


def test_a_table_without_rows_keeps_its_columns():
    quiet = replay("fan", fan_fleet().head(2))
    assert not quiet.alarms
    assert {"time", "asset", "rule", "state"} <= set(quiet.to_pandas("alarms", dates=True).columns)


def test_a_notebook_gets_a_timeline_for_each_asset_with_names_as_text(result):
    html = result._repr_html_()
    assert "<b>" not in html
    assert "2026-01-01 00:00:00 UTC" in html
    strips = [
        ElementTree.fromstring(f"<svg{part.split('</svg>')[0]}</svg>") for part in html.split("<svg")[1:]
    ]
    unknown = "#f0694f"
    with_unknown = [any(path.get("fill") == unknown for path in strip) for strip in strips]
    assert with_unknown == [asset == "<b>fan-4" for asset in result.assets]


def test_the_model_may_be_a_mapping_and_nothing_stranger():
    rows = fan_fleet().head(2000)
    assert replay(as_data(machine("fan")), rows).events == replay("fan", rows).events
    with pytest.raises(InputError, match="the model is a list"):
        replay([], rows)
