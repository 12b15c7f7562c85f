import re

import pytest
from typer.testing import CliRunner

from modewatch import InputError
from modewatch.cli.main import build_app
from modewatch.offline.papers.hybrid import rerun


def papers(*names):
    return CliRunner().invoke(build_app(), ["papers", *names], catch_exceptions=False).stdout


def test_every_paper_gets_a_table_of_its_figures_beside_ours():
    tables = [section.splitlines() for section in papers().strip().split("\n\n")]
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
    for _, paper, ours in rerun():
        assert ours == paper or float(ours) == pytest.approx(float(paper), rel=1e-4)


def test_a_name_that_is_no_paper_is_refused():
    with pytest.raises(InputError, match="no paper is named 'hybird'; did you mean 'hybrid'"):
        papers("hybird")
