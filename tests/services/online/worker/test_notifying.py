"""The whole chain on real programs: Kafka, a worker, Alertmanager and its webhook, and Prometheus."""

import time

import numpy as np

from modewatch.simulation.recording import simulate
from tests.support.alertmanager import alertmanager
from tests.support.kafka import read_topic, send_windows
from tests.support.models import machine
from tests.support.prometheus import Prometheus
from tests.support.workers import Worker, write_fleet


def split_inside(run, asset, mode):
    """The windows to the middle of the first stay in a mode, and from there to the middle of the next."""
    changes = np.flatnonzero(np.diff(run.stretch.modes)) + 1
    stay = [run.modes[change] for change in changes].index(mode)
    first, second = ((changes[n] + changes[n + 1]) // 200 for n in (stay, stay + 1))
    windows = list(run.windows(asset))
    return windows[:first], windows[first:second]


def test_an_alarm_fires_outlasts_a_restart_and_resolves(connection, tmp_path):
    rules = [{"name": "hot", "when": "in_mode", "mode": "hot_winding", "severity": "critical"}]
    fleet = write_fleet(tmp_path, {"assets": "*", "model": "fan", "rules": rules})
    run = simulate(machine("fan"), 20_000, start=time.time() - 60)
    into_fault, out_of_it = split_inside(run, "fan-1", "hot_winding")
    with (
        alertmanager(tmp_path) as manager,
        Worker(fleet, connection, "--alertmanager", manager.url, "--alert-hold", 1) as worker,
    ):
        send_windows(connection, into_fault)
        (firing, *_) = worker.wait_for(lambda: manager.notified(alertname="hot"), "the webhook")
        assert (firing["labels"]["asset"], firing["labels"]["severity"]) == ("fan-1", "critical")
        assert not manager.notified("resolved", alertname="hot")

        # Alertmanager forgets its alerts as it dies, so only the worker's checkpoint can bring this one back.
        assert worker.stop() == 0
        manager.kill()
        worker.start().wait_healthy()
        worker.wait_for(lambda: worker.metric("modewatch_alertmanager_failures_total"), "a failed post")
        manager.start()
        worker.wait_for(
            lambda: [a for a in manager.firing() if a["labels"]["alertname"] == "hot"], "the alert"
        )
        assert worker.metric("modewatch_messages_total") == 0

        send_windows(connection, out_of_it)
        (resolved, *_) = worker.wait_for(lambda: manager.notified("resolved", alertname="hot"), "its end")
        assert resolved["fingerprint"] == firing["fingerprint"]
        assert worker.stop() == 0
    alarms = [alarm for alarm in read_topic(connection, "alarms") if alarm["rule"] == "hot"]
    assert [alarm["state"] for alarm in alarms] == ["raised", "cleared"]


def test_prometheus_follows_assets_from_worker_to_worker(connection, tmp_path):
    fleet, run = write_fleet(tmp_path, {"assets": "*", "model": "fan"}), simulate(machine("fan"), 4000)
    names, second = [f"fan-{number}" for number in range(8)], Worker(fleet, connection)
    with Worker(fleet, connection) as first, Prometheus(tmp_path, first.port, second.port) as prometheus:
        prometheus.wait_for("modewatch_windows_total == 0")
        send_windows(connection, (window for name in names for window in run.windows(name)))
        prometheus.wait_for("modewatch_windows_total == 320")

        def median(histogram):
            query = f"histogram_quantile(0.5, sum by (le) (rate(modewatch_{histogram}_seconds_bucket[5m])))"
            return prometheus.wait_for(query)[0][1]

        switches = [event for event in read_topic(connection, "events") if event["previous"]]
        delay = np.median([event["identified_at"] - event["switched_at"] for event in switches])
        assert delay / 2.5 <= median("detection_delay") <= delay * 2.5
        assert 0 < median("pipeline_latency") < 120

        with second:
            prometheus.wait_for("count(modewatch_partitions == 1) == 2")
            prometheus.wait_for(
                "count(modewatch_asset_mode) == 8 and count(count by (instance) (modewatch_asset_mode)) == 2"
            )
            assert sorted(labels["asset"] for labels, _ in prometheus.query("modewatch_asset_mode")) == names
            assert second.metric("modewatch_messages_total") == 0
