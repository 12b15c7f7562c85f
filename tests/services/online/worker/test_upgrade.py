"""Today's worker takes over from a real worker of the first release."""

import json
import subprocess
from collections import defaultdict

import msgspec

from modewatch.config.fleet_file import load_fleet
from modewatch.core.monitor.monitor import Monitor
from modewatch.offline.recordings.reader import open_recording
from tests.support.kafka import read_records, send_windows
from tests.support.releases import released_machine, released_modewatch
from tests.support.workers import Worker, write_fleet

# The other estimators' snapshots are samples in tests/samples.
KINDS = {"bank": "bank", "learned": "bank", "hybrid": "hybrid"}
RULES = [{"when": "too_long", "mode": "normal", "seconds": 0.1}]


def unbroken(fleet, streams):
    found = {"events": defaultdict(list), "alarms": defaultdict(list)}
    for asset, windows in streams.items():
        monitor = Monitor(fleet.watch_for(asset), asset)
        for outcome in map(monitor.process, windows):
            for topic, messages in found.items():
                messages[asset] += json.loads(msgspec.json.encode(getattr(outcome, topic)))
    return found


def published(connection, topic):
    """With any repeats, which a clean stop does not cause."""
    messages = defaultdict(list)
    for record in read_records(connection, getattr(connection.topics, topic)):
        messages[record.key.decode()].append(json.loads(record.value))
    return messages


def story(messages):
    """Without times and ids, as a later estimator may name the first mode a sample sooner."""
    return [[message.get(key) for key in ("type", "mode", "rule", "state")] for message in messages]


def test_no_asset_restarts_and_the_findings_are_those_of_an_unbroken_run(connection, tmp_path):
    old, recording, learned = released_modewatch(), tmp_path / "recording.csv", tmp_path / "learned.yaml"
    for command in (
        ["simulate", "fan", "-o", recording, "--samples", "9000"],
        ["fit", recording, "--label", "mode", "--inputs", "voltage", "-o", learned],
    ):
        subprocess.run([*old, *command], check=True, capture_output=True)
    groups = [
        {
            "assets": name,
            "model": learned if name == "learned" else released_machine("fan"),
            "estimator": kind,
            "rules": RULES,
        }
        for name, kind in KINDS.items()
    ]
    fleet = load_fleet(fleet_file := write_fleet(tmp_path, *groups))
    streams = {}
    for asset, watch in zip(KINDS, fleet.watches, strict=True):
        label = "mode" if watch.estimator.needs_mode else None
        opened = open_recording(recording, channels=watch.channels, period=watch.period, label=label)
        streams[asset] = list(opened.windows(asset, 100))

    def work_through(part, **options):
        send_windows(connection, sent := [window for windows in streams.values() for window in windows[part]])
        with Worker(fleet_file, connection, **options) as worker:
            worker.wait_for(lambda: worker.metric("modewatch_windows_total") == len(sent), "the windows")
            assert worker.stop() == 0
        return {topic: published(connection, topic) for topic in ("events", "alarms")}

    # The first part ends while an alarm is up.
    before, after = work_through(slice(None, 5), program=old), work_through(slice(5, None))
    for topic, expected in unbroken(fleet, streams).items():
        for asset in KINDS:
            count = len(before[topic][asset])
            assert 0 < count < len(expected[asset])
            later, unbroken_later = after[topic][asset][count:], expected[asset][count:]
            if topic == "alarms":
                # The alarm that was up ends as the one that the first release raised.
                cleared, unbroken_cleared = later.pop(0), unbroken_later.pop(0)
                assert cleared["alarm_id"] == before[topic][asset][-1]["alarm_id"]
                assert (cleared["state"], cleared["time"]) == ("cleared", unbroken_cleared["time"])
            assert later == unbroken_later
            assert story(before[topic][asset]) == story(expected[asset][:count])
    assert all(alarms[-1]["state"] == "raised" for alarms in before["alarms"].values())
    assert all(event["type"] != "restart" for events in after["events"].values() for event in events)
