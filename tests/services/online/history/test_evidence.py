import json
import time
from contextlib import closing
from functools import cache

import msgspec
import numpy as np
import polars as pl
import pytest
from msgspec.structs import replace

import modewatch
from modewatch.online.broker.partitions import home_partition
from modewatch.online.broker.topics import describe
from modewatch.online.history.collecting import collect_next
from modewatch.online.history.evidence import stored_evidence
from modewatch.online.history.excerpting import excerpt_next
from modewatch.online.history.filing import Arrival, file_messages
from modewatch.online.history.labels import examples, label_rows
from modewatch.online.history.log import KafkaLog
from modewatch.online.history.store import Store
from modewatch.simulation.conditions import Conditions
from modewatch_schemas.action import Label
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.window import Window, encode_window
from tests.support.history import TOPICS, call, compressor, compressor_watch, messages_of
from tests.support.kafka import admin, send_bytes, send_windows
from tests.support.messages import action, alarm, estimate, mode_change
from tests.support.outside import wait_until

T = 1_800_000_000.0 - 1000


@cache
def run():
    return modewatch.simulate(
        compressor(), 12_000, seed=4, start=T, conditions=Conditions(dwell=(1500, 2500))
    )


def leaks(messages):
    return [
        each for each in messages if isinstance(each, Alarm) and (each.rule, each.state) == ("leak", "raised")
    ]


def kept(site, alarm_id):
    with site.store.reading() as database:
        return stored_evidence(database, alarm_id)


def times(signals):
    return np.frombuffer(signals.times)


def rows_of(signals):
    return np.round((times(signals) - T) / 0.01).astype(int)


def test_the_signals_round_an_alarm_are_kept_exactly_and_replay_finds_the_fault_in_them(site, tmp_path):
    site.log.append(TOPICS.windows, "c", b"not a window", T)
    leak = leaks(site.watch(list(run().windows("c"))))[-1]
    site.collect()
    evidence, is_collecting = kept(site, leak.alarm_id)
    rows, modes = rows_of(evidence.signals), np.array(run().modes)
    assert not is_collecting
    assert np.array_equal(np.frombuffer(evidence.signals.channels["drive"]), run().channels["drive"][rows])
    assert np.argmax(modes[rows] == "leaking") == pytest.approx(1000, abs=30)
    assert times(evidence.signals)[-1] == pytest.approx(leak.raised_at + 5, abs=0.011)
    assert len(rows_of(evidence.healthy)) >= 1000
    assert "leaking" not in modes[rows_of(evidence.healthy)]
    assert len(evidence.estimates) == pytest.approx(len(rows) / 25, abs=2)

    with site.serving() as address:
        status, content, _ = call(f"{address}/api/v1/alarms/{leak.alarm_id}/recording.csv")
        page = call(f"{address}/page/alarm?alarm={leak.alarm_id}")[1]
    assert (status, page["telling"][0], page["switch"]["mode"]) == (200, "receiver_pressure", "leaking")
    (tmp_path / "alarm.csv").write_bytes(content)
    assert pl.read_csv(tmp_path / "alarm.csv")["drive"].to_list() == run().channels["drive"][rows].tolist()
    last = modewatch.replay(compressor(), tmp_path / "alarm.csv").events[-1]
    assert (last.mode, last.identified_at) == ("leaking", pytest.approx(leak.raised_at - 1, abs=0.1))


def test_what_follows_an_alarm_is_added_as_it_comes(site):
    windows = list(run().windows("c"))
    site.log.append(
        TOPICS.windows, "another", encode_window(Window("another", T, 0.01, {"drive": np.ones(9)})), T
    )
    site.watch(windows[:30])
    site.now = T + 30
    site.hear(alarm("c", T + 29.5))
    site.collect()
    assert (rows_of(kept(site, "c hot")[0].signals)[-1], kept(site, "c hot")[1]) == (2999, True)
    for window in windows[28:40]:
        site.log.append(TOPICS.windows, "c", encode_window(window), site.now)
    site.now += 5
    site.collect()
    assert (rows_of(kept(site, "c hot")[0].signals).tolist(), kept(site, "c hot")[1]) == (
        [*range(1950, 3451)],
        False,
    )


def test_a_silent_asset_has_its_last_readings_kept_and_is_then_left_alone(site):
    site.watch(list(run().windows("c"))[:15])
    site.hear(alarm("c", T + 75), alarm("never heard", T + 75))
    site.collect()
    site.now += 60
    site.collect()
    assert (rows_of(kept(site, "c hot")[0].signals)[[0, -1]].tolist(), kept(site, "c hot")[1]) == (
        [499, 1499],
        False,
    )
    assert kept(site, "never heard hot") == (None, False)


def test_nothing_is_shown_as_expected_in_a_gap(site):
    windows = list(run().windows("c"))
    site.watch(windows[:10] + windows[13:20])
    site.hear(alarm("c", T + 14))
    site.collect()
    with site.serving() as address:
        expected = call(f"{address}/page/alarm?alarm=c%20hot")[1]["expected"]
    points = zip(expected["times"], expected["channels"][0]["value"], strict=True)
    assert [(time - T, value) for time, value in points if 9.9 < time - T < 12.9] == [
        (pytest.approx(10, abs=1e-3), None)
    ]


def test_signals_that_came_from_telegraf_are_kept_too(site):
    def as_telegraf(window):
        rows = enumerate(zip(*window.channels.values(), strict=True))
        metrics = [
            {"tags": {"asset": "c"}, "timestamp": round(1000 * window.start) + 10 * k}
            | {"fields": dict(zip(window.channels, row, strict=True))}
            for k, row in rows
        ]
        return json.dumps({"metrics": metrics}).encode()

    site.watch(list(run().windows("c"))[:20], encode=as_telegraf)
    site.hear(alarm("c", T + 12))
    site.collect()
    signals = kept(site, "c hot")[0].signals
    assert np.array_equal(np.frombuffer(signals.channels["drive"]), run().channels["drive"][200:1701])


def test_the_healthy_machine_is_shown_at_the_same_work_and_the_switch_however_busy_it_was_after(site):
    """It ran yesterday, stood for the night, and failed soon after it started again."""
    start = T - 9000
    script = [(0, "loaded"), (2000, "off"), (6000, "loaded"), (6100, "unknown")]
    script += [(6200 + 5 * k, ["idle", "loaded"][k % 2]) for k in range(50)]
    for first in range(0, 7000, 100):
        window = Window("c", start + first, 1.0, {"p": np.arange(first, first + 100.0)})
        site.log.append(TOPICS.windows, "c", encode_window(window), start + first + 100)
    site.hear(*(mode_change("c", start + at, mode) for at, mode in script), estimate("c", start + 6999))
    site.hear(replace(alarm("c", start + 6160), kind="in_mode"), at=start + 6200)
    site.collect()
    assert np.frombuffer(kept(site, "c hot")[0].healthy.channels["p"])[[0, -1]].tolist() == [1000, 2000]
    with site.serving() as address:
        page = call(f"{address}/page/alarm?alarm=c%20hot")[1]
    assert (page["switch"]["mode"], page["lines"][0]["time"]) == ("unknown", start + 6100)


def test_signals_are_found_after_partitions_were_added_to_the_windows_alone(connection, tmp_path):
    topics, names = connection.topics, (f"c{number}" for number in range(99))
    asset = next(name for name in names if home_partition(name, 5) > 1)
    windows = list(run().windows(asset))
    send_windows(connection, windows[:40])
    with admin(connection) as client:
        client.create_partitions({topics.windows: 5})
        wait_until(lambda: describe(client)[topics.windows].partitions == 5, "the partitions")
    send_windows(connection, windows[40:])

    monitor = modewatch.Monitor(compressor_watch(), asset)
    found = [each for window in windows for each in messages_of(monitor.process(window))]
    estimates = [each for each in found if isinstance(each, Estimate)]
    records = [(asset.encode(), msgspec.json.encode(each)) for each in estimates]
    send_bytes(connection, records, topics.estimates)
    labels = [action(Label, asset, T + at, mode="a", stretches=[(T + at, T + at + 5)]) for at in (15, 100)]
    now, leak = max(time.time(), T) + 200, leaks(found)[-1]
    with closing(Store(f"sqlite:///{tmp_path}/history.db")) as store, closing(KafkaLog(connection)) as log:
        with store.writing() as database:
            file_messages(database, [Arrival(each, now, home_partition(asset, 2)) for each in found + labels])
        while collect_next(store, log, topics, now) or excerpt_next(store, log, topics, now):
            pass
        with store.reading() as database:
            evidence = stored_evidence(database, leak.alarm_id)[0]
            shares = [row["kept"] for row in label_rows(database, examples(database))]
    assert times(evidence.signals)[-1] == pytest.approx(leak.raised_at + 5, abs=0.011)
    assert len(evidence.estimates) == pytest.approx(len(rows_of(evidence.signals)) / 25, abs=2)
    assert shares == [1, 1]
