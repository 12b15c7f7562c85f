"""The manual's way from a new fault to a better model and back, as it is written, on real Kafka."""

import re
import shlex
import subprocess
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from modewatch.cli.main import build_app
from tests.support.kafka import committed_offsets, end_offsets, read_records, read_topic
from tests.support.outside import ROOT
from tests.support.workers import Worker

BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / "lifecycle.md").read_text(), re.DOTALL)
PUMPS = [f"pump-{number}" for number in range(1, 6)]
NEW_YEAR, DAY = 1735689600, 86400


class Reader:
    """Does what the page says."""

    def __init__(self, connection, stack, capfd):
        self.connection, self.stack, self.capfd = connection, stack, capfd
        self.worker, self.printed = None, ""

    def python(self, text):
        exec(text, {})

    def text(self, shown):
        assert shown in self.printed

    def yaml(self, text):
        before = self.worker and self._markers()
        Path("fleet.yaml").write_text(text)
        if self.worker:
            self.worker.wait_for(lambda: self._markers() >= before + len(PUMPS), "a marker for each pump")
            self._catch_up()

    def sh(self, text):
        for line in text.replace("localhost:9092", self.connection.broker).splitlines():
            program, *words = shlex.split(line)
            if program != "modewatch":
                subprocess.run([program, *words], check=True)
            elif words[0] == "worker":
                # The same command, on a free port.
                self.worker = self.stack.enter_context(Worker(Path(words[1]).resolve(), self.connection))
            else:
                assert not build_app()(words, standalone_mode=False)
                self.printed = "".join(self.capfd.readouterr())
                if words[0] == "feed":
                    self._catch_up()

    def _markers(self):
        """Once all that was fed has been read, nothing else adds to the windows topic."""
        return sum(end_offsets(self.connection).values())

    def _catch_up(self):
        ends = {partition: end for partition, end in end_offsets(self.connection).items() if end}

        def is_saved():
            saved = committed_offsets(self.connection)
            return all(saved.get(partition, 0) >= end for partition, end in ends.items())

        self.worker.wait_for(is_saved, "a checkpoint")


def day_of(message):
    return int((message["time"] - NEW_YEAR) // DAY)


def test_a_fault_is_named_once_taught_proved_shadowed_put_live_and_rolled_back(
    connection, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MODEWATCH_PREFIX", connection.prefix)
    first_fleet = next(block for block in BLOCKS if block[0] == "yaml")
    with ExitStack() as stack:
        reader = Reader(connection, stack, capfd)
        for language, text in [*BLOCKS[:-1], first_fleet, BLOCKS[-1]]:
            getattr(reader, language)(text)
        assert reader.worker.metric("modewatch_samples_total") == len(PUMPS) * (365 - 31) * 144
        assert reader.worker.metric("modewatch_assets_by_model", model="pump") == len(PUMPS)

    assert set(pl.read_csv("labels.csv")["asset"]) == set(PUMPS[:3])
    alarms = read_topic(connection, "alarms")
    raised = [(day_of(each), each["asset"], each["rule"]) for each in alarms if each["state"] == "raised"]
    assert sorted(raised) == [
        (70, "pump-5", "sensor_fault"),
        (190, "pump-1", "unknown"),
        (195, "pump-2", "unknown"),
        (200, "pump-3", "unknown"),
        (222, "pump-2", "unknown"),
        (232, "pump-3", "unknown"),
        (340, "pump-4", "clogged"),
    ]
    cleared = [each for each in alarms if each["state"] == "cleared"]
    assert Counter(each["rule"] for each in cleared) == {"unknown": 5, "clogged": 1}
    assert all(3 * DAY < each["time"] - each["raised_at"] < 4.5 * DAY for each in cleared)

    events = read_topic(connection, "events")
    disagreements = [each for each in events if each["type"] == "disagreement" and day_of(each) < 243]
    assert {(each["asset"], each["mode"], each["other"]) for each in disagreements} == {
        (pump, "unknown", "clogged") for pump in ("pump-2", "pump-3")
    }
    for pump in PUMPS:
        own = [each for each in events if each["asset"] == pump]
        restarts = [each for each in own if each["type"] == "restart"]
        assert [(day_of(each), each["reason"]) for each in restarts] == [
            (243, "model_changed"),
            (355, "model_changed"),
        ]
        assert own[0]["model"] == own[-1]["model"] == restarts[1]["model"] != restarts[0]["model"]
        assert f"{pump},calibrated," in reader.printed
    assert len(read_records(connection, connection.topics.editions)) == 4
