"""An earlier release, taken from the repository's own history, to run beside today's code."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tests.support.outside import ROOT

FIRST_RELEASE = "b85baf2"
_SOURCE_FOLDERS = ("schemas", "estimators", "services")
_LAUNCHER = """
import sys
sys.path[:0] = {folders!r}
import modewatch, modewatch_estimators, modewatch_schemas
for package in (modewatch, modewatch_estimators, modewatch_schemas):
    assert package.__file__.startswith({root!r}), package.__file__
from modewatch.cli.main import main
main()
"""


@cache
def released_modewatch(commit=FIRST_RELEASE):
    """The command that runs that commit's `modewatch`. Skips the test where the history lacks it."""
    root = _sources(commit)
    folders = [str(root / folder) for folder in _SOURCE_FOLDERS]
    return [sys.executable, "-c", _LAUNCHER.format(folders=folders, root=str(root))]


def released_machine(name, commit=FIRST_RELEASE):
    """The model file of an example machine as that release had it, which both it and today's can read."""
    (file,) = _sources(commit).glob(f"services/**/machines/{name}.yaml")
    return file


@cache
def released_keys(topic, commit=FIRST_RELEASE):
    """The keys that a message of "events", "alarms" or "estimates" could have in that release."""
    schema = json.loads((_sources(commit) / "schemas" / "json" / f"{topic[:-1]}.schema.json").read_text())
    kinds = [schema, *schema.get("$defs", {}).values()]
    return {key for kind in kinds for key in kind.get("properties", ())}


@cache
def _sources(commit):
    """Unpacked once and kept, since numba compiles every kernel again for each new path."""
    archive = _archive(commit)
    kept = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "modewatch", f"release-{commit}")
    if not kept.is_dir():
        kept.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=kept.parent) as scratch, tarfile.open(fileobj=archive) as files:
            files.extractall(unpacked := Path(scratch, "sources"))
            try:
                unpacked.rename(kept)
            except OSError:
                if not kept.is_dir():  # Otherwise another process was faster.
                    raise
    return kept


def _archive(commit):
    if not shutil.which("git"):
        pytest.skip(f"git is not installed, so release {commit} cannot be taken from the history")
    command = ["git", "-C", str(ROOT), "archive", commit, *_SOURCE_FOLDERS]
    result = subprocess.run(command, capture_output=True, check=False)
    if result.returncode:
        pytest.skip(f"this copy's git history lacks release {commit}: {result.stderr.decode().strip()}")
    return io.BytesIO(result.stdout)
