"""CPU for a window: against the bare work, with a second worker, and by length and encoding."""

from collections.abc import Iterator
from contextlib import closing
from statistics import mean, median

from kafka import KafkaConsumer

from benchmarks.kafka.drives import SAMPLES
from benchmarks.kafka.rig import Rig, cpu_per_window, warm_up
from benchmarks.kafka.sizes import Sizes
from benchmarks.measure import Row, ratios
from modewatch.online.broker.clients import open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import DEFAULT_PARTITIONS
from modewatch_schemas.window import Encoding

_ENCODINGS: tuple[Encoding, ...] = ("json", "float32")


def against_bare_work(rig: Rig, sizes: Sizes) -> Iterator[Row]:
    """The bare consumer runs beside one worker and then beside two, so it is the yardstick for both."""
    with rig.drives(sizes.assets) as drives, rig.worker(drives) as first, rig.bare_consumer(drives) as reader:
        warm_up(drives, [first], [reader])
        one = [cpu_per_window(drives, sizes.windows, [first], [reader]) for _ in range(sizes.rounds + 1)]
        worker, bare = zip(*one, strict=True)
        alone = ratios(worker, bare)
        yield Row(
            f"CPU per JSON window, {sizes.assets:,} drives, against aiokafka, decoding and estimator",
            alone,
            at_most=2,
            note=f"{_micros(worker)} against {_micros(bare)}; a switch in every "
            f"{first.metric('samples_total') / first.metric('switches_total'):,.0f} samples",
        )

        with rig.worker(drives) as second:
            both = [first, second]
            second.wait_until(lambda: sum(each.metric("partitions") for each in both) == DEFAULT_PARTITIONS)
            cpu_per_window(drives, sizes.assets, both, [reader])
            two = [cpu_per_window(drives, sizes.windows, both, [reader]) for _ in range(sizes.rounds)]
            share = [second.metric("partitions") / DEFAULT_PARTITIONS]
            note = f"and {second.metric('assets'):,.0f} drives"
        for name in ("events", "alarms", "estimates", "checkpoints"):
            yield Row(f"A message of the {name} topic", [_mean_size(drives.connection, name)], "bytes")
        yield Row("A second worker's share of the partitions", share, "", at_least=0.5, note=note)
        workers, bare = zip(*two, strict=True)
        yield Row(
            "CPU per window of two workers, against one",
            [ratio / median(alone) for ratio in ratios(workers, bare)],
            note=f"{_micros(workers)}; each relative to the bare consumer beside it",
        )


def by_window(rig: Rig, sizes: Sizes) -> Iterator[Row]:
    cases = [(samples, encoding) for samples in (1, 10, SAMPLES, 10 * SAMPLES) for encoding in _ENCODINGS]
    rates: dict[tuple[int, Encoding], list[float]] = {case: [] for case in cases}
    with rig.drives(sizes.assets // 10) as drives, rig.worker(drives) as worker:
        warm_up(drives, [worker])
        for _ in range(sizes.rounds):
            for samples, encoding in cases:
                windows = max(sizes.windows // (20 if samples > SAMPLES else 6), 300)
                (cpu,) = cpu_per_window(drives, windows, [worker], samples=samples, encoding=encoding)
                rates[samples, encoding].append(samples / cpu)
        for (samples, encoding), rounds in rates.items():
            note = f"{drives.send(1, samples, encoding)[0].size:,} bytes"
            yield Row(f"Windows of {samples:,}, {encoding}", rounds, "samples/s a core", note=note)
    yield Row(
        "Cost per sample, with ten times the samples in a window",
        ratios(rates[SAMPLES, "json"], rates[10 * SAMPLES, "json"]),
        at_most=1.3,
    )


def _mean_size(connection: Connection, name: str) -> float:
    """Of the first messages of a topic, with their keys."""
    with closing(open_client(KafkaConsumer, connection, auto_offset_reset="earliest")) as consumer:
        consumer.subscribe([getattr(connection.topics, name)])
        records = [record for batch in consumer.poll(timeout_ms=60_000).values() for record in batch]
    return float(mean(len(record.key) + len(record.value) for record in records if record.value))


def _micros(rounds: tuple[float, ...]) -> str:
    return f"{median(rounds) * 1e6:.0f} µs"
