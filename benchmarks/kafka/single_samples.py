"""What a message of one sample costs: from a backlog, forwarded, live, and in the changelog."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.kafka.gateway import FIELD, MODEL, Gateway, elsewhere, fleet_keys, learned_model
from benchmarks.kafka.processes import Process, cpu_when_done
from benchmarks.kafka.rig import Rig
from benchmarks.kafka.sizes import Sizes
from benchmarks.measure import Row, ratios

_SETTLING_SAMPLES = 100
"""An observer costs more until it has found the mode."""
_SHORT_CHECKPOINT_SECONDS = 0.25


class _Contender(NamedTuple):
    """A process, with topics and a gateway of its own."""

    gateway: Gateway
    process: Process
    seconds_behind: list[float]
    """At the end of each round that was paced."""

    def cpu_per_message(self, messages: int, **how: Any) -> float:
        before = self.process.cpu_seconds()
        self.gateway.send(messages, **how)
        if rate := how.get("rate"):
            self.seconds_behind.append((self.gateway.sent - self.process.metric("windows_total")) / rate)
        return (cpu_when_done([self.process], self.gateway.sent) - before) / messages


def from_a_backlog(rig: Rig, sizes: Sizes) -> Iterator[Row]:
    assets, messages = 3 * sizes.assets // 10, 5 * sizes.windows
    with ExitStack() as stack:
        contenders = _settled(stack, rig, assets, *_models(rig).values())
        turns = [partial(each.cpu_per_message, messages) for each in contenders]
        turns.append(partial(contenders[1].cpu_per_message, messages, partitioner=elsewhere))
        yardstick, *own, forwarded = zip(*([t() for t in turns] for _ in range(sizes.rounds)), strict=True)
    for kind, seconds in zip(_models(rig), own, strict=True):
        yield _row(f"A backlog of {assets} assets, {kind}, against Quix Streams", seconds, yardstick, 1)
    yield _row("The first from another partitioner, against itself", forwarded, own[0], 1.5)


def live(rig: Rig, sizes: Sizes) -> Iterator[Row]:
    """A worker that is over a second behind takes several samples of an asset at once, which flatters it."""
    assets = 10 * sizes.assets
    messages = round(assets * sizes.paced_seconds)
    with ExitStack() as stack:
        contenders = _settled(stack, rig, assets, *_models(rig).values())
        rounds = [[c.cpu_per_message(messages, rate=assets) for c in contenders] for _ in range(sizes.rounds)]
    yardstick, *own = zip(*rounds, strict=True)
    for kind, seconds, worker in zip(_models(rig), own, contenders[1:], strict=True):
        what = f"Live, {assets:,} assets at a sample a second, {kind}, against Quix Streams"
        remark = f"; {median(worker.seconds_behind):.1f} s behind at the end of a round"
        yield _row(what, seconds, yardstick, 2, remark)


def changelog(rig: Rig, sizes: Sizes) -> Iterator[Row]:
    """Machines that send once for each checkpoint, as those that send every 10 s do, but 40 times as fast."""
    assets, samples = sizes.assets // 10, round(9 * sizes.paced_seconds)
    flags = "--checkpoint-interval", _SHORT_CHECKPOINT_SECONDS
    for kind, model in _models(rig).items():
        with rig.drives(0) as topics, rig.worker(topics, fleet_keys(model, 1), *flags) as worker:
            (gateway := Gateway(topics.connection, assets)).begin(_SETTLING_SAMPLES)
            cpu_when_done([worker], assets)
            time.sleep(4 * _SHORT_CHECKPOINT_SECONDS)
            saved, sent = worker.metric("checkpoint_bytes_total"), gateway.bytes_sent
            gateway.send(samples * assets, rate=assets / _SHORT_CHECKPOINT_SECONDS)
            ratio = (worker.metric("checkpoint_bytes_total") - saved) / (gateway.bytes_sent - sent)
        what = f"Changelog bytes against input, a sample for each checkpoint, {kind}"
        yield Row(what, [ratio], at_most=5, note="both uncompressed")


def _models(rig: Rig) -> dict[str, Path]:
    return {"state-space": MODEL, "learned": learned_model(rig.folder)}


def _settled(stack: ExitStack, rig: Rig, assets: int, *models: Path) -> list[_Contender]:
    """Quix Streams, and a worker for each model."""
    contenders = []
    for model in (None, *models):
        topics = stack.enter_context(rig.drives(0))
        process = rig.worker(topics, fleet_keys(model)) if model else rig.quix(topics, FIELD)
        contenders.append(_Contender(Gateway(topics.connection, assets), stack.enter_context(process), []))
        if model:
            contenders[-1].gateway.begin(_SETTLING_SAMPLES)
        contenders[-1].cpu_per_message(2 * assets)
    return contenders


def _row(what: str, own: Sequence[float], other: Sequence[float], at_most: float, remark: str = "") -> Row:
    note = f"{1e6 * median(own):.1f} µs against {1e6 * median(other):.1f} µs{remark}"
    return Row(what, ratios(own, other), at_most=at_most, note=note)
