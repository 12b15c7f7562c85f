"""An estimator from a package of its own, which is built and installed outside the tree."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import modewatch
from modewatch.plugin import ConformanceError, Switch, check_estimator
from tests.support.outside import MODEWATCH, ROOT

PACKAGE = ROOT / "tests" / "outside_package"
HEATER = modewatch.load_model(PACKAGE / "heater.yaml")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(PACKAGE, folder / "source")
    flags = ["--quiet", "--no-index", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, source], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture
def nearest(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    return importlib.import_module("nearest_level").NearestLevel


def test_the_command_line_finds_it_and_warns_of_a_rule_that_it_cannot_trigger(site, tmp_path):
    def run(*arguments):
        variables = os.environ | {"PYTHONPATH": str(site)}
        options = {"cwd": tmp_path, "env": variables, "capture_output": True, "text": True, "check": True}
        return subprocess.run([*MODEWATCH, *arguments], **options)

    model = str(PACKAGE / "heater.yaml")
    group = {"assets": "*", "model": model, "estimator": "nearest-level", "settings": {"hold": 5}}
    fleet = {"format": 1, "groups": [group | {"rules": [{"when": "sensor_fault"}]}]}
    (tmp_path / "fleet.yaml").write_text(json.dumps(fleet))
    run("simulate", model, "-o", "heater.csv")
    result = run("replay", model, "heater.csv", "--fleet", "fleet.yaml", "--events", "events.jsonl")
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert len(events) > 4
    assert {(e["estimator"], e["identified_at"] - e["switched_at"]) for e in events} == {("nearest-level", 4)}
    assert result.stderr.count("nearest-level reports no sensor faults") == 1


def test_a_watch_takes_the_class_or_the_name_alike(nearest):
    windows = list(modewatch.simulate(HEATER, 5000).windows("a"))
    by_class, by_name = (modewatch.Monitor(modewatch.Watch(HEATER, e), "a") for e in (nearest, nearest.name))
    events = [by_class.process(window).events for window in windows]
    assert events == [by_name.process(window).events for window in windows]
    assert sum(map(len, events)) > 2


def test_it_passes_the_checks(nearest):
    assert check_estimator(nearest, HEATER) is None


def test_the_checks_name_what_is_wrong(nearest):
    class Forgetful(nearest):
        def advance(self, memory, block, estimates):
            memory.streak[0] = 0
            findings = super().advance(memory, block, estimates)
            return findings + [Switch(block.first + len(block.y) - 1, -1, 0, 0)] * bool((block.y > 99).any())

    with pytest.raises(ConformanceError) as raised:
        check_estimator(Forgetful, HEATER)
    for words in "cutting_the_stream_changes_nothing(0): the findings differ", "lacks unknown":
        assert words in str(raised.value)
    assert "well_formed" not in str(raised.value)


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("absent_module:Thing", "cannot be loaded from absent_module:Thing: No module named"),
        ("json:dumps", "json:dumps is no estimator"),
        ("modewatch.plugin:Estimator", "lacks advance and reset and name"),
        ("nearest_level:NearestLevel", "give its entry point that name too"),
    ],
)
def test_a_broken_entry_point_is_named_and_harms_no_other(nearest, tmp_path, monkeypatch, target, words):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[modewatch.estimators]\nbroken = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(modewatch.InputError, match=words):
        modewatch.Watch(HEATER, "broken")
    assert modewatch.Watch(HEATER, "nearest-level").estimator.name == "nearest-level"
    with pytest.raises(modewatch.InputError, match="nearest-level"):
        modewatch.Watch(HEATER, "nearest_level")


@pytest.mark.parametrize(
    ("declared", "cure"),
    [
        ({"calibration": ("levl",)}, "calibration cannot hold 'levl'"),
        ({"calibration": None}, "give a tuple of names"),
        ({"tuning": ("hols",)}, "did you mean 'hold'"),
        ({"tuning": "hold"}, "give a tuple of names"),
        ({"reports": {"mode_chnge"}}, "did you mean 'mode_change'"),
        ({"interval": "statistic"}, "did you mean 'statistical'"),
        ({"name": "bank"}, "has the built-in name bank"),
    ],
)
def test_a_mistake_in_what_it_declares_is_refused(nearest, declared, cure):
    with pytest.raises(modewatch.InputError, match=cure):
        modewatch.Watch(HEATER, type("Mistaken", (nearest,), declared))


def test_the_example_of_the_manual_passes_its_checks(monkeypatch):
    monkeypatch.chdir(ROOT)
    page = (ROOT / "docs" / "own-estimator.md").read_text()
    definition, check = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]
    exec(definition + check, {"__name__": "example"})
