import re
from pathlib import Path

import pytest

from modewatch import web
from modewatch.core import wording
from modewatch.core.wording import event_wording, listed, quoted
from modewatch_schemas.event import EVENT_FORMAT, ModeChange, OutOfBounds

HEADER = {"format": EVENT_FORMAT, "id": "", "asset": "a", "estimator": "bank"}


def test_long_lists_of_names_are_cut():
    assert [listed(list("abcd"[:n]), 3) for n in range(5)] == [
        "",
        "a",
        "a and b",
        "a, b and c",
        "a, b and 2 more",
    ]
    assert quoted(["a", "", "b\n"]) == "'a', 'b\\n'"
    assert quoted(list("abcde"), 2) == "'a', 'b' and 3 more"


@pytest.mark.parametrize(("wait", "delay"), [(0.11, "named after 110 ms"), (2e-7, "named at once")])
def test_the_last_bits_of_a_unix_time_are_no_delay(wait, delay):
    times = {"switched_at": 1.7e9, "detected_at": 1.7e9, "identified_at": 1.7e9 + wait}
    assert event_wording(ModeChange(**HEADER, **times, previous="x", mode="y")) == ("mode", "x → y", delay)


def test_broken_bounds_make_a_sentence_without_a_channel_to_blame():
    event = OutOfBounds(**HEADER, time=0.0, channels=[])
    assert event_wording(event).what == "readings outside what the model allows"


def test_the_browser_has_the_same_units_of_time():
    script = (Path(web.__file__).parent / "text.js").read_text(encoding="utf-8")
    units = re.findall(r'\[([-\de]+), ([-\de]+), "(\w+)"\]', script)
    assert tuple((float(least), float(size), unit) for least, size, unit in units[:-1]) == wording._UNITS
