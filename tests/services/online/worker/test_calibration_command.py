"""`modewatch calibration` reads what a worker has saved."""

import csv
import subprocess

from modewatch import Monitor, simulate
from modewatch.config.fleet_file import load_fleet
from modewatch.online.broker.partitions import home_partition
from tests.support.kafka import broker_flags, send_bytes
from tests.support.outside import MODEWATCH
from tests.support.pipelines import Core
from tests.support.workers import write_fleet


def test_it_prints_the_saved_calibration_and_names_an_asset_that_has_none(tmp_path, connection):
    fleet = write_fleet(tmp_path, {"assets": "*", "model": "fan"})
    [watch], core = load_fleet(fleet).watches, Core(fleet)
    monitor, windows = Monitor(watch, "=fan"), list(simulate(watch.model, 5000).windows("=fan"))
    core.send(windows, "float64")
    for window in windows:
        monitor.process(window)
    saved = [(key, value, home_partition("=fan", 2)) for _, key, value in core.save()]
    send_bytes(connection, saved, connection.topics.checkpoints)

    def run(*assets):
        command = [*MODEWATCH, "calibration", fleet, *assets, *broker_flags(connection)]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    rows = list(csv.DictReader(run().stdout.splitlines()))
    assert (
        [float(row["value"]) for row in rows]
        == [entry.value for entry in monitor.calibration().entries]
        != []
    )
    assert {row["asset"] for row in rows} == {"'=fan"}
    absent = run("=fan", "pump")
    assert (absent.returncode, "nothing of 'pump'" in absent.stderr) == (2, True)
