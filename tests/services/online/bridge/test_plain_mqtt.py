"""JSON objects and a topic for each tag, without the brokers."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modewatch.online.bridge.settings import Settings
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError
from modewatch_schemas.window import encode_window
from tests.support.bridging import CHANNELS, NOW, Desk

SAMPLE, DRIVE, DISCHARGE, RECEIVER = (f"plant/c1/{name}" for name in ("sample", *CHANNELS))
STATUS = {"status_topic": ["plant/{asset}/status"]}


def whole(time, *values):
    return {"time": time} | dict(zip(CHANNELS, values or (1, 2, 3), strict=True))


def all_tags(desk, time=None, **flags):
    for topic, value in zip((DRIVE, DISCHARGE, RECEIVER), (1, 2, 3), strict=True):
        desk.publish(topic, value if time is None else {"time": time, "value": value}, **flags)


@pytest.mark.parametrize(
    ("payload", "settings"),
    [
        (whole(NOW), {}),
        ([whole(NOW)], {}),
        (whole(str(NOW), "1", " 2.0", 3), {}),
        (whole("2027-01-15T09:00:00+01:00", True, 2, 3), {}),
        (whole(int(NOW) * 10**9), {"time_unit": "ns"}),
        (whole("never"), {"time_unit": "arrival"}),
        (whole(5) | {"at": NOW}, {"time_key": "at"}),
        ({"Timestamp": NOW, "d": {"DRIVE [%]": 1, "Discharge Pressure": 2, "receiverPressure": 3}}, {}),
        (whole(NOW, 9, 2, 3) | {"FT1": 1}, {"map": {"drive": "FT1"}}),
        (b'\xef\xbb\xbf{"t":18e8,"drive":1,"discharge_pressure":2,"receiver_pressure":3,"x":NaN}\0', {}),
    ],
)
def test_spellings_of_one_sample(payload, settings):
    desk = Desk("objects", **settings)
    desk.publish(SAMPLE, payload)
    assert desk.samples() == {NOW: (1, 2, 3)}


def test_what_is_no_number_is_missing_and_counted():
    desk = Desk("objects", missing=[-9999])
    desk.publish(SAMPLE, [whole(0, "I/O Timeout", None, 3), whole(1, -9999, [1], 3), {"time": 2, "drive": 1}])
    assert desk.samples() == {0: (None, None, 3), 1: (None, None, 3), 2: (1, None, None)}
    assert desk.irregular == {"unusable": 3}


@pytest.mark.parametrize(
    ("topic", "payload", "words"),
    [
        (SAMPLE, b"", "empty"),
        (SAMPLE, b'{"time": 1, "dri', "truncated"),
        (SAMPLE, b"\xff\xfe", "malformed"),
        pytest.param(SAMPLE, b"[" * 2_000_000, "nested", id="nested"),
        (SAMPLE, b"7", "{channel}"),
        (SAMPLE, b" " * 8_000_001, "limit of 8,000,000"),
        (SAMPLE, {"time": 1, "flow": 2}, "--map"),
        (SAMPLE, {"drive": 1}, "--time-key"),
        (SAMPLE, {"time": 1, "a": {"drive": 1}, "b": {"drive": 2}}, "both 'a.drive' and 'b.drive'"),
        (SAMPLE, whole(NOW * 1000), "--time-unit ms"),
        (SAMPLE, whole(NOW + 1e6), "--max-future"),
        (SAMPLE, whole(-1e30), "no likely time"),
        (SAMPLE, whole(None), "neither a number nor a date"),
        (SAMPLE, whole("2027-01-15 09:00"), "no zone"),
        (SAMPLE, whole("yesterday"), "cannot be read"),
        ("plant/pump/sample", whole(1), "no group"),
        ("tags/c1/drive", b"\xff", "no value"),
        ("tags/c1/drive", {"reading": 3}, "no key 'value'"),
        ("tags/c1/drive", b"3", "no time"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_payload_is_rejected_with_its_reason_and_stops_nothing(topic, payload, words):
    desk = Desk("objects", "tags/{asset}/{channel}", hold=1 if topic.startswith("tags") else None)
    for message in (SAMPLE, whole(0)), (topic, payload), (SAMPLE, whole(1)):
        desk.publish(*message)
    assert desk.samples() == {0: (1, 2, 3), 1: (1, 2, 3)}
    (reason,) = desk.reasons()
    assert words in reason
    assert topic in reason


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["time", "value", "q", "mode", "status", *CHANNELS]), inner)
    ),
    max_leaves=6,
)


@given(st.lists(st.tuples(st.sampled_from(["sample", "drive", "mode", "x", "status"]), JSON | st.binary())))
def test_no_payload_is_a_bug(messages):
    for desk in Desk("objects"), Desk("objects", "tags", **STATUS):
        for level, payload in messages:
            desk.publish(f"plant/told-1/{level}", payload)
            desk.wait(0.7)
        desk.samples()
        assert all(encode_window(window) for window in desk.windows)


def test_an_asset_may_come_as_objects_beside_others_that_come_as_tags():
    desk = Desk("objects", "tags")
    desk.publish(SAMPLE, [whole(0), whole(2)])
    for topic in "plant/c1/uptime", DRIVE, "plant/c2/drive":
        desk.publish(topic, {"time": 1, "value": 9})
    assert (list(desk.samples()), desk.samples("c2")) == ([0, 2], {1: (9, None, None)})
    assert ["give --hold" in reason for reason in desk.reasons()] == [True]


@pytest.mark.parametrize(("level", "payload"), [("uptime", "12"), ("status", "online")])
@pytest.mark.parametrize("retained", [False, True])
def test_another_topic_that_comes_first_does_not_make_objects_hold(level, payload, retained):
    desk = Desk("objects", "tags", **STATUS)
    desk.publish(f"plant/c1/{level}", payload, retained=retained)
    desk.publish(SAMPLE, [whole(NOW), {"time": NOW + 3, "drive": 4}])
    assert desk.samples(since=NOW) == {0: (1, 2, 3), 3: (4, None, None)}


def test_a_retained_object_does_not_shut_out_tags():
    desk = Desk("objects", "tags")
    desk.publish(SAMPLE, whole(0, 7, 8, 9), retained=True)
    all_tags(desk, 5)
    assert (desk.samples(), desk.reasons()) == ({5: (1, 2, 3)}, [])


def test_objects_that_are_slower_than_the_model_are_noticed(caplog):
    desk = Desk("objects")
    desk.publish(SAMPLE, [whole(10 * k) for k in range(5)])
    assert (len(desk.samples()), desk.irregular) == (5, {"sparse": 2})
    assert "slower than its model's rate" in caplog.text


def test_a_last_object_that_is_early_waits_for_no_more_than_a_period():
    desk = Desk("objects")
    desk.publish(SAMPLE, [whole(time) for time in (0, 1, 2, 3, 3.6)])
    assert (list(desk.samples(after=2)), list(desk.samples(after=1.5))) == ([0, 1, 2, 3], [0, 1, 2, 3, 4])


def test_polled_tags_with_stamps_all_over_the_period_bridge_only_short_holes():
    desk = Desk("tags")
    for k in (*range(100), *range(130, 140)):
        all_tags(desk, k + 0.55 * (k % 20 == 5))
    assert sorted(set(range(140)) - set(desk.samples())) == list(range(105, 130))


def test_a_flood_from_an_unknown_asset_is_counted_and_published_once():
    desk = Desk("objects")
    for time in range(100):
        desk.publish("plant/pump/sample", whole(time))
    assert (len(desk.reasons()), desk.assembler.rejections["unknown_asset"]) == (1, 100)


def test_idle_names_give_up_their_places():
    desk = Desk("objects", max_assets=1, latency=100)
    for asset, pause in ("c0", 1), ("c1", 4000), ("c1", 100):
        desk.publish(f"plant/{asset}/sample", whole(0))
        desk.wait(pause)
    assert ["--max-assets" in reason for reason in desk.reasons()] == [True]
    assert desk.samples() == {0: (1, 2, 3)}


def test_two_machines_of_one_name_are_not_merged():
    merging, apart = Desk("+/{asset}/sample"), Desk("{asset}/{asset}/sample")
    for desk in merging, apart:
        desk.publish("c-north/c1/sample", whole(0))
        desk.publish("c-south/c1/sample", whole(1, 7, 8, 9))
    assert merging.samples() == apart.samples("c-north/c1") == {0: (1, 2, 3)}
    assert "c-north/c1/sample' gives 'drive'" in merging.reasons()[0]
    assert apart.samples("c-south/c1") == {1: (7, 8, 9)}


@pytest.mark.parametrize("form", ["objects", "tags"])
@pytest.mark.parametrize("latency", [0.2, 2, 30])
def test_a_sample_leaves_within_the_latency(form, latency):
    desk = Desk(form, latency=latency)
    for time in range(10):
        all_tags(desk, time) if form == "tags" else desk.publish(SAMPLE, whole(time))
        assert list(desk.samples(after=0.8 * latency)) == list(range(time + 1))


def test_values_are_put_in_order_and_a_late_one_counts_from_the_next_sample():
    desk = Desk("tags")
    for time in 1, 0, 2:
        all_tags(desk, time)
        desk.wait(0.3)
    desk.publish(RECEIVER, {"time": 4, "value": 6})
    desk.wait(3)
    desk.publish(DRIVE, {"time": 3, "value": 9})
    desk.publish(DRIVE, {"time": 1, "value": 1})
    desk.publish(RECEIVER, {"time": 5, "value": 7})
    assert desk.samples() == dict.fromkeys(range(4), (1, 2, 3)) | {4: (1, 2, 6), 5: (9, 2, 7)}
    assert desk.irregular == {"repeated": 1, "late": 1}


def test_a_sample_waits_for_the_end_of_its_half_period_where_stamps_are_scattered():
    desk = Desk("tags", latency=0.1)
    all_tags(desk)
    for pause, value in (0.7, 4), (0.7, 5), (0.3, 6):
        desk.wait(pause)
        desk.publish(DRIVE, value)
    assert desk.samples(since=NOW)[1] == (5, 2, 3)


@pytest.mark.parametrize("bad", [{"value": None}, {"value": "Shutdown"}, {"value": 1, "quality": "Bad"}])
def test_a_bad_reading_ends_the_value_before_it(bad):
    desk = Desk("tags")
    all_tags(desk, 0)
    desk.publish(DRIVE, {"ts": 2} | bad)
    desk.publish(DRIVE, {"ts": 3, "v": 4, "q": 192})
    assert desk.samples() == {0: (1, 2, 3), 1: (1, 2, 3), 2: (None, 2, 3), 3: (4, 2, 3)}


def test_a_source_that_falls_silent_is_not_carried_on():
    desk = Desk("tags")
    all_tags(desk)
    assert desk.samples(after=600, since=NOW) == {0: (1, 2, 3)}
    desk.publish(DRIVE, "4")
    assert desk.samples(since=NOW)[600] == (4, None, None)


def test_any_tag_shows_that_the_others_still_hold():
    desk = Desk("tags")
    all_tags(desk)
    for _ in range(10):
        desk.wait(30)
        desk.publish("plant/c1/uptime", "12")
    assert desk.samples(since=NOW) == dict.fromkeys(range(301), (1, 2, 3))


@pytest.mark.parametrize(("last", "held"), [(5, None), (0, 0)])
def test_a_tag_that_changed_at_every_sample_and_stops_has_died_unless_it_rests_at_zero(last, held):
    desk = Desk("tags")
    for time in range(200):
        desk.publish(RECEIVER, {"time": time, "value": time})
        if time <= 20:
            desk.publish(DRIVE, {"time": time, "value": last + 20 - time})
    assert [desk.samples()[time][0] for time in (80, 81)] == [last, held]


def test_hold_limits_the_age_of_a_value_and_lets_objects_carry_only_changes():
    desk = Desk("objects", hold=1)
    desk.publish(SAMPLE, [whole(0), {"time": 1, "drive": 4}, {"time": 5, "drive": 5}])
    assert desk.samples() == {0: (1, 2, 3), 1: (4, 2, 3), 2: (4, None, None), 5: (5, None, None)}


@pytest.mark.parametrize("status", ["plant/{asset}/status", "plant/c1/status"])
def test_a_source_that_says_it_is_online_is_held_until_it_says_otherwise(status):
    desk = Desk("tags", status_topic=[status])
    desk.publish("plant/c1/status", "Online", retained=True)
    all_tags(desk)
    assert desk.samples(after=200.2, since=NOW) == dict.fromkeys(range(199), (1, 2, 3))
    desk.publish("plant/c1/status", {"connected": False})
    assert max(desk.samples(after=200, since=NOW)) == 198


@pytest.mark.parametrize("form", ["objects", "tags"])
@pytest.mark.parametrize("time", [NOW, NOW - 1e6])
def test_a_retained_message_is_no_reading(form, time):
    desk = Desk(form, **STATUS)
    all_tags(desk, time, retained=True) if form == "tags" else desk.publish(
        SAMPLE, whole(time), retained=True
    )
    assert desk.samples(after=100) == {}
    desk.publish(*((DRIVE, "4") if form == "tags" else (SAMPLE, {"time": desk.now, "drive": 4})))
    assert desk.samples(since=NOW) == {100: (4, None, None)}


def test_a_retained_value_starts_a_tag_once_its_source_is_online_and_heard():
    desk = Desk("tags", **STATUS)
    all_tags(desk, retained=True)
    desk.publish("plant/c1/status", "online", retained=True)
    assert desk.samples(after=100) == {}
    desk.publish(DRIVE, "4")
    assert desk.samples(after=3.2, since=NOW) == {100: (4, 2, 3), 101: (4, 2, 3)}


@pytest.mark.parametrize(
    ("stamped", "qos", "resumed", "between", "then"),
    [
        (True, 1, True, True, (4, 2, 3)),
        (False, 1, True, False, (4, 2, 3)),
        (True, 0, True, False, (4, None, None)),
        (True, 1, False, False, (4, None, None)),
    ],
)
def test_values_are_held_through_an_outage_only_if_no_change_can_have_been_missed(
    stamped, qos, resumed, between, then
):
    desk = Desk("tags")
    all_tags(desk, NOW if stamped else None, qos=qos)
    desk.wait(3)
    desk.outage(17, resumed=resumed)
    desk.publish(DRIVE, {"time": desk.now, "value": 4} if stamped else "4", qos=qos)
    samples = desk.samples(since=NOW)
    assert (10 in samples, samples[20]) == (between, then)


@pytest.mark.parametrize(("start", "pause", "then"), [(0, 8, 9), (0, 20, None), (NOW, 3, None)])
def test_a_publisher_of_old_data_may_stall_within_a_sample(start, pause, then):
    desk = Desk("tags")
    for time in range(20):
        all_tags(desk, start + time)
        desk.wait(1)
    desk.publish(DRIVE, {"time": start + 20, "value": 1})
    desk.wait(pause)
    desk.publish(RECEIVER, {"time": start + 20, "value": 9})
    assert desk.samples(after=20, since=start)[20] == (1, None, then)


def test_after_an_outage_a_publisher_has_time_to_finish_its_sample():
    desk = Desk("tags")
    desk.publish(DRIVE, {"time": 0, "value": 1})
    desk.outage(60)
    desk.wait(8)
    all_tags(desk, 0)
    assert desk.samples(after=10) == {0: (1, 2, 3)}


@pytest.mark.parametrize("form", ["objects", "tags"])
def test_one_stamp_far_ahead_costs_no_good_sample(form):
    desk = Desk(form)
    for second in range(20):
        time = NOW + (3600 if second == 5 else second)
        all_tags(desk, time) if form == "tags" else desk.publish(SAMPLE, whole(time))
        desk.wait(1)
    assert set(desk.samples(since=NOW)) - {5, 3600} == set(range(20)) - {5}


def test_a_clock_that_goes_back_for_good_is_followed():
    desk = Desk("tags")
    for second in range(40):
        all_tags(desk, NOW + second - 3600 * (second >= 5))
        desk.wait(1)
    assert set(desk.samples(since=NOW - 3600)) >= set(range(20, 40))


def test_the_mode_is_held_for_an_estimator_that_needs_it():
    desk = Desk("tags", map={"mode": "State"})
    for tag, time, value in (
        ("State", 0, "loaded"),
        ("drive", 0, 1),
        ("State", 2, "leaking"),
        ("State", 3, "?"),
    ):
        desk.publish(f"plant/told-1/{tag}", {"time": time, "value": value})
    desk.wait(5)
    assert [mode for window in desk.windows for mode in window.modes] == ["loaded", "loaded", "leaking", None]


def test_the_status_of_the_controller_goes_along():
    desk = Desk("objects")
    for asset in "coded", "worded":
        desk.publish(f"plant/{asset}/sample", whole(0) | {"run": True, "mode": "RUN"})
    desk.wait(5)
    assert (list(desk.windows[0].channels["run"]), desk.windows[1].modes) == ([1], ["RUN"])


def test_a_long_backlog_is_cut_into_windows_that_kafka_takes():
    desk = Desk("tags", hold=50_000)
    for time in 0, 50_000:
        desk.publish(DRIVE, {"time": time, "value": -1.2345678901234567e-100})
    assert len(desk.samples()) == 50_001
    assert max(len(encode_window(window)) for window in desk.windows) < limits.MESSAGE_BYTES


@pytest.mark.parametrize(
    ("topics", "subscriptions"),
    [
        (["a/+/pump-{asset}/{channel}/#"], ["a/+/+/+/#"]),
        (["plant/{asset}/sample", "plant/{asset}/{channel}"], ["plant/+/+"]),
        (["spBv1.0/#"], ["spBv1.0/+/+/+/#"]),
        (["spBv1.0/air/DDATA/gw/{asset}"], ["spBv1.0/air/+/gw/#"]),
    ],
)
def test_subscriptions(topics, subscriptions):
    assert Settings(topic=topics).subscriptions == subscriptions


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"topic": ["plant/+/sample"]}, "where the asset's name stands"),
        ({"topic": ["plant/{machine}"]}, "no other braces"),
        ({"topic": ["#/{asset}"]}, "only as the last"),
        ({"topic": ["$share/g/{asset}"]}, "shared"),
        ({"topic": ["spBv1.0/{asset}"]}, "GROUP"),
        ({"topic": ["{asset}"], "latency": float("nan")}, "--latency"),
        ({"topic": ["{asset}"], "name": "a b"}, "--name"),
        ({"topic": ["{asset}"], "asset_pattern": "{asset}/{channel}"}, "Sparkplug"),
        ({"topic": ["{asset}"], "map": {"flow": "x"}}, "no model has a channel 'flow'"),
    ],
)
def test_a_bad_flag_names_its_cure(settings, words):
    with pytest.raises(InputError, match=words):
        Desk(*settings.pop("topic"), **settings)
