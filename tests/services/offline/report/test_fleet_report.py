"""A fleet's report in Chromium."""

import polars as pl
import pytest

from modewatch import replay
from modewatch.offline.backtest.watches import Watches
from modewatch.offline.report import page as report_page
from modewatch.plugin import CalibrationStatus, Drift
from modewatch_estimators.base.interface import Calibrated, Calibration
from tests.support.browser import visit
from tests.support.fleets import FAULT, fan_fleet
from tests.support.scripted import Scripted, scripted_watch

HOSTILE = '</template><img src=x onerror=alert(1)>&"#4'
CUT_OFF = """() => [...document.querySelectorAll("main:not([hidden]) :is(td, th, .tile)")]
  .filter((cell) => cell.getBoundingClientRect().right > innerWidth).length"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    path = tmp_path_factory.mktemp("fleet") / "report.html"
    rows = fan_fleet().with_columns(pl.col("machine").replace("fan-4", HOSTILE))
    return replay("fan", rows, asset_column="machine", truth="mode", report=path), path.as_uri()


def test_it_opens_on_the_fleet_and_leads_to_an_asset_and_back(browser, fleet):
    result, url = fleet
    with visit(browser, url) as page:
        assert page.locator("#assets tbody th").all_inner_texts() == list(result.assets)
        assert "watched for only 74." in page.locator("#assets tr", has_text="fan-5").inner_text()
        assert "--early 0" in page.inner_text("#fleet-tolerance")
        page.get_by_role("link", name="fan-2").press("Enter")
        page.wait_for_selector("#asset #entries tbody tr")
        assert (page.inner_text("#asset h1"), page.is_visible("#fleet")) == ("fan-2", False)
        assert page.locator("#entries tbody tr").count() == len(result.assets["fan-2"].events)
        page.reload()
        assert page.inner_text("#asset h1") == "fan-2"
        page.go_back()
        page.wait_for_selector("#assets")
        assert page.evaluate("document.activeElement.textContent") == "fan-2"


def test_an_example_of_unknown_behaviour_opens_on_its_signals(browser, fleet):
    with visit(browser, fleet[1]) as page:
        assert "current at" in page.inner_text("#unknowns tbody")
        page.locator("#unknowns a").first.click()
        assert page.inner_text("#asset h1") == HOSTILE
        assert page.locator("img").count() == 0
        page.keyboard.press("ArrowRight")
        row = round(float(page.inner_text("#axis output").split()[0]) * 1000)
        assert row in FAULT
        assert page.inner_text("#reported output") == "unknown"
        current = fan_fleet().filter(machine="fan-4")["current"][row]
        assert float(page.locator(".series output").nth(1).inner_text()) == pytest.approx(current, 1e-4)


def test_an_asset_that_is_not_there_gets_a_message(browser, fleet):
    with visit(browser, f"{fleet[1]}#asset=fan-77") as page:
        assert "no page for the asset" in page.get_by_role("alert").inner_text()


@pytest.mark.parametrize(("address", "last"), [("", "#fleet-confusion"), ("#asset=fan-5", "#quality")])
def test_no_table_is_cut_on_a_phone(browser, fleet, address, last):
    with visit(browser, fleet[1] + address, width=390) as page:
        page.wait_for_selector(last)
        assert page.evaluate(CUT_OFF) == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_tap_leaves_the_values_in_sight(browser, fleet):
    with visit(browser, f"{fleet[1]}#asset=fan-1", width=390, has_touch=True) as page:
        page.locator(".series canvas").first.tap()
        assert float(page.locator(".series output").first.inner_text()) > 0


def test_in_a_large_fleet_only_the_oddest_have_a_page(monkeypatch, tmp_path):
    monkeypatch.setattr(report_page, "MOST_PAGES", 2)
    replay("fan", fan_fleet(), asset_column="machine", report=tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert [number for number in range(1, 7) if f'data-asset="fan-{number}"' in text] == [4, 5]
    assert "fan-6" in text


class Wearing(Scripted):
    """Its first gauge says what it finds."""

    reports = Scripted.reports | {"drift", "calibration"}

    def advance(self, memory, block, estimates):
        found = {
            0: [],
            1: [CalibrationStatus(5, "calibrated")],
            2: [CalibrationStatus(5, "outlier", (1,))],
            3: [CalibrationStatus(5, "calibrated"), Drift(9, 1, 1, 1.25, 80.0)],
        }
        return [*super().advance(memory, block, estimates), *found[block.y[0, 1]]]

    def describe_calibration(self, memory):
        return Calibration(
            [Calibrated("level", 80.0, "gauge", "running"), Calibrated("noise", 0.5, "gauge", "running")]
        )


def test_calibration_and_drift_rank_an_asset_and_show_on_its_page(browser, monkeypatch, tmp_path):
    watch = scripted_watch(estimator=Wearing, default_rules=True)
    monkeypatch.setattr(Watches, "_plain", lambda self: watch)
    rows = pl.concat(
        pl.DataFrame({"time": range(20), "machine": name, "code": 1.0, "gauge": float(gauge)})
        for gauge, name in enumerate(["new", "sound", "odd", "worn"])
    )
    result = replay(watch.model, rows, asset_column="machine", report=tmp_path / "report.html")
    assert list(result.assets) == ["odd", "worn", "new", "sound"]
    assert "the asset is still calibrating" in result.assets["new"].summary
    drift = "gauge in mode running is 1.25 above its baseline of 80"
    assert f"calibrated {drift}" in " ".join(result.summary.split())
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        states = page.locator('#assets td[data-title="Calibration"]').all_inner_texts()
        assert states == ["outlier", "calibrated", "calibrating", "calibrated"]
        assert page.locator(".tile", has_text="Drifting").locator("dd").first.inner_text() == "1"
        page.get_by_role("link", name="worn").click()
        assert drift in page.inner_text("#calibration")
        assert page.inner_text("#calibration tbody").split() == ["gauge", "in", "running", "80", "0.5"]
        assert drift in page.inner_text("#entries")
