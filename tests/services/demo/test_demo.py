import json
import os
import re
import signal
import subprocess
import sys
import urllib.request
from contextlib import suppress
from functools import cache
from types import SimpleNamespace

import numba
import pytest

from modewatch.config.fleet_file import load_fleet
from modewatch.demo import run, scorecard, warm_up
from modewatch.demo.in_process import InProcess
from modewatch.demo.machines import SimulatedFleet
from modewatch.demo.scorecard import Scorecard
from modewatch.demo.screen import Screen
from modewatch.demo.through_kafka import own_topics
from modewatch.demo.worker_process import _variables
from modewatch.online.broker.connection import Connection
from modewatch.online.listening import claim_port
from modewatch.online.live.board import Board
from modewatch.simulation.machines import FLEET
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import ModeChange
from tests.support.kafka import broker_flags, read_topic
from tests.support.messages import alarm, mode_change
from tests.support.outside import MODEWATCH, free_port, run_modewatch, wait_until

T = 1_800_000_000.0


@cache
def rehearsal(seed, seconds=30):
    """Each step's takes and reports, without the waiting."""
    watcher = InProcess(load_fleet(FLEET), Board("test"))
    return [
        (takes, watcher.watch([take.window for take in takes if take.window], elapsed))
        for elapsed, takes in SimulatedFleet(seed).steps(T, seconds)
    ]


def score(steps, change=lambda report: [report]):
    card = Scorecard()
    for takes, reports in steps:
        for take in takes:
            card.note_truth(take)
        for report in reports:
            for changed in change(report):
                card.note_report(changed)
    card.close(T + 0.2 * len(steps))
    return card


def total(card, count):
    return sum(getattr(figures, count) for figures in card.switches.values())


def lines_without_times(output):
    """Without those on silence, which a worker rightly finds if this computer stalls."""
    return sorted(re.findall(r"^\d\d:\S+ +(?!.* readings)(.*)", output, re.MULTILINE))


def test_half_a_minute_shows_every_kind_of_machine_and_fault_with_few_mistakes():
    cards = [score(rehearsal(seed)) for seed in range(3)]
    for card in cards:
        assert all(figures.found for figures in card.switches.values())
        assert all(figures.found for _, figures in card.faults)
    mistakes = sum(total(card, "missed") + total(card, "false") + card.false_alarms for card in cards)
    assert mistakes <= 0.05 * sum(total(card, "happened") for card in cards)


def test_the_score_counts_what_is_never_reported_as_missed_or_pending():
    card = score(rehearsal(0), lambda report: [])
    assert total(card, "found") == 0
    assert 0 < total(card, "recent") <= 12 < total(card, "missed")
    missed = {role.rule: figures.missed for role, figures in card.faults}
    assert (missed["sensor"], missed["silent"]) == (1, 1)


def test_the_score_counts_repeats_and_wrong_names_as_false():
    honest, twice = score(rehearsal(0)), score(rehearsal(0), lambda report: [report, report])
    assert total(twice, "found") == total(honest, "found") <= total(twice, "false")
    assert twice.false_alarms >= sum(figures.found for _, figures in honest.faults) > 0

    def misname(report):
        if isinstance(report, ModeChange):
            return [mode_change(report.asset, report.identified_at, "other")]
        return [alarm(report.asset, report.time - 30, rule=report.rule)] if isinstance(report, Alarm) else []

    wrong = score(rehearsal(0), misname)
    assert total(wrong, "found") == sum(figures.found for _, figures in wrong.faults) == 0


def test_dropping_old_truth_changes_no_score(monkeypatch):
    def lose_or_repeat(report):
        return [report] * (int(report.id, 16) % 3)

    whole = score(rehearsal(0), lose_or_repeat)
    monkeypatch.setattr(scorecard, "_STRETCHES_KEPT", 2)
    trimmed = score(rehearsal(0), lose_or_repeat)
    for count in ("happened", "found", "recent", "false"):
        assert total(trimmed, count) == total(whole, count) > 0


def test_an_alarm_that_comes_early_is_held_and_one_past_the_end_is_dropped(monkeypatch, capsys):
    monkeypatch.setattr(run, "_in_real_time", SimulatedFleet.steps)
    monkeypatch.setattr(run, "time", SimpleNamespace(time=lambda: T))
    early = [alarm("kiln-2", T + 13, rule="silent"), alarm("kiln-1", T + 15, rule="silent")]
    watcher = SimpleNamespace(watch=lambda _, elapsed: early if elapsed < 0.3 else [], finish=list)
    card, _ = run._watch(watcher, SimulatedFleet(0), 14, Screen(), "nowhere")
    assert ([role.asset for role, figures in card.faults if figures.found], card.false_alarms) == (
        ["kiln-2"],
        0,
    )
    assert "kiln-1" not in capsys.readouterr().out


def test_it_says_that_it_compiles_only_when_it_does(monkeypatch, capsys):
    kernel = numba.njit(lambda: 1)
    monkeypatch.setattr(warm_up, "_rehearse", kernel)
    for expected in (True, False):
        warm_up.warm_up(Screen())
        assert ("compiling" in capsys.readouterr().err) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--seconds", "0"], "--seconds"),
        (["--seconds", "nan"], "--seconds"),
        (["--feed-only"], "needs --broker"),
    ],
)
def test_a_bad_flag_is_one_message(flags, message):
    assert message in run_modewatch("demo", *flags, expect=2).stderr


def test_a_port_in_use_is_one_message():
    with claim_port("127.0.0.1", 0) as taken:
        assert "is in use" in run_modewatch("demo", "--port", taken.getsockname()[1], expect=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_on_a_terminal_it_serves_the_page_and_ends_on_ctrl_c_with_the_score():
    port, (terminal, its_end) = free_port(), os.openpty()
    os.set_blocking(terminal, False)
    shown = bytearray()

    def shows(text):
        with suppress(BlockingIOError):
            while True:
                shown.extend(os.read(terminal, 65536))
        return text in shown

    command = [*MODEWATCH, "demo", "--port", str(port)]
    with subprocess.Popen(
        command, stdout=its_end, stderr=its_end, env=os.environ | {"TERM": "xterm"}
    ) as demo:
        try:
            wait_until(lambda: shows(b"starts in"), "the first event", 600)
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/page/fleet") as response:
                assert json.load(response)["assets"] == 12
            demo.send_signal(signal.SIGINT)
            wait_until(lambda: shows(b"repeats this run") or shows(b"Traceback"), "the score")
            assert demo.wait(60) == 0
        finally:
            demo.kill()
    assert b"Ctrl-C shows the score" in shown
    os.close(terminal)
    os.close(its_end)


def test_its_worker_gets_the_connection_and_no_other_setting(monkeypatch):
    monkeypatch.setenv("MODEWATCH_ALERTMANAGER", "http://127.0.0.1:1")
    variables = _variables(Connection("127.0.0.1:2", sasl_username="me", sasl_password="secret"))
    assert variables["MODEWATCH_SASL_PASSWORD"] == "secret"
    assert "MODEWATCH_ALERTMANAGER" not in variables


def test_through_kafka_it_reports_the_same_and_leaves_the_real_topics_alone(connection):
    flags = ["demo", "--seed", 5, "--port", 0]
    direct = run_modewatch(*flags, "--seconds", 5, env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    # The first run leaves checkpoints, which the second must not start from.
    run_modewatch(*flags, "--seconds", 1, *broker_flags(connection))
    through = run_modewatch(*flags, "--seconds", 5, *broker_flags(connection)).stdout
    assert " -> " in direct
    assert lines_without_times(through.replace("→", "->")) == lines_without_times(direct)
    assert through.partition("Score")[2] == direct.partition("Score")[2] != ""
    assert len(read_topic(own_topics(connection), "events")) >= 9
    assert read_topic(connection, "windows") == []
