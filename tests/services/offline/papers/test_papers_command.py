import re
import sys

import pytest
from typer.testing import CliRunner

from modewatch import InputError
from modewatch.cli.main import build_app
from modewatch.offline.papers.hybrid import rerun


def papers(*names):
    return CliRunner().invoke(build_app(), ["papers", *names], catch_exceptions=False).stdout


def test_every_paper_gets_a_table_of_its_figures_beside_ours_and_its_plots(tmp_path):
    tables = [section.splitlines() for section in papers("--plots", str(tmp_path)).strip().split("\n\n")]
    drawn = {
        "est-det": "12",
        "hybrid": "12",
        "zonotope": "123",
        "super-twisting": "34567",
        "algebraic": "1234",
    }
    expected = {f"{name}-{number}.png" for name, numbers in drawn.items() for number in numbers}
    assert {path.name for path in tmp_path.iterdir() if path.read_bytes()[1:4] == b"PNG"} == expected
    names = [table[0].split()[0] for table in tables]
    assert names == ["est-det", "hybrid", "zonotope", "super-twisting", "algebraic"]
    for _, header, *rows in tables:
        assert header.split() == ["figure", "paper", "modewatch"]
        assert rows


def test_one_paper_can_be_asked_for():
    output = papers("hybrid")
    assert "est-det" not in output
    assert re.search(r"lasting pi +unobservable +unobservable\n", output)


def test_the_figures_of_hybrid_agree_with_its_paper():
    for _, paper, ours in rerun()[:-1]:
        assert ours == paper or float(ours) == pytest.approx(float(paper), rel=1e-4)


def test_a_name_that_is_no_paper_is_refused():
    with pytest.raises(InputError, match="no paper is named 'hybird'; did you mean 'hybrid'"):
        papers("hybird")


def test_plots_that_cannot_be_drawn_are_refused_with_the_cure(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--plots: cannot make the folder"):
        papers("hybrid", "--plots", str(tmp_path / "file"))
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match="--plots: needs matplotlib; install it"):
        papers("hybrid", "--plots", str(tmp_path))
