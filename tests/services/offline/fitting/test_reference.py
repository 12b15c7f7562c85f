"""Real machines and the reference scenarios: fitted on one part, and scored on another by their own scorer.

`pytest -rP` shows the figures.
"""

import runpy
import time
from functools import cache

import msgspec
import numpy as np
import polars as pl
import pytest

import modewatch
from tests.support.learning import fit_tables, matched_accuracy
from tests.support.outside import reference


def script(name):
    return runpy.run_path(str(reference("scenarios", name)))


@cache
def scenario(machine, seed):
    """The inputs' names, and a clean run with its true modes."""
    plant = script("plants.py")["PLANTS"][machine]()
    model, times, u, y, modes, _ = script("simulate.py")["simulate"](*plant, "clean", seed)
    channels = dict(zip([*model["inputs"], *model["outputs"]], np.c_[u, y].T, strict=True))
    return model["inputs"], pl.DataFrame({"time": times, **channels, "mode": modes})


def replayed(model, recording):
    return modewatch.replay(model, recording), pl.read_csv(recording, columns=["time", "mode"])


def scored(model, recording, early=0):
    result, truth = replayed(model, recording)
    score = script("score.py")["score"](
        truth["time"], truth["mode"], msgspec.to_builtins(result.events), early
    )
    print(score)
    return score


@pytest.mark.parametrize(
    ("machine", "early", "accuracy", "found", "false", "delay"),
    [("heat_pump", 2, 0.989, 2500, 35, 1), ("bearing", 32, 0.955, 59, 1, 80), ("pump", 60, 0.93, 16, 1, 40)],
)
def test_a_real_machine(machine, early, accuracy, found, false, delay):
    start = time.process_time()
    result = modewatch.fit(reference("recordings", machine, "train.csv"), label="mode")
    print(result, f"\nfitted in {time.process_time() - start:.0f} CPU seconds")
    score = scored(result.model, reference("recordings", machine, "test.csv"), early)
    assert score["accuracy"] >= accuracy
    assert score["found"] >= found
    assert score["median_delay"] <= delay
    assert score["false"] <= false


@pytest.mark.parametrize("machine", ["drive", "shaft", "oven", "conveyor"])
def test_a_scenario_on_another_seed(machine, tmp_path):
    inputs, table = scenario(machine, 11)
    scenario(machine, 12)[1].write_csv(tmp_path / "test.csv")
    score = scored(fit_tables(table, label="mode", inputs=inputs).model, tmp_path / "test.csv")
    assert score["found"] >= 57
    assert score["false"] <= 2


def assert_discovered(model, recording):
    result, truth = replayed(model, recording)
    reported = result.estimates["mode"].replace_strict(list(model.modes), range(len(model.modes)), default=-1)
    accuracy = matched_accuracy(reported.to_numpy(), truth["mode"].to_numpy())
    print(f"{len(model.modes)} modes, accuracy {accuracy:.1%}")
    assert len(model.modes) == 3
    assert accuracy >= 0.9


def test_the_heat_pump_without_labels():
    train, test = (reference("recordings", "heat_pump", name) for name in ("train.csv", "test.csv"))
    assert_discovered(modewatch.fit(train, modes="auto").model, test)


def test_the_drive_without_labels(tmp_path):
    inputs, table = scenario("drive", 11)
    scenario("drive", 12)[1].write_csv(tmp_path / "test.csv")
    assert_discovered(fit_tables(table, modes="auto", inputs=inputs).model, tmp_path / "test.csv")


@pytest.mark.parametrize(
    ("machine", "healthy", "noticed"), [("bearing", "inner_007", 0.8), ("pump", "open", 0.5)]
)
def test_a_real_machine_from_one_mode_alone(machine, healthy, noticed):
    train = pl.read_csv(reference("recordings", machine, "train.csv"), infer_schema_length=None)
    model = fit_tables(train.filter(pl.col("mode") == healthy).drop("mode"), modes=1).model

    result, truth = replayed(model, reference("recordings", machine, "test.csv"))
    rows = result.estimates["time"].search_sorted(truth["time"] - model.sample_period / 2)
    unknown = (result.estimates["mode"].gather(rows) == "unknown").fill_null(False).to_numpy()
    same = (truth["mode"] == healthy).to_numpy()
    print(f"unknown: {unknown[same].mean():.0%} of {healthy}, {unknown[~same].mean():.0%} of the rest")
    assert unknown[~same].mean() > noticed
    assert unknown[same].mean() < 0.2
