"""How the program starts and ends, whichever command runs."""

import os
import pkgutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from modewatch.cli import commands
from modewatch.cli.main import main
from modewatch.simulation.machines import machine_path
from tests.support.outside import MODEWATCH, run_modewatch

HEAVY = {"aiohttp", "cvxpy", "faust", "jinja2", "kafka", "numba", "numpy", "polars", "scipy", "yaml"}
COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]
MODEL = machine_path("fan")


@pytest.fixture
def failure(monkeypatch, capsys):
    monkeypatch.setattr("modewatch.cli.main.handle_interrupts", lambda: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["modewatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as caught:
            main()
        output = capsys.readouterr()
        assert (caught.value.code, output.out) == (2, "")
        return output.err

    return run


def test_help_lists_every_command_and_imports_no_heavy_library():
    result = run_modewatch("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & HEAVY
    assert all(f"\n  {command} " in result.stdout for command in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_an_unknown_flag_exits_with_2(failure, command):
    assert "No such option: --nonsense" in failure(command, "--nonsense")


@pytest.mark.parametrize(
    "content", [None, b"", b"\x00\x01\xff", b"[1"], ids=["absent", "empty", "binary", "cut"]
)
@pytest.mark.parametrize(
    "line",
    ["check BAD", "simulate BAD -o OUT", "fit BAD -o OUT --modes 2", "replay BAD BAD", "replay MODEL BAD"],
)
def test_a_bad_file_exits_with_2_and_one_line_that_names_it(failure, tmp_path, line, content):
    paths = {"BAD": tmp_path / "bad", "OUT": tmp_path / "out", "MODEL": MODEL}
    if content is not None:
        paths["BAD"].write_bytes(content)
    (message,) = failure(*(paths.get(word, word) for word in line.split())).splitlines()
    assert message.startswith(f"modewatch: {paths['BAD']}")
    assert not paths["OUT"].exists()


def test_a_file_name_cannot_steer_the_terminal(failure):
    assert failure("check", "\x1b[2J.yaml").startswith("modewatch: \\x1b[2J.yaml: cannot be read")


def run_into(output, *arguments):
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    result = subprocess.run(
        [*MODEWATCH, *arguments],
        stdout=output,
        stderr=subprocess.PIPE,
        env=buffered,
        timeout=600,
        check=False,
    )
    return result.returncode, result.stderr.decode()


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_a_closed_pipe_ends_quietly(flag):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        assert run_into(pipe, flag) == (1, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_gives_one_message():
    with Path("/dev/full").open("w") as full:
        assert run_into(full, "--version") == (1, "modewatch: cannot write: No space left on device\n")


def test_ctrl_c_ends_quietly(tmp_path):
    os.mkfifo(pipe := tmp_path / "model.yaml")
    with (
        subprocess.Popen(
            [*MODEWATCH, "check", pipe],
            stderr=subprocess.PIPE,
            # A shell starts its background jobs with the signal ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
        pipe.open("w"),
    ):
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=600)[1]
    assert (process.returncode, errors.strip()) == (130, b"")


_INTERRUPTED_INSIDE_LLVM = """
import signal, time, numba
from llvmlite.binding import ExecutionEngine
from modewatch.cli import main

def notify(*arguments, find=ExecutionEngine._find_module_ptr):
    signal.raise_signal(signal.SIGINT)
    ExecutionEngine._find_module_ptr = find
    return find(*arguments)

def compile_and_wait():
    ExecutionEngine._find_module_ptr = notify
    numba.njit(lambda: 1)()
    for _ in range(600):
        time.sleep(0.1)

signal.signal(signal.SIGINT, signal.default_int_handler)
main._run = compile_and_wait
main.main()
"""


def test_ctrl_c_is_not_lost_while_a_kernel_compiles():
    command = [sys.executable, "-c", _INTERRUPTED_INSIDE_LLVM]
    result = subprocess.run(command, capture_output=True, timeout=600, check=False)
    assert (result.returncode, result.stderr) == (130, b"")
