"""Two workers whose fleet files differ, on real Kafka."""

import json
from itertools import groupby

from modewatch import load_model, simulate
from tests.samples.make_snapshot import LEARNED
from tests.support.kafka import read_topic, send_windows
from tests.support.workers import Worker, write_fleet

ASSETS = [f"pump-{k}" for k in range(6)]
RULE = {"name": "any", "when": "in_mode", "mode": ["idle", "working", "unknown"]}


def test_one_changed_file_reaches_all_and_neither_a_bad_nor_a_stale_one_undoes_it(tmp_path, connection):
    def write_model(folder, name):
        (folder / "model.json").write_text(json.dumps(LEARNED | {"name": name}))

    workers, folders = [], [tmp_path / "first", tmp_path / "second"]
    for folder in folders:
        folder.mkdir()
        write_model(folder, "old")
        fleet = write_fleet(folder, {"assets": "*", "model": "model.json", "rules": [RULE]})
        workers.append(Worker(fleet, connection))
    first, second = workers
    streams = [
        simulate(load_model(LEARNED), 5000, seed=k).windows(name, 1000) for k, name in enumerate(ASSETS)
    ]

    def send_under(name):
        def under():
            return sum(each.metric("modewatch_assets_by_model", model=name) for each in workers)

        def reached():
            return {(each["asset"], each["time"]) for each in read_topic(connection, "estimates")}

        windows = [next(stream) for stream in streams]
        if windows[0].start:
            first.wait_for(lambda: under() == len(ASSETS), f"all assets under {name}")
        send_windows(connection, windows)
        first.wait_for(lambda: {(w.asset, w.start + 990) for w in windows} <= reached(), "the windows")

    with first, second:
        send_under("old")
        write_model(folders[0], "new")
        send_under("new")
        (folders[0] / "model.json").write_text("{")
        first.wait_for(lambda: not first.metric("modewatch_fleet_file_in_force"), "the refusal")
        assert "nothing has changed" in first.log.read_text()
        second.kill()
        second.start().wait_healthy()
        assert "is an earlier edition" in second.log.read_text()
        send_under("new")
        write_model(folders[0], "old")
        send_under("old")
        assert first.metric("modewatch_fleet_file_in_force")

    events = read_topic(connection, "events")
    for name in ASSETS:
        own = [event for event in events if event["asset"] == name]
        old, new, back = (model for model, _ in groupby(event["model"] for event in own))
        assert old == back != new
        assert [event["time"] for event in own if event["type"] == "restart"] == [1000, 3000]
    assert [alarm["state"] for alarm in read_topic(connection, "alarms")] == ["raised"] * len(ASSETS)
