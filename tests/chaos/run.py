"""One fault run, from empty topics to the verdict."""

import json
import random
import sys
import time
from collections import Counter, defaultdict
from typing import NamedTuple

from modewatch.simulation.machines import machine_path
from tests.chaos.cluster import Cluster
from tests.chaos.faults import FAULTS, FIRST_PARTITIONS, UPGRADE
from tests.chaos.feeder import Feeder
from tests.chaos.traffic import Traffic
from tests.chaos.verdict import Comparison, as_first_released, compare, compare_rejections, compare_silences
from tests.support.kafka import configure_topic, end_offsets, new_connection, read_records, shared_brokers
from tests.support.outside import MODEWATCH
from tests.support.releases import released_machine, released_modewatch

_SILENCE_PATIENCE_SECONDS = 60
_ACTION_SECONDS = 3
_EAGER_COMPACTION = {"segment.ms": 4000, "min.cleanable.dirty.ratio": 0.01, "delete.retention.ms": 10_000}


class Result(NamedTuple):
    topics: dict[str, Comparison]
    recoveries: dict[str, list[float]]
    """For each kind of fault, the seconds from its end until all that was sent by then had been saved."""
    exits: Counter
    sent: int
    cut_short: Counter
    """How many checkpoints and recoveries began and never ended."""

    @property
    def passed(self):
        return all(comparison.passed for comparison in self.topics.values())


def shuffled_faults(kinds, count, seed):
    """Every kind comes once before any comes again."""
    chance, names = random.Random(seed), []
    while len(names) < count:
        names += chance.sample(kinds, len(kinds))
    return [(name, FAULTS[name]) for name in names[:count]]


def run(
    folder, faults, *, assets, estimators, seed, round_seconds, brokers=1, without=None, say=lambda line: None
):
    """If the first fault is the upgrade, the workers start as those of the first release."""
    is_upgrade, program = faults[0] == UPGRADE, MODEWATCH
    if without or is_upgrade:
        program = (
            [sys.executable, "-m", "tests.chaos.unguarded", without] if without else released_modewatch()
        )
    connection, chance, recoveries = (
        new_connection(FIRST_PARTITIONS, brokers),
        random.Random(seed),
        defaultdict(list),
    )
    configure_topic(connection, connection.topics.checkpoints, _EAGER_COMPACTION)
    traffic = Traffic(
        folder, assets, estimators, FIRST_PARTITIONS, seed, released_machine if is_upgrade else machine_path
    )
    with Cluster(shared_brokers(brokers), connection, traffic, program) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        cluster.wait(cluster.is_working, "the workers to start")
        with Feeder(connection, traffic, round_seconds) as feeder:
            cluster.feeder = feeder
            cluster.recover()
            for number, (name, fault) in enumerate(faults, 1):
                cluster.idle(chance.uniform(0, 2))
                seconds, ended = fault(cluster, chance), time.monotonic()
                cluster.recover()
                recoveries[name].append(seconds or time.monotonic() - ended)
                say(f"{number}. {name}: recovered in {recoveries[name][-1]:.1f} s")
        _finish(cluster, feeder, traffic.stopping)
    return Result(
        _judge(connection, traffic, feeder.held_up, is_upgrade),
        recoveries,
        cluster.exits,
        traffic.sent,
        _cut_short(cluster.logs),
    )


def _finish(cluster, feeder, stopped):
    """Wait for the last messages, then for those that the workers forwarded, and for the silences."""
    cluster.wait(lambda: cluster.has_saved(feeder.ends), "the last messages")
    ends, give_up_at = end_offsets(cluster.connection), time.monotonic() + _SILENCE_PATIENCE_SECONDS
    cluster.wait(lambda: cluster.has_saved(ends), "the forwarded messages")

    def silent():
        alarms = (worker.series("modewatch_asset_alarm", rule="silent") for worker in cluster.workers)
        return {sample.labels["asset"] for series in alarms for sample in series}

    cluster.wait(lambda: stopped <= silent() or time.monotonic() > give_up_at, "the silences", 1)
    # An action takes a turn through the windows topic.
    cluster.idle(_ACTION_SECONDS)
    ends = end_offsets(cluster.connection)
    cluster.wait(lambda: cluster.has_saved(ends), "the last actions")
    for worker in cluster.workers:
        worker.stop()


def _judge(connection, traffic, held_up, is_upgrade):
    names = ("events", "alarms", "estimates", "rejected")
    found = {
        n: [json.loads(r.value) for r in read_records(connection, getattr(connection.topics, n))]
        for n in names
    }
    for name, messages in found.items():
        traffic.fleet_file.with_name(f"{name}.json").write_text(json.dumps(messages, indent=0))
    # Empty samples raise the same alarm as the clock does, and those are compared with the rest.
    by_clock = [alarm for alarm in found["alarms"] if alarm["kind"] == "silent"]
    foreseen = {alarm["id"] for alarms in traffic.expected["alarms"].values() for alarm in alarms}
    by_clock = [alarm for alarm in by_clock if alarm["id"] not in foreseen]
    found["alarms"] = [
        alarm for alarm in found["alarms"] if alarm["kind"] != "silent" or alarm["id"] in foreseen
    ]
    # The clock also tells that data has stopped, which is right only for assets that were truly silent.
    foreseen = {event["id"] for events in traffic.expected["events"].values() for event in events}
    silent = traffic.stopping | held_up
    found["events"] = [
        e
        for e in found["events"]
        if e["id"] in foreseen or e.get("cause") != "no_data" or e["asset"] not in silent
    ]
    expected = traffic.expected
    if is_upgrade:
        found |= {topic: as_first_released(topic, found[topic], traffic.stand_ins) for topic in expected}
        expected = {
            topic: {
                asset: as_first_released(topic, messages, traffic.stand_ins)
                for asset, messages in of_asset.items()
            }
            for topic, of_asset in expected.items()
        }
    return {
        **{topic: compare(expected[topic], found[topic]) for topic in expected},
        "silences": compare_silences(traffic.stopping, by_clock, held_up),
        "rejections": compare_rejections(traffic.bad, found["rejected"]),
    }


def _cut_short(logs):
    counts = Counter()
    for text in (log.read_text() for log in logs):
        for life in text.split("serving /metrics"):
            counts["checkpoints"] += life.rfind(": saving") > life.rfind(": saved in")
            counts["recoveries"] += life.rfind(": restoring") > life.rfind(": watching")
    return counts
