"""The report in Chromium. `visit` fails on a script error, a dialog or any use of the network."""

import numpy as np
import polars as pl
import pytest

from modewatch import ReadOptions, replay, simulate
from modewatch_schemas.model import parse_model
from tests.support.browser import visit
from tests.support.models import as_data, machine

HOSTILE = ["<img src=x onerror=alert(1)>", "</script><script>alert(2)//", "\"'><!--{{7*7}}"]
INKED_COLUMNS = """(canvas, share) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height * share);
  const columns = new Set();
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 3] > 100 && data[i] < 120 && (i / 4) % width > GUTTER) columns.add((i / 4) % width);
  }
  return [...columns].map((column) => (column - GUTTER) / (width - GUTTER));
}"""


def table_of(model, samples, start=0.0):
    made = simulate(model, samples, seed=3, start=start)
    return pl.DataFrame({"time": made.times, **made.channels, "mode": made.modes})


def reported(folder, model, table, **options):
    table.write_parquet(folder / "recording")
    result = replay(model, folder / "recording", report=folder / "report.html", **options)
    return result, (folder / "report.html").as_uri()


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    table = table_of(machine("fan"), 12_000, start=1_767_225_600.0)
    options = {"truth": "mode", "reading": ReadOptions(timezone="Asia/Kolkata")}
    return table, *reported(tmp_path_factory.mktemp("scored"), machine("fan"), table, **options)


def view(page):
    return page.evaluate("[timeline.view.from - data.start, timeline.view.to - data.start]")


def test_the_figures_are_those_of_the_replay(browser, scored):
    table, result, url = scored
    with visit(browser, url) as page:
        figures = dict(text.split("\n")[:2] for text in page.locator(".tile").all_inner_texts())
        assert figures["Mode changes"] == str(len(result.events) - 1)
        assert figures["Switches found"] == str(result.score.found) == str(len(table["mode"].rle()) - 1)
        assert figures["Samples right"] == f"{result.score.accuracy:.1%}"
        assert page.inner_text("#span") == "2026-01-01 05:30:00.000 to 2026-01-01 05:30:11.999 Asia/Kolkata"
        assert page.inner_text("#confusion td").startswith(f"{result.score.confusion['normal', 'normal']:,} ")
        assert (
            page.inner_text("#modes tbody td")
            == f"{result.usage.filter(mode='normal')['seconds'].item() / 12:.1%}"
        )
        assert page.locator("#entries tbody tr").count() == len(result.events)


def test_a_modes_only_stay_is_as_long_as_its_time(browser, tmp_path):
    """However late it was named. An outage is no part of a stay, and ends it."""
    table = table_of(machine("fan"), 12_000)
    first, second = table["mode"].rle().struct["len"].cum_sum()[:2]
    table = pl.concat(
        [table[: second + 300], table[second + 300 : second + 500].with_columns(pl.col("time") + 60)]
    )
    with visit(browser, reported(tmp_path, machine("fan"), table)[1]) as page:
        rows = [row.split("\t") for row in page.locator("#modes tbody tr").all_inner_texts()]
    [(*_, time, entries, median, longest)] = [row for row in rows if row[0].strip() == table["mode"][first]]
    assert (entries, median, longest) == ("1", time, time)
    assert not any("min" in row[-1] for row in rows)


def test_zooming_and_reading_values(browser, scored):
    table, result, url = scored
    with visit(browser, url) as page:
        page.locator("#entries tbody tr").nth(2).click()
        begin, end = view(page)
        assert begin < result.events[2].switched_at - table["time"][0] < end < begin + 0.5

        page.locator(".series canvas").nth(2).hover()
        row = int(page.inner_text("#axis output")[-6:].replace(".", ""))
        assert float(page.locator(".series output").nth(2).inner_text()) == pytest.approx(
            table["speed"][row], 1e-4
        )
        assert page.inner_text("#reported output") == result.estimates["mode"][row]

        page.click("#everything")
        box = page.locator("#reported canvas").bounding_box()
        left, width = box["x"] + 64, box["width"] - 64
        page.mouse.move(left + width / 4, box["y"] + 5)
        page.mouse.down()
        page.mouse.move(left + width / 2, box["y"] + 5)
        page.mouse.up()
        assert view(page) == pytest.approx([3, 6], abs=0.05)
        page.keyboard.press("ArrowRight")
        assert view(page) == pytest.approx([4.5, 7.5], abs=0.05)


def test_hostile_names_are_text_and_a_phone_needs_no_side_scrolling(browser, tmp_path):
    data = as_data(machine("fan")) | {"name": HOSTILE[0], "outputs": HOSTILE[:2], "states": HOSTILE[1:]}
    data["modes"] = dict(zip([*HOSTILE[:2], "__proto__"], data["modes"].values(), strict=True))
    model = parse_model(data)
    table = table_of(model, 8000)
    table = table.with_columns(table["voltage"].cast(str).scatter(5, HOSTILE[0]))
    _, url = reported(tmp_path, model, table, truth="mode", asset=HOSTILE[1])
    with visit(browser, url, width=380) as page:
        assert page.inner_text("h1") == HOSTILE[1]
        assert page.locator(".series .label bdi").all_inner_texts() == ["voltage", *HOSTILE[:2], *HOSTILE[1:]]
        for section in ("#modes", "#confusion", "#entries", "#quality"):
            assert HOSTILE[0] in page.inner_text(section)
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_million_samples_make_a_small_page_that_keeps_one_spike(browser, tmp_path):
    table = pl.concat([table_of(machine("fan"), 20_000)] * 50).with_columns(time=np.arange(1_000_000) / 1000)
    table[750_001, "speed"] = 5000.0
    _, url = reported(tmp_path, machine("fan"), table)
    assert (tmp_path / "report.html").stat().st_size < 12_000_000
    with visit(browser, url) as page:
        page.evaluate("timeline.draw()")
        upper_half = page.locator(".series canvas").nth(2).evaluate(INKED_COLUMNS, 0.5)
        assert upper_half
        assert upper_half == pytest.approx([0.75] * len(upper_half), abs=0.004)
        assert page.input_value("#kind") == "All but mode changes"
        page.select_option("#kind", "")
        page.click("#next")
        assert page.inner_text("#position").startswith("13 to 24 of ")


@pytest.mark.parametrize("speed", [[1.0], [None] * 5, [1e300, -1e300, 0.0], [1e9, 1e9 + 1e-3, 1e9]])
def test_odd_recordings_still_draw(browser, tmp_path, speed):
    table = table_of(machine("fan"), len(speed)).with_columns(speed=pl.Series(speed, dtype=pl.Float64))
    with visit(browser, reported(tmp_path, machine("fan"), table)[1]) as page:
        page.click("#closer")
        assert page.locator(".series canvas").first.evaluate(INKED_COLUMNS, 1)


def test_a_sensor_fault_is_marked_for_as_long_as_it_lasts_and_can_be_listed_alone(browser, tmp_path):
    table = table_of(machine("fan"), 6000)
    table = table.with_columns(speed=table["speed"].scatter(range(2000, 4000), table["speed"][2000]))
    with visit(browser, reported(tmp_path, machine("fan"), table)[1]) as page:
        page.select_option("#kind", "Sensor")
        whats = page.locator("#entries td:nth-child(3)").all_inner_texts()
        assert whats == ["speed is frozen", "speed works again"]
        span = page.evaluate("data.entries.filter((e) => e.kind === 'Sensor').map((e) => [e.from, e.to])[0]")
        assert span == pytest.approx([2, 4], abs=0.1)


def test_the_axis_follows_a_clock_change(browser, scored):
    with visit(browser, scored[2]) as page:
        ticks = page.evaluate("new Clock(1761431400, 60, 'Europe/Berlin').ticks(1761431400, 1761447000, 5)")
    assert [tick["label"] for tick in ticks] == ["2025-10-26 01:00", "02:00", "02:00", "03:00"]
    assert set(np.diff([tick["time"] for tick in ticks])) == {3600}


def test_the_legend_has_the_truths_own_modes_and_the_quality_table_a_likely_stand_in(browser, tmp_path):
    table = table_of(machine("fan"), 1000).with_columns(mode=pl.lit("RUN"))
    table[500, "speed"] = -9999.0
    with visit(browser, reported(tmp_path, machine("fan"), table, truth="mode")[1]) as page:
        assert "RUN" in page.locator("#timeline .legend bdi").all_inner_texts()
        assert "give --missing -9999." in page.inner_text("#quality")


def test_the_keyboard_reads_the_values(browser, scored):
    table, _, url = scored
    with visit(browser, url) as page:
        page.locator("#entries tbody tr").nth(2).press("Enter")
        before, shown = view(page), page.inner_text("#axis output")
        page.keyboard.press("ArrowRight")
        row = int(page.inner_text("#axis output")[-6:].replace(".", ""))
        assert (view(page), row) == (before, int(shown[-6:].replace(".", "")) + 1)
        assert f"speed {table['speed'][row]:.5g}" in page.get_attribute("#slider", "aria-valuetext")


def test_a_switch_named_just_before_its_label_points_to_early(browser, tmp_path):
    table = table_of(machine("fan"), 4000)
    table = table.with_columns(said="mode", mode=table["mode"].shift(1).backward_fill())
    _, url = reported(tmp_path, machine("fan"), table, estimator="hybrid", mode_column="said", truth="mode")
    with visit(browser, url) as page:
        assert "give --early 0.001" in page.inner_text("#tolerance")
        for kind in ("False change", "Missed switch"):
            page.select_option("#kind", kind)
            assert (
                "--early 0.001 would count it as found"
                in page.locator("#entries tbody tr").first.inner_text()
            )
