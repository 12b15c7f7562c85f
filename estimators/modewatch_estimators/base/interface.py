"""The one interface of all estimators: a block of samples in, findings and estimates out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, NamedTuple

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.base.findings import Finding
from modewatch_estimators.base.memory import Arrays, Buffer, Layout
from modewatch_estimators.base.state import (
    NewerSnapshotError,
    State,
    StoredState,
    decode_state,
    fill,
    selected,
    state_in,
    table_of,
)
from modewatch_schemas.errors import InputError
from modewatch_schemas.estimate import Interval
from modewatch_schemas.fields import Section
from modewatch_schemas.model import Model

Report = Literal["mode_change", "unknown", "sensor_fault", "out_of_bounds", "drift", "calibration"]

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
    expected: Floats
    """The outputs as the model predicted them. It has no columns unless the estimator gives them."""


class Calibrated(NamedTuple):
    """One thing that was measured of an asset, such as its "level" or "noise", in the channel's units."""

    quantity: str
    value: float
    channel: str | None = None
    mode: str | None = None


class Calibration(NamedTuple):
    entries: Sequence[Calibrated] = ()
    oddness: float | None = None
    """How far the asset lies from the machines that the model knows. Larger is odder."""


class Estimator(ABC, Generic[Arrays]):
    """A method prepared for one model. It is shared by all assets, and holds nothing of any of them.

    A subclass sets `layout` in its `__init__`, and implements `reset` and `advance`. All that it knows of an
    asset lies in the arrays of that layout, which is what lets a stream be cut, saved and resumed anywhere.
    """

    name: ClassVar[str]
    """What events and the fleet file call it."""
    settings_type: ClassVar[type[Section]] = Section
    """The keys that it takes under `settings`."""
    interval: ClassVar[Interval] = "none"
    """What `lo` and `hi` mean."""
    needs_mode: ClassVar[bool] = False
    """Whether windows must give the mode of each sample."""
    proves_modes: ClassVar[bool] = False
    """Whether it fills `Estimates.possible`."""
    honours_plant_keys: ClassVar[bool] = False
    """Whether it allows for `StateSpaceModel.plant_keys`. If not, a model that has one is refused."""
    predicts_outputs: ClassVar[bool] = False
    """Whether it fills `Estimates.expected`, which starts as NaN."""
    reports: frozenset[Report] = frozenset({"mode_change"})
    """What it can find. A rule that needs anything else draws a warning."""
    tuning: ClassVar[tuple[str, ...]] = ()
    """The settings that leave the meaning of its arrays alone, so that changing them restarts no observer."""
    calibration: tuple[str, ...] = ()
    """The arrays that are slow to learn, and so outlast a long gap. The others are its tracking state."""
    state_version: int = 1
    """Raise it, and extend `migrate`, when an array changes its name, shape or meaning."""

    warnings: tuple[str, ...] = ()
    """What a user must know before relying on it for this model. They are logged at load."""

    layout: Layout[Arrays]

    def __init__(self, model: Model, settings: Any) -> None:
        """Do all work that depends on the model alone, or raise an AssumptionError."""
        self.model = model
        self.settings = settings

    @classmethod
    def variant(cls, settings: Any) -> "type[Estimator[Any]]":
        """The class that these settings ask for."""
        return cls

    @abstractmethod
    def reset(self, memory: Arrays, *, use_initial: bool) -> None:
        """Prepare zeroed memory. The model's `initial` holds only if `use_initial`."""

    @abstractmethod
    def advance(self, memory: Arrays, block: Block, estimates: Estimates) -> list[Finding]:
        """Take the block, fill every cell of `estimates`, and return the findings in order."""

    def resume(self, memory: Arrays) -> None:
        """Follows `reset` after a long gap, with the calibration back in place. Samples count from 0."""

    def adopt(self, other: "Estimator[Any]", calibration: State) -> State | None:
        """What still applies of an asset's calibration under another model, as this one's arrays."""
        return None

    def describe_calibration(self, memory: Arrays) -> Calibration:
        """What it has measured of the asset, for a person to read."""
        return Calibration()

    def migrate(self, version: int, state: State) -> State:
        """Turn an earlier version's arrays into today's. Those left out get what `reset` gives."""
        return state

    def start(self, *, use_initial: bool = True, calibration: State | None = None) -> "Observer":
        observer = Observer(self, self.layout.allocate(), 0)
        self.reset(observer.memory, use_initial=use_initial)
        if calibration:
            fill(observer.state(), calibration)
            self.resume(observer.memory)
        return observer

    def restore(self, snapshot: bytes | StoredState) -> "Observer":
        """Continue from what `Observer.snapshot` returned, in this release or an earlier one."""
        stored = snapshot if isinstance(snapshot, StoredState) else decode_state(snapshot)
        if stored.estimator != self.name:
            raise InputError(f"the snapshot does not belong to {self.name}")
        if stored.version > self.state_version:
            raise NewerSnapshotError(
                f"the snapshot has version {stored.version} of the state of {self.name}, and this release "
                f"reads up to {self.state_version}; upgrade modewatch"
            )
        is_current = stored.version == self.state_version
        if is_current and stored.table == self.table and len(stored.data) == self.layout.size:
            return Observer(self, np.frombuffer(stored.data, np.uint8).copy(), stored.samples)
        observer, state = self.start(use_initial=False), stored.arrays()
        fill(observer.state(), state if is_current else self.migrate(stored.version, state))
        observer.count = stored.samples
        return observer

    @cached_property
    def table(self) -> msgspec.Raw:
        return table_of(self.layout.fields)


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
            np.empty(y.shape if estimator.predicts_outputs else (rows, 0)),
        )
        estimates.expected.fill(np.nan)
        given = self._checked(modes, rows) if estimator.needs_mode else _NO_MODES
        findings = estimator.advance(self.memory, Block(self.count, u, y, given), estimates)
        self.count += rows
        return findings, estimates

    def state(self) -> State:
        """Views of all its arrays."""
        return state_in(self._buffer, self.estimator.layout.fields)

    def calibration(self) -> State:
        return selected(self.state(), self.estimator.calibration)

    def snapshot(self) -> bytes:
        estimator, data = self.estimator, self._buffer.tobytes()
        stored = StoredState(estimator.name, estimator.state_version, self.count, estimator.table, data)
        return msgspec.msgpack.encode(stored)

    def _checked(self, modes: Ints | None, rows: int) -> Ints:
        if modes is None or len(modes) != rows or (modes >= len(self.estimator.model.modes)).any():
            raise InputError(f"{self.estimator.name} needs the index of the mode at each sample")
        return np.ascontiguousarray(modes, np.int64)
