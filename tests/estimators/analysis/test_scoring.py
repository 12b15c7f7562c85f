import pytest

from modewatch_estimators.analysis.scoring import match_events

STARTS, TRUTH = [10, 20, 30], ["a", "b", "a"]


def matched(events, **options):
    times, modes = zip(*events, strict=True) if events else ([], [])
    return [part.tolist() for part in match_events(STARTS, TRUTH, times, modes, **options)]


def test_the_first_event_with_the_mode_of_a_stretch_finds_it_and_a_second_is_false():
    events = [(11, "a"), (20, "b"), (24, "a"), (26, "b"), (35, "a")]
    assert matched(events) == [[1, 4], [1, 2], [2, 3], []]


@pytest.mark.parametrize(("early", "expected"), [(0, [[], [], [1], [1, 2]]), (1, [[1], [1], [], [2]])])
def test_an_event_before_its_switch_counts_only_within_the_tolerance(early, expected):
    assert matched([(10, "a"), (19, "b")], early=early) == expected


def test_only_an_initial_mode_names_the_first_stretch():
    events = [(11, "b"), (12, "a")]
    assert matched(events)[2] == [0, 1]
    assert matched(events, initial=[True, True])[2] == [0]


def test_nothing_is_judged_before_the_truth_begins():
    assert matched([(5, "b")])[2] == []


def test_without_events_every_switch_is_missed():
    assert matched([]) == [[], [], [], [1, 2]]
