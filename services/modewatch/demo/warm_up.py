"""Have every kernel ready before the demo's clock starts, and say so if one must be compiled."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from numba.core import event

from modewatch.config.fleet_file import LoadedFleet, load_fleet
from modewatch.core.monitor.monitor import Monitor
from modewatch.demo.machines import STEP_SECONDS, SimulatedFleet
from modewatch.demo.screen import Screen
from modewatch.simulation.machines import FLEET

_COMPILING = "First run: compiling the estimator for this processor. That takes about a minute, once."


class _OnCompile(event.Listener):  # type: ignore[misc]
    """numba tells of a compilation, and not of a kernel that it finds in its cache."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def on_start(self, _: object) -> None:
        self._action()

    def on_end(self, _: object) -> None:
        pass


def warm_up(screen: Screen) -> LoadedFleet:
    """The work is in a thread, as the compiler would swallow a Ctrl-C."""
    compiling = threading.Event()
    with event.install_listener("numba:compile", _OnCompile(compiling.set)), ThreadPoolExecutor(1) as pool:
        work = pool.submit(_rehearse)
        try:
            while not (compiling.wait(0.05) or work.done()):
                pass
            if compiling.is_set():
                with screen.waiting(_COMPILING):
                    wait([work])
        except KeyboardInterrupt:
            os._exit(0)
        return work.result()


def _rehearse() -> LoadedFleet:
    fleet = load_fleet(FLEET)
    for _, takes in SimulatedFleet(seed=0).steps(0.0, STEP_SECONDS):
        for take in takes:
            if take.window and (watch := fleet.watch_for(take.role.asset)):
                Monitor(watch, take.role.asset).process(take.window)
    return fleet
