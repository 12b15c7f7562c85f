"""What the monitor adds to its estimator: CPU for a window of 100 samples, and memory for an asset."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

from benchmarks.measure import Row, ratios, take_turns
from modewatch import Monitor, Watch, Window, load_model, simulate
from modewatch.simulation.machines import machine_path
from modewatch.simulation.simulator import Stretch
from modewatch_schemas.rules import Limit, Transition

_SAMPLES = 100


def run(quick: bool) -> Iterator[Row]:
    model = load_model(machine_path("fan"))
    simulation = simulate(model, 5_000 if quick else 100_000, seed=1, start=1767225600.0)
    windows = list(simulation.windows("fan", _SAMPLES))
    plain = Watch(model)
    limited = Watch(model, rules=[Transition(), Limit(state=model.states[0], above=1e3)])
    alone, *monitored = take_turns(
        partial(_observe, plain, simulation.stretch),
        *(partial(_monitor, watch, "fan", windows) for watch in (plain, limited)),
        rounds=2 if quick else 15,
    )
    for rules, times in zip(("the default rules", "a limit rule too"), monitored, strict=True):
        note = f"{min(times) / len(windows) * 1e6:.0f} µs a window at best"
        yield Row(f"Monitor with {rules}, against bank alone", ratios(times, alone), note=note)

    assets = 100 if quick else 10_000
    tracemalloc.start()
    monitors = [_monitor(plain, f"fan-{number}", windows[:3]) for number in range(assets)]
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    note = f"its snapshot has {len(monitors[0].snapshot()):,} bytes"
    yield Row(f"Memory of each of {assets:,} monitors", [size / assets / 1000], "kB", at_most=32, note=note)


def _observe(watch: Watch, stretch: Stretch) -> None:
    observer = watch.estimator.start()
    for first in range(0, len(stretch.y), _SAMPLES):
        observer.process(stretch.u[first : first + _SAMPLES], stretch.y[first : first + _SAMPLES])


def _monitor(watch: Watch, asset: str, windows: list[Window]) -> Monitor:
    monitor = Monitor(watch, asset)
    for window in windows:
        monitor.process(window)
    return monitor
