"""The tutorial's commands run as they are written, and print what it shows."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from modewatch.cli.main import build_app
from tests.support.kafka import committed_offsets, end_offsets
from tests.support.outside import ROOT
from tests.support.workers import Worker

PAGE = (ROOT / "docs" / "tutorial.md").read_text()


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


COMMANDS = [shlex.split(line) for block in blocks("sh") for line in block.splitlines()]
OFFLINE = [command for command in COMMANDS if "--broker" not in command]


def run(command):
    assert command[0] == "modewatch"
    build_app()(command[1:], standalone_mode=False)


def without_figures(text):
    return " ".join(re.sub(r"\d[\d.,]*", "N", text).split())


def by_asset(lines):
    return sorted(map(json.loads, lines), key=lambda event: event["asset"])


@pytest.fixture
def printed(tmp_path, monkeypatch, capfd):
    """What steps 1 to 4 print."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fleet.yaml").write_text(*blocks("yaml"))
    for command in OFFLINE:
        run(command)
    return "".join(capfd.readouterr())


def test_from_an_export_to_a_back_test(printed, tmp_path):
    for shown in blocks("text"):
        assert without_figures(shown) in without_figures(printed)
    assert re.search(r"against the truth: (\d+) of \1 switches found, 0 false", printed)
    assert "leaking" in (tmp_path / "later.html").read_text()


def test_the_readme_goes_from_an_export_to_an_alarm(tmp_path):
    readme = (ROOT / "README.md").read_text()
    commands, shown = re.search(r"activate && (.*?)```\s+```text\n(.*?)```", readme, re.DOTALL).groups()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", commands],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert without_figures(shown) in without_figures(done.stdout + done.stderr), done.stderr


def test_the_worker_gives_the_events_of_the_back_test(printed, connection, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("MODEWATCH_PREFIX", connection.prefix)
    start, feed, events, alarms = (
        [word.replace("localhost:9092", connection.broker) for word in command]
        for command in COMMANDS[len(OFFLINE) :]
    )
    assert start == ["modewatch", "worker", "fleet.yaml", "--broker", connection.broker]
    # The same command, on a free port.
    with Worker(tmp_path / "fleet.yaml", connection) as worker:
        run(feed)
        ends = {partition: end for partition, end in end_offsets(connection).items() if end}
        worker.wait_for(lambda: committed_offsets(connection) == ends, "a checkpoint")
    capfd.readouterr()
    run(events)
    expected = (tmp_path / "expected.jsonl").read_text().splitlines()
    assert by_asset(capfd.readouterr().out.splitlines()) == by_asset(expected)
    run(alarms)
    assert "leak" in {json.loads(line)["rule"] for line in capfd.readouterr().out.splitlines()}
