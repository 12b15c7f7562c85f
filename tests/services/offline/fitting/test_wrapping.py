import numpy as np
import pytest

from modewatch.offline.fitting.channels import worth_keeping
from modewatch.offline.fitting.wrapping import wraps_at

RANDOM = np.random.default_rng(0)
WALK = np.cumsum(RANDOM.normal(0, 1.5, 3000))
WALK -= np.median(WALK)
ON = np.arange(3000) // 100 % 2


@pytest.mark.parametrize(
    ("name", "values", "turn"),
    [
        ("x", WALK % 360, 360),
        ("x", WALK % 360 - 180, 360),
        ("x", np.radians(WALK) % (2 * np.pi), 2 * np.pi),
        ("x", np.arange(3000) * 37.0 % 4096, 4096),
        ("Wind Direction", RANDOM.normal(0, 20, 3000) % 360, 360),
        ("heading", WALK + 180, None),
        ("power", ON * RANDOM.normal(355, 1, 3000), None),
        ("power", ON * 350 + RANDOM.uniform(0, 8, 3000), None),
        ("power", ON * (358 - np.abs(WALK) / 2), None),
        ("supply", ON * 24.0, None),
        ("noise", RANDOM.uniform(0, 360, 3000), None),
        ("x", RANDOM.normal(0, 8, 3000) % 360, 360),
        ("x", np.round(RANDOM.normal(0, 8, 3000)) % 360, 360),
        ("x", (358 + 4 * np.sin(np.arange(3000) / 40) + RANDOM.normal(0, 0.3, 3000)) % 360, 360),
        ("phase_current", np.where(ON, RANDOM.normal(350, 2, 3000), RANDOM.normal(5, 1, 3000)), None),
        ("power", np.abs(ON * 360 - np.abs(RANDOM.normal(0, 2, 3000))), None),
    ],
)
def test_only_what_goes_round_a_circle_wraps(name, values, turn):
    assert wraps_at(name, values) == turn


def test_noise_and_set_points_that_span_a_turn_by_chance_are_no_angle():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=3000)
    assert wraps_at("vibration", 3.1 * noise / np.abs(noise).max() - 1e-3) is None
    assert wraps_at("vibration", np.interp(noise, [noise.min(), noise.max()], [-3.1, 3.1])) is None
    assert wraps_at("pressure", np.repeat(rng.uniform(0, 355, 300), 10) + 0.1 * np.abs(noise)) is None


def test_fit_leaves_an_angle_out_unless_it_is_named():
    values = np.c_[WALK, WALK % 360]
    kept, notes = worth_keeping(values, ["a", "b"], [])
    assert (kept.tolist(), "'b' is left out: it wraps round every 360" in notes[0]) == ([True, False], True)
    assert worth_keeping(values, ["a", "b"], ["b"])[0].all()
