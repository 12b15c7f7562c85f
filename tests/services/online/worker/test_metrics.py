import re
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from modewatch.online.alertmanager.sender import AlertSender
from modewatch.online.worker.health import Health
from modewatch.online.worker.metrics import metrics_page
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
        return list(text_string_to_metric_families(self._page().decode()))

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
