"""`method: paper` and set-membership's fallback, through a real broker and a real worker."""

import json

import numpy as np

from modewatch import simulate
from modewatch.simulation.conditions import Conditions
from tests.services.online.worker.test_like_replay import assert_like_replay, feed_and_kill, replay
from tests.support.models import as_data, changed, machine
from tests.support.published_systems import MODELS, PAPER
from tests.support.workers import write_fleet


def test_they_survive_sigkill_and_give_what_replay_gives(connection, tmp_path):
    kinds = {name: (model(), PAPER) for name, model in MODELS.items()}
    kinds["set-membership"] = machine("kiln"), {"fallback": "bank"}
    expected, recordings, groups = {}, {}, []
    for name, (model, settings) in kinds.items():
        path, recordings[name] = tmp_path / f"{name}.json", tmp_path / f"{name}-recording.csv"
        path.write_text(json.dumps(as_data(changed(model, estimators={name: settings}))))
        run = simulate(model, 4000, conditions=Conditions(noise="uniform", dwell=(600, 800)))
        rows = zip(np.c_[run.times, run.stretch.u, run.stretch.y].tolist(), run.modes, strict=True)
        lines = [["time", *run.channels, "mode"], *([*map(repr, row), mode] for row, mode in rows)]
        recordings[name].write_text("\n".join(map(",".join, lines)))
        flags = "--estimator", name, "--mode-column", "mode"
        expected[name] = replay(path, recordings[name], name, tmp_path, *flags)
        interval = 130 * model.sample_period
        groups.append({"assets": name, "model": path, "estimator": name, "estimate_interval": interval})
    feed_and_kill(connection, write_fleet(tmp_path, *groups), recordings, 70)
    assert_like_replay(connection, expected)
