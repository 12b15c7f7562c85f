import subprocess

import pytest
import yaml

from modewatch.online.alertmanager.ledger import Pace
from tests.support.alertmanager import CONFIG
from tests.support.outside import program


def amtool(*arguments):
    return subprocess.run([program("amtool"), *arguments], capture_output=True, text=True, check=True).stdout


def test_amtool_accepts_the_config():
    assert "SUCCESS" in amtool("check-config", CONFIG)


@pytest.mark.parametrize(
    ("labels", "receiver"),
    [
        (["severity=info", "kind=transition"], "journal"),
        (["severity=warning", "kind=silent"], "operators"),
        (["severity=critical", "kind=limit"], "operators"),
        (["alertname=ModewatchWorkerDown"], "operators"),
    ],
)
def test_only_information_passes_the_operators_by(labels, receiver):
    assert amtool("config", "routes", "test", f"--config.file={CONFIG}", *labels).strip() == receiver


def test_an_alert_is_held_past_the_timers_of_the_config():
    route = yaml.safe_load(CONFIG.read_text())["route"]
    for timer in route["group_wait"], route["group_interval"]:
        assert int(timer[:-1]) * {"s": 1, "m": 60}[timer[-1]] < Pace().hold
