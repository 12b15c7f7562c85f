import importlib.util
import os

import pytest

from tests.fuzz.__main__ import fuzz
from tests.fuzz.targets import FINDINGS, TARGETS

SHORT_RUNS = {"check": 12, "recording": 60, "model": 300, "fleet": 300, "snapshot": 500}
SHORT_RUNS |= {"mqtt-json": 400, "sparkplug": 400}


@pytest.mark.parametrize("path", sorted(FINDINGS.iterdir()), ids=lambda path: path.name)
def test_an_input_that_once_broke_a_decoder_does_so_no_more(tmp_path, path):
    TARGETS[path.name.partition(".")[0]](tmp_path).survive(path.read_bytes())


@pytest.mark.parametrize("name", TARGETS)
def test_a_short_seeded_run_finds_nothing(tmp_path, name):
    if not importlib.util.find_spec("atheris"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("atheris is not installed")
    wanted = SHORT_RUNS.get(name, 2000)
    runs, log = fuzz(name, tmp_path, f"-runs={wanted}", "-seed=1")
    assert log is None, log
    assert runs >= wanted
