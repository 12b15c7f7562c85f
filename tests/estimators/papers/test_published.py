"""What `method: paper` must do for all five papers."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from modewatch import simulate
from modewatch.cli.main import build_app
from modewatch.offline.papers import algebraic
from modewatch.offline.papers.examples import load_example
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.papers.lookback.fit import ModeFit
from modewatch_schemas.errors import FieldError
from tests.support.bounded_systems import bounded_model
from tests.support.conformance import Case, Conformance
from tests.support.models import as_data, changed, machine
from tests.support.published_systems import MODELS, PAPER
from tests.support.random_systems import random_model, small_model, watch_simulation

INFERRING = ("est-det", "super-twisting", "algebraic")


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model, dwell = MODELS[request.param](), (600, 800) if request.param in INFERRING else None
    conditions = Conditions(dwell=dwell, noise="gaussian" if request.param == "algebraic" else "uniform")
    settings = PAPER | ({"computing_time": 0.2} if request.param == "est-det" else {})
    return Case(request.param, model, Simulator(model, 3, conditions).take(4000 if dwell else 2500), settings)


class TestConformance(Conformance):
    pass


@pytest.mark.parametrize("name", INFERRING)
def test_the_look_back_fit_has_no_part_in_it(name, monkeypatch):
    monkeypatch.delattr(ModeFit, "compare")
    monkeypatch.delattr(ModeFit, "locate")
    score, events = watch_simulation(MODELS[name](), name, 7000, settings=PAPER, noise="uniform")
    assert (score.missed, score.false) == (0, 0)
    assert {event.decided_by for event in events} == {"paper"}


@pytest.mark.parametrize("name", INFERRING)
def test_by_default_the_look_back_fit_gets_its_credit(name):
    _, events = watch_simulation(machine("fan"), name, 5000)
    assert len(events) > 2
    assert {event.decided_by for event in events} == {"look-back"}


@pytest.mark.parametrize("name", INFERRING)
def test_replay_takes_it_from_the_model_file(name, tmp_path):
    model = changed(MODELS[name](), estimators={name: PAPER})
    run = simulate(model, 4000, conditions=Conditions(noise="uniform"))
    paths = [tmp_path / file for file in ("model.json", "recording.csv", "events.jsonl")]
    paths[0].write_text(json.dumps(as_data(model)))
    table, header = np.c_[run.times, run.stretch.u, run.stretch.y], ",".join(["time", *run.channels])
    np.savetxt(paths[1], table, delimiter=",", header=header, comments="")
    arguments = ["replay", paths[0], paths[1], "--estimator", name, "--events", paths[2]]
    CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    events = [json.loads(line) for line in paths[2].read_text().splitlines()]
    assert len(events) > 2
    assert {event["decided_by"] for event in events} == {"paper"}


def turning(speed, growth=0.0):
    return {"A": [[growth, speed], [-speed, growth]], "C": [[1, 0], [0, 1]]}


@pytest.mark.parametrize(
    ("name", "model", "complaint"),
    [
        *(
            (name, lambda: random_model(0, 2, 2, 0, 2, "discrete"), "continuous time, and random is discrete")
            for name in (*INFERRING, "hybrid")
        ),
        ("zonotope", lambda: machine("fan"), "discrete time, and fan is continuous"),
        (
            "zonotope",
            lambda: bounded_model(1, 2, 2, 1, 3, "discrete"),
            "does not jump, and it does on leaving",
        ),
        ("est-det", lambda: small_model(turning(1), turning(2)), r"bounded noise \(Assumption 1\)"),
        ("algebraic", lambda: machine("fan"), "autonomous system .* fan has inputs"),
        ("algebraic", lambda: load_example(algebraic.MODEL_PATH), "whole state is measured.* 1, 2, 3"),
        (
            "algebraic",
            lambda: small_model(turning(1), turning(2), turning(1) | {"A": [[-1, 1], [-1, 0]]}),
            "full rank .* m0 with m2;",
        ),
    ],
)
def test_a_model_outside_the_paper_is_refused_by_name(name, model, complaint):
    with pytest.raises(
        AssumptionError, match=f"^{name} with method: paper assumes .*{complaint}.*leave out method$"
    ):
        create_estimator(model(), name, PAPER)


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("est-det", {"computing_time": 0.01}),
        ("super-twisting", {"settling_time": 0.01}),
        ("algebraic", {"integrations": 1}),
        ("hybrid", {"contraction": 0.5}),
    ],
)
def test_a_setting_of_the_paper_needs_its_method(name, setting):
    with pytest.raises(FieldError, match=f"{next(iter(setting))}: needs method: paper"):
        create_estimator(machine("fan"), name, setting)


@pytest.mark.parametrize(
    ("name", "setting"), [("super-twisting", {"averaging_window": 0.5}), ("algebraic", {"instant": "fitted"})]
)
def test_a_setting_of_the_look_back_fit_draws_a_warning(name, setting):
    (warning,) = create_estimator(MODELS[name](), name, PAPER | setting).warnings
    assert f"has no use for {next(iter(setting))}" in warning


@pytest.mark.parametrize("name", INFERRING)
def test_a_model_of_one_mode_has_its_state_estimated(name):
    noise = {"process_bound": [1e-4] * 2, "sensor_bound": [1e-4] * 2}
    model = changed(small_model(turning(1), initial={"state": [1, 1]}), noise=noise)
    data = Simulator(model, 0, Conditions(noise="uniform")).take(1000)
    findings, estimates = create_estimator(model, name, PAPER).start().process(data.u, data.y)
    assert [switch.mode for switch in findings] == [0]
    assert estimates.valid[300:].all()
    assert np.abs(estimates.state - data.x)[300:].max() < 1e-3
