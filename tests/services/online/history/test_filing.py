import random
from itertools import pairwise

import pytest
from msgspec.structs import replace
from sqlalchemy import func, select

from modewatch.online.history import alarms, levels, tables, timeline
from modewatch.online.history.retention import Retention, forget
from modewatch.online.live.board import Board
from modewatch.online.live.topics import recall
from modewatch.online.live.views import Question, asset_view
from modewatch_schemas.action import Acknowledge, Judge, Retire, Shelve
from modewatch_schemas.event import Restart, SensorChange
from tests.support.history import Site, topic_of
from tests.support.messages import action, alarm, cleared, estimate, event, mode_change, outage

DAY = 86_400
T = 1_800_000_000.0 - 10 * DAY
NOT_WATCHED = "(not watched)"


def a_day():
    """Undecided for 10 s, then run and idle by turns, with an outage from 1,500 to 2,500 s."""
    raised = alarm("a", T + 50)
    times = [*range(0, 1500, 20), *range(2500, 4000, 20)]
    return [
        mode_change("a", T + 10, "run", None),
        mode_change("a", T + 1000, "idle", delay=5),
        *outage("a", T + 1500, T + 2500),
        mode_change("a", T + 3000, "run", "idle"),
        *(estimate("a", T + k, "run" if k else None, readings={"p": k}, period=20.0) for k in times),
        raised,
        replace(raised, id="shelved", suppressed="shelved", revision=1),
        cleared(raised, T + 70),
        action(Acknowledge, "a", T + 60, alarm_id=raised.alarm_id),
    ]


WHOLE_DAY = {
    ("a", "(undecided)"): (10, 0),
    ("a", "run"): (990 + 1000, 1),
    ("a", "idle"): (1000, 1),
    ("a", NOT_WATCHED): (1000, 0),
}


def contents(site):
    with site.store.reading() as database:
        return {
            name: sorted(database.execute(select(table)), key=repr)
            for name, table in tables.METADATA.tables.items()
        }


def test_usage_adds_up_to_the_span_and_is_cut_at_the_ends_of_a_period(site):
    site.hear(*a_day())
    assert site.usage() == WHOLE_DAY
    assert site.usage(T + 1200, T + 3000) == {("a", "idle"): (800, 0), ("a", NOT_WATCHED): (1000, 0)}
    assert site.usage(T + 3000, T + 3001) == {("a", "run"): (1, 1)}
    assert site.usage(T + 1600, T + 1700) == {("a", NOT_WATCHED): (100, 0)}
    assert site.usage(T - 50, T) == {}


@pytest.mark.parametrize("seed", range(3))
def test_repeats_and_the_order_of_the_topics_change_nothing(site, tmp_path, seed):
    plain, chance = Site(f"sqlite:///{tmp_path}/plain.db", site.now), random.Random(seed)
    plain.hear(*a_day())
    topics = [
        [each for each in a_day() if topic_of(each) == name] for name in sorted({*map(topic_of, a_day())})
    ]
    positions = [0] * len(topics)
    while unread := [k for k, topic in enumerate(topics) if positions[k] < len(topic)]:
        k = chance.choice(unread)
        start, positions[k] = (
            chance.randint(0, positions[k]),
            positions[k] + chance.randint(1, 30 if k == 2 else 2),
        )
        site.hear(*topics[k][start : positions[k]])
    site.hear(*a_day()[:20], *a_day()[-4:-3])
    assert contents(site) == contents(plain)


def test_an_outage_that_has_not_ended_counts_to_the_end_of_the_period_or_the_retirement(site):
    site.hear(*a_day(), *outage("a", T + 4000))
    assert site.usage() == WHOLE_DAY
    assert site.usage(T, T + DAY)["a", NOT_WATCHED] == (DAY - 3000, 0)
    assert site.usage(T, T + 20 * DAY)["a", NOT_WATCHED] == (10 * DAY - 3000, 0)
    site.hear(action(Retire, "a", T + 5000))
    assert site.usage(T, T + DAY)["a", NOT_WATCHED] == (2000, 0)


def test_a_stay_that_meets_two_overlapping_outages_is_counted_once(site):
    site.hear(*a_day(), *outage("a", T + 900, T + 1600, "sparse"))
    assert site.usage() == WHOLE_DAY | {
        ("a", "run"): (1890, 1),
        ("a", "idle"): (500, 1),
        ("a", NOT_WATCHED): (1600, 0),
    }


def test_one_window_with_a_date_far_ahead_leaves_no_year_of_outage(site):
    site.hear(*a_day())
    site.hear(*outage("a", T + 4000, T + 365 * DAY), estimate("a", T + 365 * DAY))
    site.hear(event(Restart, "a", T + 4020, reason="clock_went_back"), estimate("a", T + 4100))
    assert site.usage() == WHOLE_DAY | {("a", "run"): (2070, 1), ("a", NOT_WATCHED): (1020, 0)}


def test_many_short_stays_are_drawn_as_their_shares_and_a_long_one_exactly(site):
    site.hear(
        *(mode_change("a", T + k, "ab"[k % 4 == 0]) for k in range(4001) if k % 4 < 2),
        estimate("a", T + 9000),
    )
    with site.store.reading() as database:
        drawn = timeline.drawn_stays(database, "a", T, T + 9000, columns=90)
    assert len(drawn) < 90
    assert drawn[-1][:3] == (T + 4000, T + 9000, "b")
    assert sum(stay.end - stay.start for stay in drawn if stay.mode == "a") == 3000
    assert [stay.end for stay in drawn[:-1]] == [stay.start for stay in drawn[1:]]


@pytest.mark.parametrize("restart_first", [False, True])
def test_alarms_that_the_worker_lost_do_not_stand_for_ever(site, restart_first):
    steps = [(alarm("a", T), T), (event(Restart, "a", T + 5, reason="damaged_checkpoint"), T + 5)]
    for message, at in [*(steps[::-1] if restart_first else steps), (alarm("a", T + 6, rule="new"), T + 6)]:
        site.hear(message, at=at)
    with site.store.reading() as database:
        assert [each.rule for each, *_ in alarms.newest_alarms(database, T, T + 9, 9, state="raised")] == [
            "new"
        ]


def test_any_text_is_stored_as_text(site):
    name = "a\0'; DROP TABLE events; -- \U0001f600%"
    for _ in range(2):
        site.hear(mode_change(name, T, name), estimate(name, T + 9, name, readings={name: 1e308, "p": 1}))
        site.hear(
            alarm(name, T, rule=name, summary=name), action(Acknowledge, name, T, alarm_id=name, comment=name)
        )
    assert list(site.usage().values()) == [(9, 1)]
    with site.store.reading() as database:
        assert [each.mode for each, _ in timeline.newest_events(database, name, T, T + 1, 9)] == [name]


def test_the_health_of_the_alarms(site):
    start = T // 600 * 600
    chatter = [alarm("a", start + 20 * k, alarm_id=f"c{k}") for k in range(12)]
    calm = [alarm("b", start + 3600 * k, alarm_id=f"k{k}") for k in range(1, 4)]
    site.hear(estimate("a", start), *chatter, *calm, alarm("b", start, "info", alarm_id="note"))
    site.hear(*(cleared(each, each.time + 1) for each in chatter + calm[1:]))
    for k, (alarm_id, verdict) in enumerate([("c0", True), ("c0", False), ("c1", False), ("k1", True)]):
        site.hear(action(Judge, "a", T + k, alarm_id=alarm_id, verdict=verdict))
    with site.store.reading() as database:
        health = alarms.alarm_health(database, start - 30 * DAY, start + 30 * 3600, site.now)
    assert {key: health[key] for key in ("alarms", "per_hour", "false_share", "floods")} == {
        "alarms": 15,
        "per_hour": 0.5,
        "false_share": 2 / 3,
        "floods": 1,
    }
    assert [(row["asset"], row["alarms"], row["false"]) for row in health["worst"]] == [
        ("a", 12, 2),
        ("b", 3, 0),
    ]
    assert [(row["asset"], row["repeats"]) for row in health["chattering"]] == [("a", 10)]
    assert [row["alarm_id"] for row in health["standing"]] == ["k1"]


def test_the_alarms_of_samples_with_no_dates_have_not_stood_since_1970(site):
    site.hear(estimate("a", 0), alarm("a", 30), estimate("a", 1800))
    with site.store.reading() as database:
        health = alarms.alarm_health(database, timeline.EARLIEST, site.now, site.now)
    assert (health["per_hour"], health["standing"]) == (2, [])


def test_the_machine_that_wears_stands_out_from_the_weather_and_from_one_that_only_differs(site):
    for name, offset, wear in [("a", 0, 0), ("b", 0.2, 0), ("hot", 9, 0), ("worn", 0, 0.2), ("e", 0.1, 0)]:
        readings = [{"p": offset + wear * day + day} for day in range(10)]
        site.hear(
            *(estimate(name, T + DAY * day, readings=each, model="m") for day, each in enumerate(readings))
        )
        site.hear(estimate(name, T + 99, "idle", readings={"p": 1e6}, model="m"))
    site.hear(estimate("other kind", T, readings={"p": 5}, model="n"))
    with site.store.reading() as database:
        found = levels.peer_levels(database, "a", "run", "p", T, site.now)
        assert levels.choices(database, "a") == {"modes": ["run", "idle"], "channels": ["p"]}
    assert (found["peers"][0]["asset"], len(found["peers"])) == ("worn", 5)
    assert found["peers"][0]["change"] == pytest.approx(1.6, abs=0.1)
    assert (found["step"], found["median"][-1]) == (DAY, pytest.approx(9.2))


def test_wear_is_found_without_being_told_the_mode_or_the_channel(site):
    chance = random.Random(0)
    for name, wear in [*((f"sound {k}", 0) for k in range(9)), ("worn", 1), ("gone early", 1)]:
        offset = chance.gauss(0, 5)
        site.hear(
            *(
                estimate(
                    name,
                    T + DAY * day + 60 * k,
                    mode,
                    readings={
                        "heat": offset + day + chance.gauss(0, 1) + wear * day * (mode == "run"),
                        "weather": day + chance.gauss(0, 1),
                    },
                )
                for day in (0, 4.2 if name == "gone early" else 5)
                for k, mode in enumerate(["run", "idle"] * 30)
            )
        )
    with site.store.reading() as database:
        (found,) = levels.standing_out(database, T - DAY, site.now)
        assert levels.standing_out(database, T - DAY, T + DAY) == []
    assert (found["asset"], found["mode"], found["channel"]) == ("worn", "run", "heat")
    assert found["change"] == pytest.approx(5, abs=0.7)


def test_retention_forgets_the_old_and_keeps_what_is_in_force(site):
    site.hear(
        *a_day(),
        alarm("a", T, rule="standing"),
        mode_change("a", T + 8 * DAY, "idle"),
        estimate("a", site.now),
    )
    site.hear(mode_change("old recording", 5, "idle"), estimate("old recording", 50))
    site.hear(estimate("gone", T), at=T)
    forget(site.store, Retention(days=5, estimate_days=1), site.now)
    assert site.usage() == {
        ("a", "run"): (3 * DAY, 0),
        ("a", "idle"): (2 * DAY, 1),
        ("old recording", "idle"): (45, 1),
    }
    kept = {name: len(rows) for name, rows in contents(site).items()}
    assert [kept[name] for name in ("assets", "events", "estimates", "alarms", "evidence", "actions")] == [
        2,
        2,
        2,
        1,
        1,
        1,
    ]
    forget(site.store, Retention(days=float("inf")), site.now)
    with site.store.reading() as database:
        assert database.scalar(select(func.count()).select_from(tables.events)) == 2


def test_a_page_that_starts_again_knows_what_kafka_has_forgotten(site):
    site.hear(*a_day(), at=T + 4000)
    site.hear(
        alarm("a", T + 3500, "critical", rule="leak"),
        event(SensorChange, "a", T + 3600, channel="p", state="dead", since=T),
        at=T + 4000,
    )
    site.hear(
        action(Acknowledge, "a", T + 3700, alarm_id="a leak"),
        action(Shelve, "a", T, rule="hot", until=site.now + 5),
    )
    board = Board("again", clock=lambda: site.now)
    recall(site.store, board)
    shown = asset_view(board, Question(asset="a"))
    assert (shown["statuses"], shown["mode"], shown["age"]) == (["critical", "stale"], "run", 10 * DAY - 4000)
    assert ([each["acknowledged_by"] for each in shown["alarms"]], shown["doubts"]) == (
        ["ann"],
        ["p is dead"],
    )
    assert [shelf["rule"] for shelf in shown["shelves"]] == ["hot"]


def test_modes_keep_their_colours_when_the_page_starts_again(site):
    script = ["off", "loaded", "unloaded", "loaded", "unloaded"]
    site.hear(
        *(
            mode_change("a", T + k, mode, previous)
            for k, (previous, mode) in enumerate(pairwise([None, *script]))
        )
    )
    recall(site.store, board := Board("again"))
    assert board.palette.places() == site.board.palette.places()


def test_a_live_asset_stays_live_while_a_page_that_starts_again_reads_older_estimates(site):
    site.hear(estimate("a", site.now, "idle", model="new"))
    board = Board("again", clock=lambda: site.now)
    recall(site.store, board)
    board.take(estimate("a", site.now - 900, "run", model="old"), site.now - 900)
    shown = asset_view(board, Question(asset="a"))
    assert (shown["statuses"], shown["mode"], shown["model"]) == (["live"], "idle", "new")


@pytest.mark.parametrize("action_first", [False, True])
@pytest.mark.parametrize("fell_silent", [False, True])
def test_an_asset_that_comes_back_after_it_was_retired_is_watched_again(site, action_first, fell_silent):
    site.hear(*a_day(), *outage("a", T + 4000) * fell_silent)
    retired, back = [action(Retire, "a", T + 4000)], [mode_change("a", T + DAY, "idle", None)]
    for messages in (retired, back) if action_first else (back, retired):
        site.hear(*messages)
    site.hear(estimate("a", T + DAY + 500, "idle"), at=T + DAY + 500)
    assert site.usage() == WHOLE_DAY | {("a", "idle"): (1500, 1), ("a", NOT_WATCHED): (DAY - 3000, 0)}
    shown = asset_view(site.board, Question(asset="a", span=10**7))
    assert (shown["timeline"]["ends"][-1], shown["in_mode"], shown["doubts"]) == (T + DAY + 500, 500, [])
