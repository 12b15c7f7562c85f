"""Sparkplug B, without the brokers."""

import pytest

from modewatch.online.bridge.entries import Tick
from tests.support import sparkplug as spb
from tests.support.bridging import CHANNELS, NOW, Desk
from tests.support.sparkplug import EdgeNode, metric

VALUES = dict(zip(CHANNELS, (1, 2, 3), strict=True))
COMMAND = "spBv1.0/plant/NCMD/gateway"


def born(time=0, *topics, **settings):
    desk, node = Desk(*topics or ["sparkplug"], **settings), EdgeNode()
    desk.publish(*node.birth(time))
    desk.publish(*node.device_birth("c1", time, VALUES))
    return desk, node


def test_aliases_are_those_of_the_latest_birth():
    desk, node = born()
    desk.publish(*node.data("c1", 2, {"drive": 4}))
    other = EdgeNode()
    other.session = 1
    desk.publish(*other.birth(5))
    desk.publish(*other.device_birth("c1", 5, dict(reversed(VALUES.items()))))
    desk.publish(*other.data("c1", 6, {"receiver_pressure": 9}))
    assert desk.samples() == {0: (1, 2, 3), 1: (1, 2, 3), 2: (4, 2, 3), 5: (1, 2, 3), 6: (1, 2, 9)}
    assert not desk.rebirths


@pytest.mark.parametrize(
    ("datatype", "value", "read"),
    [
        (spb.INT8, -5, -5),
        (spb.INT16, -300, -300),
        (spb.INT32, -70_000, -70_000),
        (spb.INT64, -(2**40), -(2**40)),
        (spb.UINT32, 2**32 - 1, 2**32 - 1),
        (spb.UINT64, 2**63, 2**63),
        (spb.FLOAT, 1.5, 1.5),
        (spb.BOOLEAN, True, 1),
        (spb.STRING, "2.5", 2.5),
        (spb.STRING, "Bad Input", None),
        (spb.DOUBLE, None, None),
        (spb.DOUBLE, float("inf"), None),
    ],
)
def test_the_birth_gives_the_datatype(datatype, value, read):
    desk, node = Desk("sparkplug"), EdgeNode("c1")
    desk.publish(
        *node.birth(0, metric("Inputs/Drive", "0" if datatype == spb.STRING else 0, datatype, alias=0))
    )
    desk.publish(*node.message("NDATA", 1, [metric(None, value, datatype, alias=0)]))
    assert desk.samples() == {0: (0, None, None), 1: (read, None, None)}


def test_a_bad_quality_ends_a_value():
    desk, node = born()
    for time, quality in (1, 500), (2, 192), (3, 0):
        desk.publish(*node.data("c1", time, {"drive": 4}, quality=quality))
    assert [row[0] for row in desk.samples().values()] == [1, None, 4, None]


def test_a_change_in_the_millisecond_of_the_birth_is_not_lost():
    desk, node = born()
    desk.publish(*node.data("c1", 0, {"drive": 4}))
    assert desk.samples() == {0: (4, 2, 3)}


def test_a_quiet_device_is_held_while_its_node_lives_and_no_longer():
    desk, node = born(NOW)
    assert desk.samples(after=500.2, since=NOW) == dict.fromkeys(range(499), (1, 2, 3))
    desk.publish(*node.death())
    assert max(desk.samples(after=100, since=NOW)) == 498


def test_nothing_is_held_over_time_in_which_the_broker_kept_messages_back():
    desk, node = born(NOW)
    desk.wait(5)
    held_back = node.data("c1", NOW + 10, {"drive": 4})
    desk.take(Tick(NOW + 30, lag=25))
    desk.publish(*held_back)
    assert desk.samples(after=30, since=NOW)[10] == (4, 2, 3)


def test_a_node_with_another_clock_is_not_carried_on_by_ours():
    desk, node = born(0)
    assert list(desk.samples(after=500)) == [0]
    desk.publish(*node.data("c1", 200, {"drive": 4}))
    assert desk.samples() == dict.fromkeys(range(200), (1, 2, 3)) | {200: (4, 2, 3)}


def test_the_death_of_an_earlier_session_is_ignored():
    desk, node = born()
    stale = EdgeNode()
    stale.session = 7
    desk.publish(*stale.death())
    desk.publish(*node.data("c1", 2, {"drive": 4}))
    assert desk.samples()[2] == (4, 2, 3)


def test_the_death_of_a_device_leaves_a_gap_and_the_others_alone():
    desk, node = born()
    desk.publish(*node.device_birth("c2", 0, VALUES))
    desk.publish(*node.message("DDEATH", 3, device="c1"))
    desk.publish(*node.device_birth("c1", 6, VALUES))
    desk.publish(*node.data("c2", 6, {"drive": 4}))
    assert (list(desk.samples()), list(desk.samples("c2"))) == ([0, 1, 2, 6], list(range(7)))


def test_history_never_touches_a_live_value():
    desk, node = born(100)
    desk.wait(5)
    for time in 50, 101:
        desk.publish(*node.data("c1", time, {"drive": 999}, sent=101, historical=True))
    desk.publish(*node.data("c1", 102, {"receiver_pressure": 4}))
    assert desk.samples() == {100: (1, 2, 3), 101: (1, 2, 3), 102: (1, 2, 4)}
    assert desk.irregular == {"historical": 2}


def test_history_that_follows_a_birth_fills_the_gap_before_it():
    desk, node = born()
    desk.publish(*node.death())
    desk.wait(5)
    desk.publish(*node.birth(20))
    desk.publish(*node.device_birth("c1", 20, VALUES))
    for time in range(1, 20):
        desk.publish(*node.data("c1", time, dict.fromkeys(CHANNELS, time), sent=20, historical=True))
        desk.wait(0.6)
    assert desk.samples() == {0: (1, 2, 3), 20: (1, 2, 3)} | {time: (time,) * 3 for time in range(1, 20)}


def test_a_lost_message_ends_the_values_and_asks_for_a_birth():
    desk, node = born()
    node.data("c1", 1, {"receiver_pressure": 9})
    desk.publish(*node.data("c1", 3, {"drive": 4}))
    assert desk.samples() == {0: (1, 2, 3), 3: (4, None, None)}
    assert desk.rebirths == [COMMAND]
    desk.publish(*node.birth(4))
    desk.publish(*node.device_birth("c1", 4, VALUES))
    assert (desk.samples(after=100)[4], desk.rebirths) == ((1, 2, 3), [COMMAND])


@pytest.mark.parametrize(("rebirth", "asked"), [("ask", 3), ("never", 0)])
def test_aliases_without_a_birth_are_rejected_and_one_is_asked_for_ever_less_often(rebirth, asked):
    (_, node), desk = born(), Desk("sparkplug", rebirth=rebirth)
    for time in range(60):
        desk.publish(*node.data("c1", time, {"drive": 4}))
        desk.wait(1)
    assert (desk.samples(), desk.rebirths) == ({}, [COMMAND] * asked)
    assert "no birth" in desk.reasons()[0]


def test_named_metrics_are_read_without_a_birth():
    desk, node = Desk("sparkplug"), EdgeNode()
    for time, name in enumerate(CHANNELS):
        desk.publish(*node.message("DDATA", time, [metric(name, 7)], "c1"))
    assert (desk.samples()[2], desk.rebirths) == ((7, 7, 7), [COMMAND])


def test_messages_that_come_again_change_nothing():
    desk, node = Desk("sparkplug"), EdgeNode()
    messages = [node.birth(0), node.device_birth("c1", 0, VALUES)]
    messages += [node.data("c1", time, {"drive": time}) for time in range(1, 101)]
    for again, batch in (False, messages[:-1]), (True, messages):
        for message in batch:
            desk.publish(*message, redelivered=again)
        desk.wait(5)
    assert (desk.samples()[100], desk.rebirths) == ((100, 2, 3), [])


@pytest.mark.parametrize("is_quiet", [True, False])
def test_after_an_outage_nothing_is_held_until_the_node_shows_that_nothing_was_missed(is_quiet):
    desk, node = born(NOW)
    desk.wait(3)
    desk.outage(27)
    assert 10 not in desk.samples(after=3, since=NOW)
    if not is_quiet:
        desk.publish(*node.message("NDATA", desk.now))
    assert (10 in desk.samples(after=5, since=NOW), desk.rebirths) == (not is_quiet, [COMMAND] * is_quiet)


def test_a_rebirth_that_another_host_asked_for_leaves_no_gap():
    desk, node = born()
    desk.publish(*node.birth(5))
    desk.publish(*node.device_birth("c1", 5, {"drive": 1, "receiver_pressure": 3}))
    assert desk.samples() == dict.fromkeys(range(5), (1, 2, 3)) | {5: (1, None, 3)}


def test_a_pattern_finds_the_assets_in_templates_and_folders():
    desk, node = Desk("sparkplug", asset_pattern="Air/{asset}/{channel}"), EdgeNode()
    instance = metric("Air/c1", [metric("Drive", 1)], spb.TEMPLATE, alias=4)
    desk.publish(*node.birth(0, instance, metric("Air/c2/drive", 2), metric("Water/c3/drive", 3)))
    desk.publish(*node.message("NDATA", 1, [metric(None, [metric("Drive", 5)], spb.TEMPLATE, alias=4)]))
    assert [[row[0] for row in desk.samples(name).values()] for name in ("c1", "c2", "c3")] == [
        [1, 5],
        [2],
        [],
    ]


def test_devices_that_are_not_wanted_break_no_sequence():
    desk, node = born(0, "spBv1.0/plant/DDATA/+/{asset}")
    desk.publish(*node.device_birth("lift", 1, {"floor": 2}))
    desk.publish(*node.data("lift", 1, {"floor": 3}))
    desk.publish(*node.message("NDATA", 1, [metric("rssi", -70)]))
    desk.publish("spBv1.0/plant/NCMD/gateway", b"\xff")
    desk.publish(*node.data("c1", 2, {"drive": 4}))
    assert (desk.samples()[2], desk.rebirths) == ((4, 2, 3), [])
    assert ["no group" in reason for reason in desk.reasons()] == [True]


def test_what_cannot_be_used_is_rejected_with_its_reason():
    desk, node = born()
    rival = EdgeNode("other")
    for message in (
        ("spBv1.0/plant/DDATA/gateway/c1", b"{}"),
        node.device_birth("c2", 0, {"flow": 1}),
        node.device_birth("c3", 0, {"a/drive": 1, "b/drive": 2}),
        rival.device_birth("c1", 1, {"drive": 9}),
        rival.death(),
        node.data("c1", 2, {"receiver_pressure": 4}),
    ):
        desk.publish(*message)
    assert desk.samples() == {0: (1, 2, 3), 1: (1, 2, 3), 2: (1, 2, 4)}
    for reason, words in zip(desk.reasons(), ["no Sparkplug", "--map", "both", "already"], strict=True):
        assert words in reason


def test_a_retained_birth_is_no_sign_of_life():
    desk, node = Desk("sparkplug"), EdgeNode()
    for message in node.birth(NOW), node.device_birth("c1", NOW, VALUES):
        desk.publish(*message, retained=True)
    assert desk.samples(after=100) == {}
