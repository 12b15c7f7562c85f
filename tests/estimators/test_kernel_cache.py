"""No state of the kernel cache stops a start."""

import os
import subprocess
import sys

import pytest

_PROGRAM = """
import resource, signal, sys
from modewatch_estimators.jit.compiled import kernel

@kernel
def double(x):
    return 2 * x

if "full" in sys.argv:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "program.py").write_text(_PROGRAM)

    def run(*arguments):
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, "capture_output": True}
        command = [sys.executable, tmp_path / "program.py", *arguments]
        return subprocess.run(command, text=True, check=True, **options)

    return run


def test_a_damaged_file_is_compiled_anew_and_mended(start, tmp_path):
    start()
    for pattern, kept in ("*.nbi", 0), ("*.nbc", 100):
        [file] = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:kept])
        damaged = start()
        assert (damaged.stdout, "is damaged" in damaged.stderr) == ("42 0\n", True)
    assert start().stdout == "42 1\n"


def test_a_full_disk_only_draws_a_warning(start):
    result = start("full")
    assert (result.stdout, "cannot be written" in result.stderr) == ("42 0\n", True)
