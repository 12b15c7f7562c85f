"""The findings of `modewatch check`. As JSON, every key is always there, and null where it does not apply."""

from typing import Literal

from msgspec import Struct

from modewatch_schemas.estimate import Interval

REPORT_FORMAT = 1

Answer = Literal["always", "never", "depends"]
WarningCode = Literal[
    "hidden_states",
    "indistinguishable",
    "slow_switch",
    "needs_moving_inputs",
    "input_not_stated",
    "state_not_determined",
    "singular_timing",
]


class AssumedInput(Struct, frozen=True, kw_only=True):
    """The input rests at `level` when steady, and steps between `low` and `high` when moving."""

    name: str
    level: float
    low: float
    high: float
    source: Literal["flag", "initial", "input_bound", "input_range", "none"]
    """Where the level came from."""


class ModeReport(Struct, frozen=True, kw_only=True):
    name: str
    observable: bool
    stable: bool | None
    hidden_states: list[str]
    state_std: dict[str, float | None]
    """The error of each state's estimate once it has settled in this mode. Null for a hidden state."""
    smallest_change: dict[str, float | None] | None = None
    """For a learned model, the smallest lasting change of each output that it notices in this mode."""


class Outlook(Struct, frozen=True, kw_only=True):
    """A switch under one assumption on the inputs."""

    evidence: float
    """The mean log-likelihood ratio per sample, of the new mode over the old."""
    delay: float | None
    """Seconds until bank is expected to name the new mode. Null for never."""
    limited_by: str
    """The mode that is ruled out last."""


class ProofTrial(Struct, frozen=True, kw_only=True):
    """How often set-membership proved a switch on a simulated machine."""

    tried: int
    proven: int


class SwitchReport(Struct, frozen=True, kw_only=True):
    previous: str
    mode: str
    jointly_observable: bool | None
    steady: Outlook | None
    moving: Outlook | None
    proof: ProofTrial | None = None
    """Null if set-membership does not apply, or the trial did not get to this switch."""

    @property
    def usual(self) -> Outlook:
        """With moving inputs, if there are any."""
        outlook = self.moving or self.steady
        assert outlook is not None
        return outlook


class PaperReport(Struct, frozen=True, kw_only=True):
    """The same estimator with `method: paper`."""

    applies: bool
    reason: str | None = None
    warnings: tuple[str, ...] = ()


class EstimatorReport(Struct, frozen=True, kw_only=True):
    name: str
    applies: bool
    reason: str | None = None
    needs_mode: bool | None = None
    interval: Interval | None = None
    paper: PaperReport | None = None


class GuaranteeReport(Struct, frozen=True, kw_only=True):
    """est-det names a new mode within `delay` while the state's length is above `state_size`."""

    delay: float
    detection_delay: float
    state_size: float | None
    """Null where the model's bounds allow no promise."""
    error_bound: float | None
    """It holds from when a mode is named until the next switch, and so not for every valid estimate."""
    input_norm: float | None
    disturbance_norm: float
    noise_norm: float | None
    """The lengths that the promise rests on. The noise's is null where it is each sensor's own bound."""
    largest_state: float | None
    """The greatest length that `state_bound` allows."""


class TimingReport(Struct, frozen=True, kw_only=True):
    """The duration at `position`, counted from 0, is singular or nearly so."""

    position: int
    better_duration: float
    amplification: float | None


class SequenceReport(Struct, frozen=True, kw_only=True):
    """Observable: the first state follows from the outputs. Determinable: the last one does."""

    modes: list[str]
    durations: list[float] | None
    observable_for_any_durations: Answer
    determinable_for_any_durations: Answer
    observable: bool | None
    determinable: bool | None
    unobservable_directions: list[list[float]] | None
    undeterminable_directions: list[list[float]] | None
    singular_timing: TimingReport | None


class Caution(Struct, frozen=True, kw_only=True):
    code: WarningCode
    modes: list[str]
    text: str


class Report(Struct, frozen=True, kw_only=True):
    format: int
    model: str
    kind: str
    sample_period: float
    states: list[str]
    inputs: list[AssumedInput]
    calibrated: list[str]
    """The keys by which assets differ. The errors and the times take it that bank has measured them."""
    modes: list[ModeReport]
    switches: list[SwitchReport]
    estimators: list[EstimatorReport]
    est_det: GuaranteeReport | None
    sequence: SequenceReport | None
    warnings: list[Caution]
