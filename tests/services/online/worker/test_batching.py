"""However the messages are cut into fetches, each asset gets the same findings."""

import json
import random
from collections import defaultdict

import msgspec
import numpy as np
import pytest

from modewatch.core.monitor.coverage import UNDECIDED_MODE, Coverage
from modewatch.core.monitor.monitor import Monitor
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.decoding import Decoder
from modewatch.simulation.recording import simulate
from modewatch_estimators.kalman_bank import estimator as bank
from modewatch_schemas.action import ResetCalibration
from tests.support.models import machine
from tests.support.pipelines import Core, Record
from tests.support.workers import write_fleet

START = 1_767_225_600.0
RULES = [
    {"when": "too_long", "mode": "normal", "seconds": 0.1},
    {"when": "limit", "state": "w", "above": 130, "deadband": 5},
]


def fleet_with(folder, **group):
    file = write_fleet(
        folder, {"assets": "*", "model": "fan", "rules": RULES, "estimate_interval": 0.05} | group
    )
    file.write_text(json.dumps(json.loads(file.read_text()) | {"telegraf": {"timestamp_units": "1us"}}))
    return file


def messages(asset, samples, chance, rough):
    """One a sample. Rough ones jitter, repeat, go missing, swap places and lack values."""
    run, sent = simulate(machine("fan"), samples, seed=3), []
    for row in range(samples):
        time = START + row / 1000 + (chance.uniform(-7e-4, 7e-4) if rough and row // 200 % 2 else 0)
        values = {name: float(column[row]) for name, column in run.channels.items()}
        draw = chance.random() if rough else 1
        if draw < 0.005:
            values["speed"] = chance.choice([None, "bad", "130.5", True, [1], 10**400])
        if asset == "telegraf":
            message = {
                "fields": values,
                "name": "m",
                "tags": {"asset": asset},
                "timestamp": round(time * 1e6),
            }
        else:
            message = {
                "asset": asset,
                "start": time,
                "period": 0.001,
                "channels": {k: [v] for k, v in values.items()},
            }
        sent += [json.dumps(message, separators=(",", ":")).encode()] * (
            0 if 0.005 < draw < 0.01 else 2 if 0.01 < draw < 0.02 else 1
        )
        if 0.02 < draw < 0.025:
            sent[-2:] = sent[:-3:-1]
    return [(asset.encode(), value) for value in sent]


def mixed_records(samples, rough):
    chance = random.Random(1)
    streams = [iter(messages(asset, samples, chance, rough)) for asset in ("telegraf", "windows")]
    pairs = [pair for both in zip(*streams, strict=False) for pair in both]
    return [Record(*pair, offset, round(1000 * START) + offset // 2, []) for offset, pair in enumerate(pairs)]


def found(core):
    messages = defaultdict(list)
    for topic, published in core.published.items():
        for message in published:
            messages[topic, message["asset"]].append(message)
    return messages


@pytest.mark.parametrize("timing", [{}, {"reorder": 0.005}, {"jitter": 0.0002}])
def test_findings_do_not_depend_on_the_fetches(tmp_path, monkeypatch, timing):
    fleet, records = fleet_with(tmp_path, timing=timing), mixed_records(2500, rough=True)
    batched, chance, done = Core(fleet), random.Random(2), 0
    while done < len(records):
        batched.process(records[done : (done := done + chance.choice([1, 2, 7, 60, 700]))])
    monkeypatch.setattr(Decoder, "plain_sample", lambda *_: None)
    alone = Core(fleet)
    for record in records:
        alone.process([record])
    assert found(batched) == found(alone)
    assert all(len(alone.published[topic]) >= 4 for topic in ("events", "alarms", "estimates"))
    # Rounding decides whether a start that is a hundredth of a period off counts as jitter.
    counts = [msgspec.structs.asdict(core.pipeline.counters.counts) for core in (batched, alone)]
    assert counts[0] == counts[1] | {"jittered": pytest.approx(counts[1]["jittered"], rel=0.01)}
    assert batched.pipeline.counters.mode_seconds == pytest.approx(
        alone.pipeline.counters.mode_seconds, abs=1e-3
    )


@pytest.mark.parametrize("rules", [[], RULES])
def test_a_message_at_a_time_leaves_what_the_long_way_does(tmp_path, monkeypatch, rules):
    fleet, records = fleet_with(tmp_path, rules=rules), mixed_records(2500, rough=True)
    short, long, calls, count_one = Core(fleet), Core(fleet), [], WorkerCounters.count_one
    monkeypatch.setattr(WorkerCounters, "count_one", lambda *a: calls.append(1) or count_one(*a))
    for record in records:
        short.process([record])
        with monkeypatch.context() as patch:
            patch.setattr(Decoder, "plain_sample", lambda *_: None)
            long.process([record])
        one, other = (core.shard.assets[record.key.decode()] for core in (short, long))
        assert (one.monitor.snapshot(), one.latest) == (other.monitor.snapshot(), other.latest)
        assert (one.position, one.heard_offset) == (other.position, other.heard_offset)
    assert len(calls) > 0.8 * len(records)
    assert found(short) == found(long)
    assert short.pipeline.counters.counts == long.pipeline.counters.counts
    assert one.mode_seconds == pytest.approx(other.mode_seconds)
    assert (one.sample_seconds, one.judged_seconds) == pytest.approx(
        (other.sample_seconds, other.judged_seconds), abs=1e-3
    )


def test_a_fetch_of_single_samples_takes_few_calls_of_a_monitor(tmp_path, monkeypatch):
    core, calls, process = Core(fleet_with(tmp_path)), [], Monitor.process
    monkeypatch.setattr(Monitor, "process", lambda *a, **k: calls.append(1) or process(*a, **k))
    core.process(mixed_records(1000, rough=False))
    assert core.pipeline.counters.counts.applied == 2000
    assert len(calls) <= 10


def test_a_metric_is_forwarded_as_it_came(tmp_path):
    core, home = Core(fleet_with(tmp_path), partitions=2), home_partition("telegraf", 2)
    records = [record for record in mixed_records(50, rough=False) if record.key == b"telegraf"]
    core.process(records, 1 - home)
    assert [(r.value, r.timestamp) for r in core.log[home]] == [(r.value, r.timestamp) for r in records]
    assert core.pipeline.counters.counts.applied == 50


def test_an_asset_that_sends_little_is_saved_seldom_and_a_crash_still_loses_nothing(tmp_path):
    fleet, records = fleet_with(tmp_path), mixed_records(1000, rough=False)
    first, changelog = Core(fleet), []
    for done in range(0, 1210, 2):
        first.process(records[done : done + 2])
        changelog += first.save(everything=False)
    assert sum(len(value) for *_, value in changelog) < 5 * sum(len(r.value) for r in records[:1210])
    commit = first.shard.committed
    assert commit.offset < commit.published == 1210

    second = Core(fleet, changelog, commit=commit)
    first.published.clear()
    first.process(records[1210:])
    second.process(records[commit.offset :])
    assert found(second) == found(first)


def test_all_is_saved_once_a_partition_is_idle(tmp_path):
    core = Core(fleet_with(tmp_path))
    core.process((records := mixed_records(30, rough=False))[:-2])
    core.save()
    core.process(records[-2:])
    assert [len(core.save(everything=False)) for _ in range(2)] == [0, 2]
    assert core.shard.committed.offset == len(records)


def cut_both_ways(fleet, records, between):
    """Two cores: one takes the records one by one, and one in fetches. `between` comes before each fetch."""
    alone, joined, chance, done = Core(fleet), Core(fleet), random.Random(3), 0
    while fetch := records[done : (done := done + chance.randrange(10, 80))]:
        for core, fetches in (alone, [[record] for record in fetch]), (joined, [fetch]):
            between(core)
            for each in fetches:
                core.process(each)
        yield alone, joined


def test_ids_after_a_reset_of_the_calibration_do_not_depend_on_the_fetches(tmp_path):
    def reset(core):
        for name, asset in core.shard.assets.items():
            asset.monitor.act(ResetCalibration(format=1, id="1", asset=name, user="ann", time=START))

    *_, (alone, joined) = cut_both_ways(fleet_with(tmp_path), mixed_records(500, rough=False), reset)
    assert sum(event["type"] == "restart" for event in alone.published["events"]) > 20
    assert found(joined) == found(alone)


def test_snapshots_do_not_depend_on_the_fetches(tmp_path):
    records = mixed_records(1000, rough=True)
    records[::7] = [record._replace(timestamp=record.timestamp - 400_000) for record in records[::7]]
    for cores in cut_both_ways(fleet_with(tmp_path), records, lambda _: None):
        alone, joined = ([asset.monitor.snapshot() for asset in c.shard.assets.values()] for c in cores)
        assert joined == alone


def test_going_blind_within_a_window_leaves_what_single_samples_do():
    whole, single, fates = Coverage(), Coverage(), np.full(300, UNDECIDED_MODE)
    whole.advance(START, 1.0, 0, len(fates), fates)
    for index in range(len(fates)):
        single.advance(START, 1.0, index, 1, fates[:1])
    assert whole.blindness is not None
    assert whole == single


def test_a_prepared_bank_has_no_kernel_left_to_compile_while_windows_wait(tmp_path, monkeypatch):
    waiting = set()

    def until_called(kernel):
        waiting.add(kernel)
        return lambda *arguments: waiting.discard(kernel) or kernel(*arguments)

    monkeypatch.setattr(bank, "for_fixed_types", until_called)
    pipeline = Core(fleet_with(tmp_path)).pipeline
    assert len(waiting) == 2
    pipeline.prepare(pipeline.fleet)
    assert not waiting
