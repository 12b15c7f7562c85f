"""Through a real broker and a real worker, a recording gives exactly what `replay` gives."""

import csv
import json
import subprocess
import sys
from itertools import zip_longest

from modewatch.cli.main import build_app
from modewatch.config.fleet_file import load_fleet
from modewatch.offline.recordings.reader import open_recording
from modewatch_estimators.base.registry import ESTIMATOR_NAMES
from tests.support.kafka import broker_flags, committed_offsets, end_offsets, read_topic, send_windows
from tests.support.outside import reference, run_modewatch
from tests.support.workers import Worker, write_fleet


def in_process(*arguments):
    build_app()([*map(str, arguments)], standalone_mode=False)


def replay(model, recording, asset, folder, *flags):
    events, estimates = folder / f"{asset}.jsonl", folder / f"{asset}.csv"
    in_process(
        "replay", model, recording, "--asset", asset, "--events", events, "--estimates", estimates, *flags
    )
    with estimates.open() as rows:
        return [*map(json.loads, events.read_text().splitlines())], {
            float(r["time"]): r for r in csv.DictReader(rows)
        }


def as_row(estimate):
    ends = {f"{state}_{end}": value for end in ("lo", "hi") for state, value in estimate[end].items()}
    return {name: value for name, value in (estimate["state"] | ends).items() if value is not None}


def assert_like_replay(connection, expected):
    events, estimates = read_topic(connection, "events"), read_topic(connection, "estimates")
    for asset, (replayed, rows) in expected.items():
        assert [event for event in events if event["asset"] == asset] == replayed
        assert len(replayed) >= 3, asset
        own = [estimate for estimate in estimates if estimate["asset"] == asset]
        assert len(own) >= 10
        for estimate in own:
            _, mode, *cells = rows[estimate["time"]].items()
            assert (estimate["mode"] or "") == mode[1]
            assert as_row(estimate) == {name: float(cell) for name, cell in cells if cell}
    assert not read_topic(connection, "rejected")


def wait_until_saved(worker, connection):
    ends = {partition: end for partition, end in end_offsets(connection).items() if end}
    worker.wait_for(lambda: committed_offsets(connection) == ends, "a checkpoint")


def feed_and_kill(connection, fleet, recordings, size):
    """The kill comes with a third of the windows saved, and more of them applied and not saved."""
    loaded, streams = load_fleet(fleet), []
    for asset, recording in recordings.items():
        watch = loaded.watch_for(asset)
        label = "mode" if watch.estimator.needs_mode else None
        opened = open_recording(recording, channels=watch.channels, period=watch.period, label=label)
        streams.append(opened.windows(asset, size))
    windows = [window for row in zip_longest(*streams) for window in row if window]
    third = len(windows) // 3
    send_windows(connection, windows[:third])
    with Worker(fleet, connection, "--checkpoint-interval", 4) as worker:
        wait_until_saved(worker, connection)
        send_windows(connection, windows[third : 2 * third])
        worker.wait_for(lambda: worker.metric("modewatch_windows_total") > 1.5 * third, "more windows")
        worker.kill()
        send_windows(connection, windows[2 * third :], "float64")
        wait_until_saved(worker.start().wait_healthy(), connection)
        assert worker.metric("modewatch_windows_total") <= len(windows) - third


def test_every_estimator_and_a_learned_model_survive_sigkill(connection, tmp_path):
    recording, learned = tmp_path / "recording.csv", tmp_path / "learned.yaml"
    in_process("simulate", "fan", "-o", recording, "--samples", 9000, "--bounded")
    in_process("fit", recording, "--label", "mode", "--inputs", "voltage", "-o", learned)
    kinds = {name: ("fan", name) for name in ESTIMATOR_NAMES} | {"learned": (learned, "bank")}
    expected, groups = {}, []
    for asset, (model, estimator) in kinds.items():
        expected[asset] = replay(
            model, recording, asset, tmp_path, "--estimator", estimator, "--mode-column", "mode"
        )
        groups.append({"assets": asset, "model": model, "estimator": estimator, "estimate_interval": 0.13})
    feed_and_kill(connection, write_fleet(tmp_path, *groups), dict.fromkeys(kinds, recording), 70)
    assert_like_replay(connection, expected)


def fitted(machine, folder):
    data, model = reference("recordings", machine), folder / f"{machine}.yaml"
    in_process("fit", data / "train.csv", "--label", "mode", "-o", model)
    return model, data / "test.csv"


def test_the_heat_pump_from_fit_to_events(connection, tmp_path):
    model, recording = fitted("heat_pump", tmp_path)
    flags = broker_flags(connection)
    run_modewatch("feed", recording, "--asset", "pump", "--model", model, *flags)
    group = {"assets": "*", "model": model, "estimate_interval": 3600}
    with Worker(write_fleet(tmp_path, group), connection) as worker:
        wait_until_saved(worker, connection)
    printed = tmp_path / "printed.jsonl"
    printed.write_text(run_modewatch("events", "--from-start", "--idle", 0, *flags).stdout)
    expected = replay(model, recording, "pump", tmp_path)
    assert [*map(json.loads, printed.read_text().splitlines())] == expected[0]
    assert_like_replay(connection, {"pump": expected})
    scorer = [sys.executable, reference("scenarios", "score.py"), recording, printed, "--early", "2"]
    score = subprocess.run(scorer, capture_output=True, text=True, check=True).stdout
    assert json.loads(score)["accuracy"] >= 0.98


def test_the_bearing_survives_sigkill(connection, tmp_path):
    model, recording = fitted("bearing", tmp_path)
    fleet = write_fleet(tmp_path, {"assets": "*", "model": model, "estimate_interval": 0.1})
    feed_and_kill(connection, fleet, {"bearing": recording}, 1000)
    assert_like_replay(connection, {"bearing": replay(model, recording, "bearing", tmp_path)})
