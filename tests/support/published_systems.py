"""For each paper, a model within its assumptions."""

from tests.support.bounded_systems import bounded_model, without_jumps
from tests.support.hidden_systems import hidden_system
from tests.support.models import changed
from tests.support.random_systems import measured_model, random_model

PAPER = {"method": "paper"}
MODELS = {
    "est-det": lambda: random_model(0, 2, 2, 1, 3, "continuous", bounded=True),
    "super-twisting": lambda: changed(random_model(1, 3, 2, 2, 3, "continuous"), state_bound=[40] * 3),
    "algebraic": lambda: measured_model(1, 3),
    "hybrid": lambda: hidden_system(1),
    "zonotope": lambda: without_jumps(bounded_model(0, 2, 2, 1, 3, "discrete")),
}
