"""A replay in forked processes. Each test starts the command anew, since polars forbids a fork here."""

import gzip
import os
import pty
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.fleets import fan_fleet
from tests.support.outside import MODEWATCH

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

REPLAY = ["replay", "fan", "fleet.csv", "--asset-column", "machine"]
OUTPUTS = ["events", "alarms", "estimates", "summary", "unknowns", "report"]

PAUSING = """
import os, signal, sys, time
from pathlib import Path
from modewatch.cli.main import main

os.environ["OPENBLAS_NUM_THREADS"] = "1"
from modewatch.offline import replay_processes
from modewatch.offline.backtest import inputs

def pause(*arguments):
    Path(f"{os.getpid()}.paused").touch()
    for share in range(6000):
        arguments[-1](share % 2)
        time.sleep(0.1)

if sys.argv.pop(1) == "reading":
    inputs._read = pause
else:
    replay_processes.replay_asset = pause
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""
PHASES = pytest.mark.parametrize(("phase", "children"), [("reading", 1), ("replaying", 2)])


@pytest.fixture(autouse=True)
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    fan_fleet().sort("time", maintain_order=True).write_csv("fleet.csv")


def run(*arguments, **options):
    done = subprocess.run(
        [*MODEWATCH, *map(str, arguments)], capture_output=True, timeout=600, check=False, **options
    )
    return done.returncode, done.stdout, done.stderr.decode()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    with suppress(FileNotFoundError, ProcessLookupError):
        return "State:\tZ" not in Path(f"/proc/{process}/status").read_text()
    return False


@contextmanager
def paused(phase, count, errors=subprocess.PIPE):
    """The command, and its children. Only a fork inherits the pause."""
    Path("events").write_text("earlier")
    command = [sys.executable, "-c", PAUSING, phase, *REPLAY, "--jobs", "2", "--events", "events"]
    with subprocess.Popen(command, stderr=errors, start_new_session=True) as parent:
        try:
            wait_until(lambda: len(list(Path().glob("*.paused"))) == count or parent.poll() is not None)
            children = [int(path.stem) for path in Path().glob("*.paused")]
            assert len(set(children) - {parent.pid}) == count
            yield parent, children
            wait_until(lambda: not any(map(is_alive, children)))
        finally:
            parent.kill()
    assert Path("events").read_text() == "earlier"


def leftovers():
    return [*Path("tmp").glob("modewatch-*"), *Path().glob(".modewatch-*")]


def test_no_output_depends_on_the_number_of_forks():
    flags = [part for name in OUTPUTS for part in (f"--{name}", name)]
    written = []
    for jobs in (1, 2, 5):
        ended = run(*REPLAY, "--truth", "mode", "--jobs", jobs, *flags)
        assert ended[0] == 0, ended
        written.append([ended, *(Path(name).read_bytes() for name in OUTPUTS)])
    assert written[0] == written[1] == written[2]
    assert not leftovers()


def test_a_fork_reads_standard_input():
    packed = gzip.compress(Path("fleet.csv").read_bytes())
    code, events, _ = run("replay", "fan", "/dev/stdin", *REPLAY[3:], "--jobs", 2, input=packed)
    assert (code, events) == run(*REPLAY, "--jobs", 1)[:2]
    assert events


@pytest.mark.parametrize(
    ("flags", "words"),
    [([], "no time that can be read"), (["--estimator", "hybrid"], "needs the mode of each sample")],
)
def test_a_refusal_does_not_depend_on_the_forks(flags, words):
    with Path("fleet.csv").open("a") as file:
        file.write("soon,1,1,1,normal,fan-1\n" * 10_000)
    alone, forked = (run(*REPLAY, "--asset", "fan-1", *flags, "--jobs", jobs) for jobs in (1, 2))
    assert alone == forked
    assert alone[0] == 2
    assert words in alone[2]


@pytest.mark.parametrize("room", [100_000, 600_000], ids=["for the rows", "for the estimates"])
def test_a_full_temporary_folder_is_named(room):
    """The rows of these two fans take 512,000 bytes."""
    fan_fleet().filter(fan_fleet()["machine"] < "fan-3").write_csv("fleet.csv")
    assert run(*REPLAY, "--jobs", 2, "--estimates", "estimates")[0] == 0
    earlier = Path("estimates").read_bytes()
    code, _, message = run(
        *REPLAY,
        *("--jobs", 2, "--estimates", "estimates"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert code == 2
    assert message.endswith("tmp: File too large; set TMPDIR to a larger disk\n")
    assert message.count("\n") == 1
    assert Path("estimates").read_bytes() == earlier
    assert not leftovers()


@PHASES
def test_a_killed_child_gives_one_message(phase, children):
    with paused(phase, children) as (parent, found):
        os.kill(found[-1], signal.SIGKILL)
        (message,) = parent.communicate(timeout=600)[1].decode().splitlines()
    assert parent.returncode == 1
    assert message.startswith("modewatch: a process of the replay was ended by a signal (Killed)")
    assert not leftovers()


@PHASES
def test_ctrl_c_ends_every_process_quietly(phase, children):
    with paused(phase, children) as (parent, _):
        os.killpg(parent.pid, signal.SIGINT)
        errors = parent.communicate(timeout=600)[1]
    assert (parent.returncode, errors.strip()) == (130, b"")
    assert not leftovers()


@PHASES
def test_the_children_of_a_killed_replay_end_quietly(phase, children):
    with paused(phase, children) as (parent, _):
        parent.kill()
        assert parent.communicate(timeout=600)[1] == b""


def test_a_progress_bar_does_not_forbid_the_forks():
    screen, terminal = pty.openpty()
    with (
        os.fdopen(screen, "rb", 0) as shown,
        os.fdopen(terminal),
        paused("replaying", 2, terminal) as (parent, _),
    ):
        text = b""
        while b"Replaying" not in text:
            text += shown.read(4096)
        parent.kill()
