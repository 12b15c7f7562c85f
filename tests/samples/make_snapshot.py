"""Write the stored snapshots: `python -m tests.samples.make_snapshot [NAME...]`.

Once a release has written a format, its samples are never written again. If one no longer opens, teach the
new code to read it, and add a sample of the new format beside it.
"""

import gzip
import sys
from pathlib import Path

import msgspec

from modewatch import Monitor, Watch, load_model, simulate
from modewatch.core.monitor.snapshot import SNAPSHOT_FORMAT
from modewatch.simulation.conditions import Conditions
from modewatch_estimators.base.registry import ESTIMATOR_NAMES
from modewatch_schemas.convert import convert
from modewatch_schemas.fleet import Timing
from modewatch_schemas.model import parse_model
from modewatch_schemas.rules import Rule
from modewatch_schemas.window import encode_window
from tests.support.models import as_data, machine
from tests.support.published_systems import MODELS, PAPER

NAMES = (*ESTIMATOR_NAMES, "learned-bank")
VARIANTS = {
    **{f"{name}-paper": (name, model, PAPER) for name, model in MODELS.items()},
    "learned-ensemble": ("bank", lambda: load_model(Path(__file__).with_name("learned-model-2.yaml")), None),
    "set-membership-fallback": ("set-membership", lambda: machine("fan"), {"fallback": "bank"}),
}
"""Settings that give an estimator another state, from format 2 on."""

LEARNED = {
    "format": 1,
    "kind": "autoregressive",
    "name": "learned",
    "sample_period": 1,
    "outputs": ["power"],
    "modes": {
        name: {"offset": [offset], "output_lags": [[[0.5]]], "covariance": [[0.01]]}
        for name, offset in (("idle", 1), ("working", 3))
    },
}


def watch_of(sample):
    return Watch(
        parse_model(sample["model"]),
        sample["estimator"],
        settings=sample.get("settings"),
        timing=convert(sample["timing"], Timing),
        rules=convert(sample["rules"], list[Rule]),
        labels={"site": "north"},
    )


def windows_of(watch, noise="gaussian"):
    conditions = Conditions(noise=noise)
    simulation = simulate(watch.model, 6000, seed=1, start=1767225600.0, conditions=conditions)
    return list(simulation.windows("asset-1", 100, with_modes=watch.estimator.needs_mode))


def make_sample(name):
    """A monitor in mid-stream: alarms up, a delay running, switches counted, and a window waiting."""
    estimator, described, settings = VARIANTS.get(name, (name, lambda: machine("fan"), None))
    model = LEARNED if name == "learned-bank" else as_data(described())
    sample = {
        "model": model,
        "estimator": estimator.removeprefix("learned-"),
        "settings": settings,
        "timing": {"reorder": 300 * model["sample_period"]},
        "rules": [
            {"when": "in_mode", "mode": [*model["modes"], "unknown"], "advice": "Nothing to do."},
            {"when": "in_mode", "mode": list(model["modes"]), "name": "pending", "on_delay": 1e6},
            {"when": "too_many_switches", "more_than": 1, "within": 1e6},
        ],
    }
    watch = watch_of(sample)
    sample["noise"] = "uniform" if estimator == "set-membership" else "gaussian"
    windows = windows_of(watch, sample["noise"])
    monitor = Monitor(watch, "asset-1")
    for window in *windows[:40], windows[41]:
        monitor.process(window)
    sample |= {"snapshot": monitor.snapshot(), "mode": monitor.mode, "alarms": monitor.active_alarms()}
    if name == "bank":
        rest = [windows[40], *windows[42:]]
        sample["rest"] = [encode_window(window, "float32") for window in rest]
        sample["then"] = [event.mode for window in rest for event in monitor.process(window).events]
    return sample


if __name__ == "__main__":
    for wanted in sys.argv[1:] or (*NAMES, *VARIANTS):
        path = Path(__file__).with_name(f"snapshot-{SNAPSHOT_FORMAT}-{wanted}.msgpack.gz")
        path.write_bytes(gzip.compress(msgspec.msgpack.encode(make_sample(wanted)), mtime=0))
