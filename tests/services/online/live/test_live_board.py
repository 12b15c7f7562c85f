import tracemalloc

import msgspec
import pytest

from modewatch.online.broker.connection import Connection
from modewatch.online.broker.reader import Received
from modewatch.online.live import board as board_module
from modewatch.online.live.asset import Allowance
from modewatch.online.live.board import Board
from modewatch.online.live.topics import show_received
from modewatch.online.live.views import Question, asset_view, fleet_view
from modewatch.online.live.vitals import Vitals
from modewatch_schemas.action import OutOfService, Retire
from modewatch_schemas.event import Drift, Restart, SensorChange
from modewatch_schemas.heartbeat import Heartbeat
from tests.support.messages import action, alarm, estimate, event, mode_change, outage

T = 1_800_000_000.0
HEADER = {"format": 1, "id": "e", "asset": "a", "estimator": "bank"}


class Scene:
    """A board, and its clock."""

    def __init__(self, **options):
        self.now = T
        self.board = Board("test", clock=lambda: self.now, **options)

    def hear(self, *messages):
        for message in messages:
            self.board.take(message, self.now)

    def stream(self, offsets, asset="a"):
        for offset in offsets:
            self.now = T + offset
            self.hear(estimate(asset, self.now))

    def asset(self, name="a", after=0):
        self.now += after
        return asset_view(self.board, Question(asset=name))

    def names(self, **question):
        return [row["name"] for row in fleet_view(self.board, Question(**question))["rows"]]


@pytest.mark.parametrize(
    ("offsets", "limit"),
    [
        pytest.param([0], 30, id="heard once"),
        pytest.param([k / 10 for k in range(100)], 5, id="fast"),
        pytest.param(range(0, 100, 10), 30, id="every 10 s"),
        pytest.param([600 * k + j / 100 for k in range(4) for j in range(60)], 1800, id="bursts"),
        pytest.param([0, 10, 7200], 30, id="an outage is not the usual interval"),
        pytest.param([0, 10, 20, 30, 4000, 4010, 9000], 30, id="nor are two"),
    ],
)
def test_data_is_stale_after_three_usual_intervals(offsets, limit):
    scene = Scene()
    scene.stream(offsets)
    assert scene.asset(after=limit - 1)["statuses"] == ["live"]
    assert scene.asset(after=2)["statuses"] == ["stale"]


def test_a_stated_limit_replaces_the_learned_one():
    scene = Scene(stale_after=100)
    scene.stream(range(10))
    assert scene.asset(after=99)["statuses"] == ["live"]
    assert scene.asset(after=2)["statuses"] == ["stale"]


def test_old_samples_are_stale_however_lately_they_came():
    scene = Scene()
    scene.hear(estimate("backlog", T - 3600), estimate("own count", 12.0), estimate("skewed", T - 40))
    assert (scene.asset("backlog")["statuses"], scene.asset("backlog")["age"]) == (["stale"], 3600)
    assert scene.names(status="live") == ["own count", "skewed"]


def test_a_timestamp_in_the_future_keeps_nothing_fresh():
    scene = Scene()
    scene.board.take(estimate("a", T), T + 86_400)
    assert scene.asset(after=31)["statuses"] == ["stale"]


def test_an_alarm_is_no_sign_of_life_and_hides_no_staleness():
    scene = Scene()
    scene.hear(alarm("a", T, "critical"))
    assert (scene.asset()["statuses"], scene.asset()["age"]) == (["critical", "stale"], None)


def test_an_alarm_shows_until_it_is_cleared():
    scene = Scene()
    scene.hear(estimate("a", T), alarm("a", T, "info", rule="note"), alarm("a", T), alarm("a", T))
    assert [severity for severity, _ in scene.asset()["problems"]] == ["warning", "info"]
    scene.hear(alarm("a", T, state="cleared"))
    assert scene.asset()["statuses"] == ["live"]


def test_a_flood_of_warnings_does_not_push_out_a_critical_alarm():
    scene = Scene()
    scene.hear(alarm("a", T, "critical"), *(alarm("a", T, rule=str(k)) for k in range(100)))
    assert len(scene.asset()["problems"]) == 32
    assert scene.asset()["statuses"][0] == "critical"


def test_alarms_that_the_worker_lost_are_dropped():
    scene = Scene()
    scene.hear(alarm("a", T - 5), Restart(**HEADER, reason="damaged_checkpoint", time=T))
    assert scene.asset()["problems"] == []


def test_unknown_behaviour_and_sensor_faults_warn_without_a_rule():
    scene = Scene()
    scene.hear(
        estimate("b", T, "unknown"), SensorChange(**HEADER, channel="p", state="dead", since=T, time=T)
    )
    assert scene.asset("a")["problems"] == [("warning", "p is dead")]
    assert scene.names(status="warning") == ["a", "b"]
    scene.hear(estimate("b", T + 1), SensorChange(**HEADER, channel="p", state="ok", since=T, time=T))
    assert scene.names(status="warning") == []


def test_the_timeline_and_the_bands_are_empty_where_no_data_came():
    scene = Scene()
    scene.stream([0, 1, 2, 3, 20, 21, 22])
    scene.hear(mode_change("a", T + 1.5, "idle"))
    shown = scene.asset()
    starts, ends = ([time - T for time in shown["timeline"][key]] for key in ("starts", "ends"))
    assert (starts, ends, shown["timeline"]["modes"]) == ([0, 1.5, 20], [1.5, 3, 22], ["run", "idle", "idle"])
    assert [low == 0.5 for low in shown["states"][0]["lo"]] == [True] * 4 + [False] + [True] * 3


def test_the_mode_is_the_newest_whichever_topic_is_read_first():
    messages = [
        mode_change("a", T - 9, "idle"),
        estimate("a", T - 5, "idle"),
        mode_change("a", T - 1, "load"),
    ]
    for order in ([0, 1, 2], [1, 0, 2], [0, 2, 1]):
        scene = Scene()
        scene.hear(*(messages[place] for place in order))
        assert scene.asset()["mode"] == "load"


def test_estimates_that_come_again_or_after_a_wrong_clock_replace_the_old():
    scene = Scene()
    scene.hear(*(estimate("a", time) for time in (1, 2, 3, 2, 3, 4, 9e6, 5, 6)))
    assert scene.asset()["times"] == [1, 2, 3, 4, 5, 6]
    assert scene.asset()["timeline"]["ends"] == [6]


def test_search_sorting_and_pages():
    scene = Scene()
    scene.hear(estimate("old", T))
    scene.now += 100
    scene.hear(*(estimate(f"Pump-{k}", scene.now, "idle" if k == 7 else "run") for k in range(60)))
    scene.hear(alarm("Pump-30", T, "critical"), alarm("Pump-9", T, summary="leaks"))
    assert scene.names()[:5] == ["Pump-30", "old", "Pump-9", "Pump-0", "Pump-1"]
    assert scene.names(sort="name")[9:12] == ["Pump-8", "Pump-9", "Pump-10"]
    assert scene.names(sort="name", reverse=True)[0] == "Pump-59"
    assert (scene.names(sort="mode")[0], scene.names(sort="age")[0]) == ("Pump-7", "old")
    assert (scene.names(search="pump IDLE"), scene.names(search="leak")) == (["Pump-7"], ["Pump-9"])
    assert scene.names(sort="name", page=99) == [f"Pump-{k}" for k in range(49, 60)]


def test_the_modes_of_one_asset_get_different_colours():
    scene = Scene()
    scene.hear(*(estimate(f"a{k}", T, f"mode {k}") for k in range(10)), mode_change("a0", T + 1, "late"))
    places = scene.board.palette.places()
    assert places.index("late") % 10 != places.index("mode 0") % 10


def test_colours_do_not_depend_on_the_order_in_which_modes_were_seen():
    changes = [mode_change("a", T + k, f"mode {k}") for k in range(8)]
    first, second = Scene(), Scene()
    first.hear(*changes)
    second.hear(*reversed(changes))
    places = first.board.palette.places()
    assert places == second.board.palette.places()
    assert len({place % 10 for place, mode in enumerate(places) if mode}) == 9


def test_memory_stops_growing(monkeypatch):
    monkeypatch.setattr(board_module, "_WHOLE_FLEET", Allowance(128 * 320, 128 * 10, 128 * 5))
    monkeypatch.setattr(board_module, "MOST_ASSETS", 100)
    scene, sizes = Scene(), []
    tracemalloc.start()
    for turn in range(81):
        for asset in map(str, range(110)):
            scene.hear(estimate(asset, T + turn), mode_change(asset, T + turn, f"mode {turn % 3}"))
        sizes.append(tracemalloc.get_traced_memory()[0] if turn % 40 == 0 else 0)
    tracemalloc.stop()
    assert sizes[80] < 1.1 * sizes[40]
    assert "Only the first" in fleet_view(scene.board, Question())["notes"][0]
    assert len(scene.board.assets) == 100


def test_messages_that_cannot_be_used_are_counted_and_new_event_types_are_not():
    scene, topics = Scene(), Connection("127.0.0.1").topics
    good = msgspec.to_builtins(estimate("a", T))
    for topic, content in [
        (topics.events, {"type": "from a later release"}),
        (topics.events, {"type": ["mode_change"]}),
        (topics.alarms, good),
        (topics.estimates, good | {"time": 1e300}),
        (topics.estimates, good | {"asset": "x" * 201}),
        (topics.estimates, good | {"lo": {}, "added": 1}),
    ]:
        show_received(Received(topic, content, T), topics, scene.board)
    assert (scene.names(), scene.board.unreadable) == (["a"], 4)


@pytest.mark.parametrize(("sensors_died", "age"), [(True, 90), (False, 30)])
def test_an_asset_that_sends_only_nulls_is_stale_until_it_has_readings_again(sensors_died, age):
    scene = Scene()
    scene.stream(range(0, 101, 10))
    assert scene.asset()["statuses"] == ["live"]
    if sensors_died:
        scene.hear(SensorChange(**HEADER, channel="y", state="dead", since=T + 10, time=T + 11))
    silence = msgspec.structs.replace(alarm("a", T + 70), kind="silent")
    scene.hear(silence)
    assert (scene.asset()["statuses"], scene.asset()["age"]) == (["stale", "warning"], age)
    scene.hear(msgspec.structs.replace(silence, state="cleared"))
    assert ("stale" in scene.asset()["statuses"], scene.asset()["age"]) == (False, 0)


@pytest.mark.parametrize("every", [10, None])
def test_the_bursts_of_a_worker_that_catches_up_are_not_learned_as_the_interval(every):
    scene = Scene()
    scene.stream(range(0, 100, 10))
    for step in range(8):
        scene.now = T + 170 + 1.2 * step
        scene.hear(estimate("a", T + 100 + 10 * step, every=every))
    assert scene.asset(after=12)["statuses"] == ["live"]


def test_an_outage_is_neither_painted_nor_counted_though_no_estimate_of_then_was_read():
    scene = Scene()
    scene.hear(
        mode_change("a", T - 10_800, "closed"), *outage("a", T - 9000, T - 1800), estimate("a", T, "closed")
    )
    shown = asset_view(scene.board, Question(asset="a", span=86_400))
    assert list(zip(shown["timeline"]["starts"], shown["timeline"]["ends"], strict=True)) == [
        (T - 10_800, T - 9000),
        (T - 1800, T),
    ]
    assert (shown["in_mode"], shown["watched"]) == (3600, pytest.approx(1 / 3))


def test_the_age_of_an_asset_that_stopped_before_the_page_started():
    scene = Scene()
    scene.board.estimates_from = T - 900
    scene.board.take(mode_change("a", T - 3 * 86_400, "idle"), T - 3 * 86_400)
    assert (scene.asset()["age"], scene.asset()["age_is_least"]) == (900, True)
    scene.board.take(*outage("a", T - 1200), T - 1140)
    assert (scene.asset()["age"], scene.asset()["age_is_least"]) == (1200, False)


@pytest.mark.parametrize("estimates_first", [False, True])
def test_after_a_clock_goes_back_the_events_stay_in_order_and_the_timeline_goes_on(estimates_first):
    scene = Scene()
    scene.board.take(mode_change("a", 5000, "idle"), T - 100)
    scene.board.take(estimate("a", 5010, "idle"), T - 90)
    events = [
        (event(Restart, "a", 100, reason="clock_went_back"), T - 50),
        (mode_change("a", 130, "load"), T - 20),
    ]
    estimates = [(estimate("a", 100 + k, "idle" if k < 30 else "load"), T - 50 + k) for k in range(0, 51, 10)]
    for message, at in estimates + events if estimates_first else events + estimates:
        scene.board.take(message, at)
    shown = scene.asset()
    assert [line["time"] for line in shown["lines"]] == [130, 100, 5000]
    assert shown["timeline"] == {"starts": [100, 130], "ends": [130, 150], "modes": ["idle", "load"]}
    assert shown["mode"] == "load"


def test_search_finds_statuses():
    scene = Scene()
    scene.hear(estimate("old", T - 3600), estimate("a", T), estimate("b", T), alarm("b", T, "critical"))
    assert (scene.names(search="critical"), scene.names(search="STALE")) == (["b"], ["old"])


def test_readings_are_shown_while_the_estimate_is_not_valid():
    scene = Scene()
    doubtful = estimate("a", T, "unknown", readings={"p": 7.5}, expected={"p": 9.0})
    scene.hear(msgspec.structs.replace(doubtful, valid=False))
    assert scene.asset()["channels"] == [{"name": "p", "value": [7.5], "expected": [9.0]}]


def test_an_asset_says_how_it_is_calibrated_how_it_drifts_and_how_much_was_judged():
    scene = Scene()
    about = {"model": "abc", "calibration": "calibrating"}
    scene.hear(*(estimate("a", T - 40 + 10 * k, watched=4.0 * k, **about) for k in range(5)))
    scene.hear(event(Drift, "a", T, mode="run", channel="p", shift=2.0, baseline=7.0))
    shown = scene.asset()
    assert ({key: shown[key] for key in about}, shown["judged"], shown["statuses"]) == (
        about,
        0.4,
        ["warning"],
    )
    assert shown["drift"] == ["p in mode run is 2 above its baseline of 7"]


def test_what_is_shelved_out_of_service_or_retired_does_not_top_the_page():
    scene = Scene()
    scene.hear(*(estimate(name, T) for name in "abcd"), *(alarm(name, T, "critical") for name in "abc"))
    scene.hear(msgspec.structs.replace(alarm("a", T, "critical"), suppressed="shelved", revision=1))
    scene.hear(
        alarm("a", T, "critical"), action(OutOfService, "b", T, start=T, until=T + 10), action(Retire, "c", T)
    )
    assert scene.names() == ["a", "d", "b"]
    assert fleet_view(scene.board, Question())["counts"]["critical"] == 0
    assert scene.names(status="retired") == ["c"]
    scene.stream([100], "c")
    assert scene.names(status="critical") == ["b", "c"]


def test_a_dead_worker_a_hung_broker_and_unread_partitions_each_get_a_banner():
    def beat(worker, partitions, at):
        vitals.beat(
            Heartbeat(format=1, worker=worker, time=at, partitions=partitions, of=3, lag=0, problem=None), at
        )
        vitals.broker_at = at

    vitals = Vitals(0)
    for at in range(0, 100, 5):
        beat("first", [0, 1], at)
        if at < 50:
            beat("second", [2], at)
            assert vitals.troubles(at + 4) == []
    assert vitals.troubles(96) == ["No worker reads 1 partition, whose assets are not watched."]
    assert "The broker has not answered for 25 s" in vitals.troubles(120)[0]
    vitals.broker_at = 119
    assert "No worker has been heard for 25 s" in vitals.troubles(120)[0]
