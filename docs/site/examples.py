"""Run a worked example, and put what each block prints and draws below it."""

import io
import os
import re
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
from matplotlib import pyplot

_BLOCK = re.compile(r'^```(python|sh|yaml)(?: title="([^"]+)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)
_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.use": True,
    "figure.figsize": (8, 4.5),
    "legend.frameon": False,
    "lines.linewidth": 1,
    "svg.hashsalt": "modewatch",
}


def run_example(markdown: str, name: str) -> tuple[str, dict[str, str]]:
    """Return the page with its results, and its plots as SVG by their file names.

    The blocks run in order, in an empty folder. A block with a title is saved under that name.
    """
    names: dict[str, Any] = {}
    plots: dict[str, str] = {}

    def with_results(block: re.Match[str]) -> str:
        language, title, code = block.groups()
        if title:
            Path(title).write_text(code, encoding="utf-8")
            return block[0]
        printed = _run_shell(code) if language == "sh" else _run_python(code, name, names)
        parts = [block[0], *([f'```text title="Output"\n{printed}```'] if printed else [])]
        for number in pyplot.get_fignums():
            figure, svg, file = pyplot.figure(number), io.StringIO(), f"{name}-{len(plots) + 1}.svg"
            figure.savefig(svg, format="svg", metadata={"Date": None})
            plots[file] = svg.getvalue()
            parts.append(f"![{figure.get_suptitle()}]({file})")
        pyplot.close("all")
        return "\n\n".join(parts)

    matplotlib.use("svg")
    with TemporaryDirectory() as folder, chdir(folder), matplotlib.rc_context(_STYLE):
        return _BLOCK.sub(with_results, markdown), plots


def _run_shell(code: str) -> str:
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["sh", "-ec", code], env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{code} exited with {done.returncode}: {done.stderr}")
    return done.stdout


def _run_python(code: str, page: str, names: dict[str, Any]) -> str:
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, f"{page}.md", "exec"), names)
    return printed.getvalue()
