import re
import time
from collections import Counter
from dataclasses import replace
from itertools import islice

import pytest
from prometheus_client.parser import text_string_to_metric_families

from modewatch import Watch
from modewatch.online.alertmanager.sender import AlertSender
from modewatch.online.worker import metrics
from modewatch.online.worker.health import Health
from modewatch.online.worker.metrics import metrics_page
from modewatch.online.worker.processing.checkpoint import InForce, InputPosition
from modewatch.simulation.recording import simulate
from tests.support.models import machine
from tests.support.outside import ROOT
from tests.support.pipelines import Core
from tests.support.workers import write_fleet

RUN = simulate(machine("fan"), 500)


@pytest.fixture
def core(tmp_path):
    rules = [{"when": "too_long", "mode": "normal", "seconds": 0.1}]
    core = Core(write_fleet(tmp_path, {"assets": "*", "model": "fan", "rules": rules}), metric_assets=2)
    core.send(window for asset in ["c", 'a"\n', "b"] for window in RUN.windows(asset))
    return core


class Scraper:
    """Reads the page's text, as Prometheus does."""

    def __init__(self, core):
        self._page = metrics_page(core.pipeline, Health(core.pipeline), AlertSender([]))

    def families(self):
        return list(text_string_to_metric_families(b"".join(self._page()).decode()))

    def value(self, name, labels=None):
        samples = (sample for family in self.families() for sample in family.samples)
        (value,) = (
            sample.value for sample in samples if (sample.name, sample.labels) == (name, labels or {})
        )
        return value


def assets_with_series(scraper):
    samples = (sample for family in scraper.families() for sample in family.samples)
    return {sample.labels["asset"] for sample in samples if "asset" in sample.labels}


def test_series_per_asset_are_capped_and_totals_are_not(core):
    value = (scraper := Scraper(core)).value
    assert assets_with_series(scraper) == {'a"\n', "b"}
    assert value("modewatch_assets_without_series") == 1
    assert value("modewatch_assets_in_mode", {"model": "fan", "mode": "normal"}) == 3
    assert value("modewatch_active_alarms", {"severity": "warning"}) == 3
    assert value("modewatch_asset_alarm", {"asset": "b", "rule": "too_long", "severity": "warning"}) == 1
    assert (value("modewatch_windows_total"), value("modewatch_samples_total")) == (15, 1500)


def test_a_page_in_small_pieces_has_every_asset_once(core, monkeypatch):
    monkeypatch.setattr(metrics, "_COUNTED_AT_ONCE", 2)
    monkeypatch.setattr(metrics, "_WRITTEN_AT_ONCE", 1)
    scraper = Scraper(core)
    assert scraper.value("modewatch_assets_in_mode", {"model": "fan", "mode": "normal"}) == 3
    for asset in 'a"\n', "b":
        assert scraper.value("modewatch_asset_mode", {"asset": asset, "mode": "normal"}) == 1


def test_a_large_page_has_few_pieces_as_a_busy_worker_takes_a_turn_after_each(core, monkeypatch):
    monkeypatch.setattr(metrics, "_COUNTED_AT_ONCE", 1)
    core.shard.assets |= {f"twin-{number}": core.shard.assets["b"] for number in range(500)}
    assert len(list(metrics_page(core.pipeline, Health(core.pipeline), AlertSender([]))())) < 50
    assert Scraper(core).value("modewatch_assets_in_mode", {"model": "fan", "mode": "normal"}) == 503


@pytest.mark.parametrize("pieces_before", range(1, 7))
def test_a_page_stays_whole_while_assets_come_go_and_change_their_model(core, monkeypatch, pieces_before):
    monkeypatch.setattr(metrics, "_COUNTED_AT_ONCE", 1)
    monkeypatch.setattr(metrics, "_WRITTEN_AT_ONCE", 1)
    page = metrics_page(core.pipeline, Health(core.pipeline), AlertSender([]))()
    text = b"".join(islice(page, pieces_before))
    core.send(RUN.windows("a"))
    core.pipeline.roster.remove(core.shard, core.shard.assets["c"], "was retired")
    core.shard.assets["b"].swap(Watch(machine("kiln")), InForce("next", InputPosition(1.0, 1)))
    text += next(page)
    core.pipeline.shards.clear()
    families = text_string_to_metric_families((text + b"".join(page)).decode())
    samples = [sample for family in families for sample in family.samples]
    assert len({(sample.name, *sample.labels.items()) for sample in samples}) == len(samples)
    assert sum(sample.value for sample in samples if sample.name == "modewatch_assets_by_model") == 3


def test_the_band_holds_the_newest_state(core):
    value, labels = Scraper(core).value, {"asset": "b", "state": "w"}
    lo, state, hi = (value(f"modewatch_asset_state{end}", labels) for end in ("_lo", "", "_hi"))
    assert lo < state < hi
    assert state == pytest.approx(RUN.states["w"][-1], abs=1)


@pytest.mark.parametrize("name", ["\\", "\\n", 'a"} 1\nup{b="', "pompe à eau", "a\rb\u2028"])
def test_any_name_stays_one_label(tmp_path, name):
    core = Core(write_fleet(tmp_path, {"assets": "*", "model": "fan"}))
    core.send(RUN.windows(name))
    assert assets_with_series(Scraper(core)) == {name}


def test_series_go_with_their_partition(core):
    scraper = Scraper(core)
    core.pipeline.shards.clear()
    assert not assets_with_series(scraper)


def test_the_docs_name_exactly_the_metrics_that_are_served(core):
    families = [family for family in Scraper(core).families() if family.name.startswith("modewatch_")]
    families = [family for family in families if not family.name.endswith("_created")]
    served = {family.name + "_total" * (family.type == "counter") for family in families}
    assert served == set(re.findall(r"`(modewatch_\w+)`", (ROOT / "docs" / "metrics.md").read_text()))


def test_health_fails_when_messages_wait_and_none_is_taken(core):
    health = Health(core.pipeline)
    assert health.problem(time.monotonic()) == "starting"
    health.has_started, core.shard.lag = True, 5
    health.note_lags()
    assert health.problem(time.monotonic()) is None
    health.progressed_at -= 100
    health.note_lags()
    assert health.problem(time.monotonic()).startswith("no progress")
    core.shard.lag = 0
    health.note_lags()
    assert health.problem(time.monotonic()) is None
    core.shard.saved_at -= 100
    assert health.problem(time.monotonic()).startswith("no checkpoint")


def test_seconds_in_each_mode_follow_the_events(tmp_path):
    core = Core(write_fleet(tmp_path, {"assets": "*", "model": "fan"}))
    core.send(simulate(machine("fan"), 6000, seed=3).windows("a", 2500))
    changes, seconds = core.published["events"], Counter()
    for change, end in zip(changes, [*(c["identified_at"] for c in changes[1:]), 6.0], strict=True):
        seconds[change["mode"]] += end - change["identified_at"]
    assert len(seconds) > 1
    value = Scraper(core).value
    for mode, total in seconds.items():
        assert value("modewatch_mode_seconds_total", {"model": "fan", "mode": mode}) == pytest.approx(total)
        assert value("modewatch_asset_mode_seconds_total", {"asset": "a", "mode": mode}) == pytest.approx(
            total
        )


def test_a_source_far_slower_than_its_model_shows_as_blind_and_hardly_watched(core):
    (sample, *_) = RUN.windows("A", 1)
    core.send(replace(sample, start=number / 10) for number in range(1700))
    value = Scraper(core).value
    assert value("modewatch_blind_assets", {"cause": "sparse"}) == 1
    assert value("modewatch_asset_watched_ratio", {"asset": "A"}) <= 0.011
    assert value("modewatch_asset_watched_ratio", {"asset": 'a"\n'}) > 0.9


def test_backfill_is_counted_and_the_log_says_how_to_judge_it(core, caplog):
    windows = list(RUN.windows("b"))
    core.send(replace(window, start=window.start + late) for late in (3600, 600) for window in windows)
    assert Scraper(core).value("modewatch_irregular_windows_total", {"kind": "backfill"}) == 5
    assert "`modewatch replay`" in caplog.text
