"""The one interface of all estimators: a block of samples in, findings and estimates out."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.base.findings import Finding
from modewatch_estimators.base.memory import Arrays, Buffer, Layout
from modewatch_schemas.errors import InputError
from modewatch_schemas.estimate import Interval
from modewatch_schemas.fields import Section
from modewatch_schemas.model import Model

_NO_MODES: Ints = np.empty(0, np.int64)


class AssumptionError(InputError):
    """The model breaks an assumption of the method. The text names it, the modes, and another method."""


class Block(NamedTuple):
    """Consecutive samples, one to a row. NaN is missing, in inputs too; any other value may come."""

    first: int
    """The index of the first row, counted from the observer's start."""
    u: Floats
    y: Floats
    modes: Ints
    """For an estimator that needs the mode: its index at each sample, or UNDECIDED. Otherwise empty."""


class Estimates(NamedTuple):
    """One row per sample, each from that sample and earlier ones. NaN where nothing is known."""

    mode: Ints
    valid: Flags
    state: Floats
    lo: Floats
    hi: Floats
    possible: Flags
    """Which modes are not ruled out. It has no columns unless the estimator proves that."""


class Estimator(ABC, Generic[Arrays]):
    """A method prepared for one model. It is shared by all assets, and holds nothing of any of them."""

    name: ClassVar[str]
    settings_type: ClassVar[type[Section]]
    interval: ClassVar[Interval]
    needs_mode: ClassVar[bool] = False
    proves_modes: ClassVar[bool] = False

    layout: Layout[Arrays]

    def __init__(self, model: Model, settings: Any) -> None:
        """Do all work that depends on the model alone, or raise an AssumptionError."""
        self.model = model
        self.settings = settings

    @abstractmethod
    def reset(self, memory: Arrays, *, use_initial: bool) -> None:
        """Prepare zeroed memory. The model's `initial` holds only if `use_initial`."""

    @abstractmethod
    def advance(self, memory: Arrays, block: Block, estimates: Estimates) -> list[Finding]:
        """Take the block, fill every cell of `estimates`, and return the findings in order."""

    def start(self, *, use_initial: bool = True) -> "Observer":
        observer = Observer(self, self.layout.allocate(), 0)
        self.reset(observer.memory, use_initial=use_initial)
        return observer

    def restore(self, snapshot: bytes) -> "Observer":
        """Continue from what `Observer.snapshot` returned."""
        if snapshot[:8] != self.layout.fingerprint or len(snapshot) != 16 + self.layout.size:
            raise InputError(f"the snapshot does not belong to {self.name} on the model {self.model.name}")
        count = int.from_bytes(snapshot[8:16], "little", signed=True)
        return Observer(self, np.frombuffer(snapshot, np.uint8, offset=16).copy(), count)


class Observer:
    """An estimator at work on one asset."""

    __slots__ = ("_buffer", "count", "estimator", "memory")

    def __init__(self, estimator: Estimator[Any], buffer: Buffer, count: int) -> None:
        self.estimator = estimator
        self.memory = estimator.layout.view(buffer)
        self.count = count
        self._buffer = buffer

    def process(self, u: Floats, y: Floats, modes: Ints | None = None) -> tuple[list[Finding], Estimates]:
        """Take the next samples: a row each, with a column per input or output of the model."""
        estimator, model, rows = self.estimator, self.estimator.model, len(y)
        u, y = np.ascontiguousarray(u, np.float64), np.ascontiguousarray(y, np.float64)
        # Kernels do not check their indices, so the shapes are checked here.
        if u.shape != (rows, len(model.inputs)) or y.shape != (rows, len(model.outputs)):
            raise InputError(f"u {u.shape} and y {y.shape} do not fit the channels of the model {model.name}")
        states = len(model.states)
        estimates = Estimates(
            np.empty(rows, np.int64),
            np.empty(rows, np.bool_),
            np.empty((rows, states)),
            np.empty((rows, states)),
            np.empty((rows, states)),
            np.empty((rows, len(model.modes) if estimator.proves_modes else 0), np.bool_),
        )
        given = self._checked(modes, rows) if estimator.needs_mode else _NO_MODES
        findings = estimator.advance(self.memory, Block(self.count, u, y, given), estimates)
        self.count += rows
        return findings, estimates

    def snapshot(self) -> bytes:
        count = self.count.to_bytes(8, "little", signed=True)
        return self.estimator.layout.fingerprint + count + self._buffer.tobytes()

    def _checked(self, modes: Ints | None, rows: int) -> Ints:
        if modes is None or len(modes) != rows or (modes >= len(self.estimator.model.modes)).any():
            raise InputError(f"{self.estimator.name} needs the index of the mode at each sample")
        return np.ascontiguousarray(modes, np.int64)
