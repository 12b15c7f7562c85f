"""The project as a user gets it: installed outside the checkout.

To be quick, it borrows this environment's dependencies and compiled kernels.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from numba.core.caching import UserProvidedCacheLocator

from modewatch.demo.screen import Screen
from modewatch.demo.warm_up import warm_up
from modewatch_estimators.jit import compiled
from tests.support.outside import ROOT, program


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    """Built from only what the Dockerfile copies, so that it shows that to be enough."""
    source = folder / "source"
    source.mkdir()
    for names in re.findall(
        r"^COPY (?!--from)(.+) \S+$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE
    ):
        for name in names.split():
            assert f"!{name}" in (ROOT / ".dockerignore").read_text().split()
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """It holds only what is committed."""
    program("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    return f"git+{ROOT.as_uri()}"


def lend_kernels(packages, cache):
    """numba files a kernel under its source's folder, and compiles it anew if that source differs."""
    warm_up(Screen())
    key = UserProvidedCacheLocator.get_suitable_cache_subpath
    for file in [*ROOT.glob("estimators/**/__init__.py"), *ROOT.glob("services/**/__init__.py")]:
        installed = packages.joinpath(*file.relative_to(ROOT).parts[1:])
        for digest in {compiled._digest(source) for source in file.parent.glob("*.py")}:
            if (kernels := compiled._cache_folder() / digest / key(file)).is_dir():
                shutil.copytree(kernels, cache / digest / key(installed))
    return str(cache)


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_once_installed(source, tmp_path):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    packages = next(home.glob("lib/*/site-packages"))
    # A folder named here has its own .pth files ignored, and so the checkout stays out of reach.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    install = [
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--no-compile",
        "--ignore-installed",
    ]
    run(home / "bin/python", "-m", "pip", *install, source(tmp_path), cwd=tmp_path)

    variables = {"NUMBA_CACHE_DIR": lend_kernels(packages, tmp_path / "kernels"), "PYTHONPATH": ""}
    options = {"cwd": tmp_path, "env": os.environ | variables}
    found = run(home / "bin/python", "-c", "import modewatch; print(modewatch.__file__)", **options)
    assert found.startswith(str(packages))
    output = run(home / "bin/modewatch", "demo", "--seconds", 1, "--port", 0, "--seed", 1, **options)
    assert "starts in" in output
    assert "Score against" in output
