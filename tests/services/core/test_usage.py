import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch.core.usage import NOT_WATCHED, UNDECIDED_MODE, OpenStay, Stay, Usage, add_stay, usage_csv
from modewatch_schemas.event import EVENT_FORMAT, ModeChange, Restart

HEADER = {"format": EVENT_FORMAT, "id": "", "asset": "a", "estimator": "bank"}


def change(previous, mode, at):
    times = {"switched_at": at, "detected_at": at + 1, "identified_at": at + 2}
    return ModeChange(**HEADER, previous=previous, mode=mode, **times)


def usage_of(events, end, outages=()):
    usage, stay = {}, OpenStay(0.0)
    for ended in [*map(stay.take, events), stay.until(end)]:
        add_stay(usage, ended, outages)
    return usage


def test_stays_count_from_the_switch_and_the_first_mode_is_no_entry():
    events = [change(None, "off", 1), change("off", "on", 10), change("on", "off", 30)]
    assert usage_of(events, 35) == {UNDECIDED_MODE: (1, 0), "off": (14, 1), "on": (20, 1)}


def test_an_outage_is_no_time_in_a_mode_and_no_second_entry():
    events = [change(None, "off", 0), change("off", "on", 10), change("on", "off", 50)]
    assert usage_of(events, 60, [(20, 25), (40, 55)]) == {"off": (15, 1), "on": (25, 1), NOT_WATCHED: (20, 0)}


def test_a_switch_dated_before_the_last_takes_no_time_back():
    events = [change(None, "off", 0), change("off", "on", 10), change("on", "unknown", 8)]
    assert usage_of(events, 20) == {"off": (10, 0), "on": (0, 1), "unknown": (10, 1)}


def test_a_stay_goes_on_where_the_clock_went_back_to():
    stay = OpenStay(100.0, "on", True)
    assert stay.take(Restart(**HEADER, reason="clock_went_back", time=5.0), 130.0) == Stay(
        100, 130, "on", True
    )
    assert stay.until(9.0) == Stay(5, 9, "on", False)


@settings(derandomize=True, max_examples=60)
@given(st.lists(st.integers(0, 100)), st.sets(st.integers(0, 100)))
def test_the_seconds_add_up_to_the_span_and_the_entries_to_the_changes(switches, edges):
    outages = list(zip(*[iter(sorted(edges))] * 2, strict=False))
    usage = usage_of([change("x", "ab"[i % 2], at) for i, at in enumerate(switches)], 100, outages)
    assert [sum(column) for column in zip(*usage.values(), strict=True)] == [100, len(switches)]
    assert usage.get(NOT_WATCHED, Usage()).seconds == pytest.approx(
        sum(end - start for start, end in outages)
    )


def test_the_table_is_unrounded_and_holds_no_formula():
    lines = usage_csv([("=a", {"on, fast": Usage(0.1 + 0.2, 2), "never": Usage()})])
    assert b"".join(lines) == b'asset,mode,seconds,entries\n\'=a,"on, fast",0.30000000000000004,2\n'
