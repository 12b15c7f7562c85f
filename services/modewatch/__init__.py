"""Mode detection and state estimation for fleets of switched machinery.

The names below are the whole public Python interface. They load on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from modewatch.config.model_file import load_model
    from modewatch.core.monitor.monitor import Monitor
    from modewatch.core.monitor.watch import Watch
    from modewatch.offline.fitting.fit import fit
    from modewatch.offline.fitting.model_text import save_model
    from modewatch.offline.recordings.options import ReadOptions
    from modewatch.offline.refining.refine import refine
    from modewatch.offline.replay import replay
    from modewatch.simulation.recording import simulate
    from modewatch_schemas.errors import InputError
    from modewatch_schemas.window import Window

__all__ = [
    "InputError",
    "Monitor",
    "ReadOptions",
    "Watch",
    "Window",
    "fit",
    "load_model",
    "refine",
    "replay",
    "save_model",
    "simulate",
]

_HOMES = {
    "InputError": "modewatch_schemas.errors",
    "Monitor": "modewatch.core.monitor.monitor",
    "ReadOptions": "modewatch.offline.recordings.options",
    "Watch": "modewatch.core.monitor.watch",
    "Window": "modewatch_schemas.window",
    "fit": "modewatch.offline.fitting.fit",
    "load_model": "modewatch.config.model_file",
    "refine": "modewatch.offline.refining.refine",
    "replay": "modewatch.offline.replay",
    "save_model": "modewatch.offline.fitting.model_text",
    "simulate": "modewatch.simulation.recording",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'modewatch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
