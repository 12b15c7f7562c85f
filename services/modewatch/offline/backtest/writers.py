"""Events and alarms as JSON Lines, and the columns of the estimates."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import msgspec

from modewatch.offline.backtest.run import Step


class JsonLines:
    """Writes a line for each event, or for each alarm."""

    def __init__(self, write: Callable[[bytes], object], messages: Literal["events", "alarms"]) -> None:
        self._write, self._messages, self._encoder = write, messages, msgspec.json.Encoder()

    def take(self, step: Step) -> None:
        if messages := getattr(step, self._messages):
            self._write(self._encoder.encode_lines(messages))

    def finish(self) -> None:
        pass


class EstimateTable(NamedTuple):
    """The columns of the estimates, which are the same for all the assets of a replay."""

    states: list[str]
    has_bands: bool
    has_assets: bool

    def columns(self) -> list[str]:
        """A name that is taken already, as by a state called `time`, gains an underscore."""
        ends = [f"{state}_{end}" for state in self.states for end in ("lo", "hi") if self.has_bands]
        names: list[str] = []
        for name in [*["asset"] * self.has_assets, "time", "mode", *self.states, *ends]:
            while name in names:
                name += "_"
            names.append(name)
        return names
