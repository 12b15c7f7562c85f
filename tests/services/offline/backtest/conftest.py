import json
import sys

import pytest

from modewatch.cli.main import main


@pytest.fixture
def modewatch(monkeypatch, capfd, tmp_path):
    """Run the command line in this process and in a folder of its own. Gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, expect=0):
        monkeypatch.setattr(sys, "argv", ["modewatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capfd.readouterr()
        assert ended.value.code == expect, printed.err
        return printed

    return run


@pytest.fixture
def lines_of():
    return lambda text: [json.loads(line) for line in text.splitlines()]
