import re
import shlex
from importlib import import_module

from tests.support.outside import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_python_page_runs_and_names_the_whole_interface(modewatch):
    modewatch(*shlex.split(blocks("python.md", "sh")[0])[1:])
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert len(names["events"]) > 5
    package, text = import_module("modewatch"), (ROOT / "docs" / "python.md").read_text()
    for name in package.__all__:
        assert f"`{getattr(package, name).__name__}" in text


def test_the_replay_page_runs(modewatch, tmp_path):
    for line in blocks("replay.md", "sh")[0].splitlines():
        printed = modewatch(*shlex.split(line)[1:])
    assert printed.err.splitlines()[0] == blocks("replay.md", "text")[0].splitlines()[0]
    assert "Confusion matrix" in (tmp_path / "report.html").read_text()
