"""One result of a paper beside ours."""

from typing import NamedTuple


class Figure(NamedTuple):
    """A quantity as the paper gives it and as modewatch computes it, both ready to print."""

    what: str
    paper: str
    ours: str
