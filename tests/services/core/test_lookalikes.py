from runpy import run_path

import numpy as np
import pytest

from modewatch.core.lookalikes import LAG, Rows, Sightings, group_unknowns
from tests.support.outside import reference

LEVELS = {"idle": [30, 1.5], "loaded": [100, 7.5], "weak": [72, 7.3], "blocked": [48, 6.0]}
NOISE = np.array([1.0, 0.1])
STAY = 20


def rows_of(script, gain, rng, start=0):
    names = np.repeat(script, STAY)
    values = (
        np.array([LEVELS[name] for name in names]).reshape(-1, 2) * gain
        + rng.normal(size=(len(names), 2)) * NOISE
    )
    earlier = np.vstack([np.full((LAG, 2), np.nan), values])[: len(values)]
    return Rows(start + np.arange(len(names), dtype=float), (names == "loaded").astype(int), values, earlier)


def fleet_with(*unknowns):
    """Each script is one asset's stretch of `unknown`, from the time 10,000 on."""
    rng, fleet = np.random.default_rng(0), []
    for number, script in enumerate([*unknowns, [], [], []]):
        gain = 1 + 0.02 * rng.normal()
        known = rows_of(["idle", "loaded"] * 20, gain, rng)
        fleet.append(Sightings(f"m{number}", 1.0, known, rows_of(np.array(script, str), gain, rng, 10_000)))
    return fleet


def test_two_faults_make_two_groups_without_the_healthy_running_between():
    weak, blocked = ["weak", "idle"] * 5, ["blocked", "loaded"] * 3
    first, second = group_unknowns(fleet_with(weak, weak, blocked, weak + blocked))
    assert (first.assets, second.assets) == (["m0", "m1", "m3"], ["m2", "m3"])
    assert (first.near, first.outputs) == (1, [0])
    assert first.levels == pytest.approx(LEVELS["weak"], rel=0.05)
    assert first.seconds == pytest.approx(15 * STAY, rel=0.11)
    for episode in first.episodes:
        assert (episode.start - 10_000) % (2 * STAY) == 0
        assert episode.samples <= STAY + LAG
    assert len({episode.asset for episode in first.examples()}) == 3


def test_unknown_that_looks_like_healthy_running_makes_no_group():
    assert group_unknowns(fleet_with(["idle", "loaded"] * 5)) == []


def test_missing_and_wild_readings_do_not_stop_it():
    fleet = fleet_with(["weak"] * 3, ["weak"])
    fleet[0].unknown.values[::7, 1] = np.nan
    fleet[0].unknown.values[5, 0] = 1e300
    fleet[1].known.values[:, 1] = np.nan
    (group,) = group_unknowns(fleet)
    assert group.assets == ["m0", "m1"]


def test_without_a_known_sample_there_is_nothing_to_set_it_against():
    (asset, *_) = fleet_with(["weak"])
    assert group_unknowns([asset._replace(known=Rows(*(part[:0] for part in asset.known)))]) == []


def test_both_faults_of_the_reference_compressors_make_one_group_each():
    """All running during each fault is given as `unknown`, as by an observer that never leaves it."""
    machine, fleet, truths = run_path(reference("scenarios", "compressors.py"))["machine"], [], {}
    for number in range(1, 13):
        faults = [("inlet_stuck", 2.2, 2.7), ("no_blowdown", 3.2, 3.7)] * (number <= 8)
        made = machine(number, 1_783_296_000, 5, seed=7, faults=faults)
        values, rows = made[:, 1:5].to_numpy(), np.arange(made.height)
        modes = made["status"].replace_strict({"off": 0, "unloaded": 1, "loaded": 2}).to_numpy()
        faulty = np.zeros(made.height, bool)
        for _, first, last in faults:
            faulty[round(first * 8640) : round(last * 8640)] = True
        kinds = (rows[~faulty][LAG::22], rows[faulty & (modes > 0)])
        known, unknown = (Rows(at * 1.0, modes[at], values[at], values[at - LAG]) for at in kinds)
        fleet.append(Sightings(str(number), 1.0, known, unknown))
        truths[str(number)] = made["truth"].to_numpy()
    for group, fault in zip(group_unknowns(fleet), ["inlet_stuck", "no_blowdown"], strict=True):
        labels = np.concatenate([truths[e.asset][int(e.start) : int(e.end)] for e in group.episodes])
        assert len(group.assets) == 8
        assert np.mean(labels == fault) > 0.99
        assert len(labels) > 0.85 * sum(np.sum(truth == fault) for truth in truths.values())
