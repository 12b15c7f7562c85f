"""Guaranteed intervals and proofs from one estimator, and from another the modes that it cannot prove."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Records
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Finding, Switch
from modewatch_estimators.base.interface import Block, Estimates, Estimator
from modewatch_estimators.base.memory import Buffer, Layout
from modewatch_estimators.base.state import State
from modewatch_estimators.base.system import dwell_samples
from modewatch_estimators.bounded.set_membership.constants import PROOF_WAIT_PARTS

_FALLBACK = "fallback/"
"""Comes before the names of the fallback's arrays."""
_VERSIONS_APART = 1000
"""The version of the state is this times the prover's, plus the fallback's."""

OFFER = np.dtype(
    [
        ("named", np.int64),  # the mode of the latest finding that was passed on
        ("mode", np.int64),  # that of the fallback's latest, with its times and its confidence
        ("switched", np.float64),
        ("detected", np.int64),
        ("confidence", np.float64),
        ("due", np.int64),  # when to pass it on, or -1 once that is settled
    ]
)


class _Memory(NamedTuple):
    prover: Any
    fallback: Any
    offer: Records


class _JointLayout(Layout[_Memory]):
    def __init__(self, prover: Layout[Any], fallback: Layout[Any]) -> None:
        self._parts: tuple[Layout[Any], ...] = (
            prover,
            fallback,
            Layout(lambda offer: offer, offer=(OFFER, (1,))),
        )
        prefixed = zip(("", _FALLBACK, ""), self._parts, strict=True)
        self.fields = [
            each._replace(name=prefix + each.name) for prefix, part in prefixed for each in part.fields
        ]
        self.size = sum(part.size for part in self._parts)

    def view(self, buffer: Buffer) -> _Memory:
        pieces = np.split(buffer, np.cumsum([part.size for part in self._parts[:-1]]))
        return _Memory(*(part.view(piece) for part, piece in zip(self._parts, pieces, strict=True)))


class WithFallback(Estimator[_Memory]):
    """The prover's intervals and possible modes are passed on untouched, and so is its `unknown`.

    A mode that the fallback names becomes an event after a short wait, with `guaranteed` false, unless a
    proof has come first or the prover has ruled it out.
    """

    interval = "guaranteed"
    proves_modes = True

    def __init__(self, prover: Estimator[Any], fallback: Estimator[Any]) -> None:
        super().__init__(prover.model, prover.settings)
        self._prover, self._fallback = prover, fallback
        self._wait = dwell_samples(self.model) // PROOF_WAIT_PARTS
        self.layout = _JointLayout(prover.layout, fallback.layout)
        self.reports = prover.reports
        self.calibration = tuple(_FALLBACK + name for name in fallback.calibration)
        self.state_version = _VERSIONS_APART * prover.state_version + fallback.state_version

    def reset(self, memory: _Memory, *, use_initial: bool) -> None:
        self._prover.reset(memory.prover, use_initial=use_initial)
        self._fallback.reset(memory.fallback, use_initial=use_initial)
        memory.offer["named"], memory.offer["mode"], memory.offer["due"] = UNDECIDED, UNDECIDED, -1

    def resume(self, memory: _Memory) -> None:
        self._fallback.resume(memory.fallback)

    def migrate(self, version: int, state: State) -> State:
        provers_version, fallbacks_version = divmod(version, _VERSIONS_APART)
        theirs = {name.removeprefix(_FALLBACK): state[name] for name in state if name.startswith(_FALLBACK)}
        ours = {name: array for name, array in state.items() if not name.startswith(_FALLBACK)}
        if provers_version < self._prover.state_version:
            ours = self._prover.migrate(provers_version, ours)
        if fallbacks_version < self._fallback.state_version:
            theirs = self._fallback.migrate(fallbacks_version, theirs)
        return ours | {_FALLBACK + name: array for name, array in theirs.items()}

    def advance(self, memory: _Memory, block: Block, estimates: Estimates) -> list[Finding]:
        findings = self._prover.advance(memory.prover, block, estimates)
        proofs = {each.index: each for each in findings if isinstance(each, Switch)}
        findings = [each for each in findings if not isinstance(each, Switch)]
        unused = Estimates._make(map(np.empty_like, estimates))._replace(
            possible=np.empty((len(block.y), 0), np.bool_),
            expected=np.full((len(block.y), block.y.shape[1] * self._fallback.predicts_outputs), np.nan),
        )
        offers = self._fallback.advance(memory.fallback, block, unused)
        offered = {each.index: each for each in offers if isinstance(each, Switch)}
        offer = memory.offer[0]
        for row, (believed, possible) in enumerate(
            zip(estimates.mode.tolist(), estimates.possible, strict=True)
        ):
            index = block.first + row
            if index in offered:
                self._note(offer, offered[index])
            switch = proofs.get(index) or (None if believed == UNKNOWN else _offered(offer, index, possible))
            if switch and switch.mode != offer["named"]:
                findings.append(switch)
                _take_up(offer, switch)
            if believed != UNKNOWN and offer["named"] >= 0 and possible[offer["named"]]:
                estimates.mode[row] = offer["named"]
        return sorted(findings, key=lambda finding: finding.index)

    def _note(self, offer: Records, switch: Switch) -> None:
        offer["mode"], offer["switched"], offer["detected"] = switch.mode, switch.switched, switch.detected
        offer["confidence"] = np.nan if switch.confidence is None else switch.confidence
        offer["due"] = switch.index + self._wait if switch.mode >= 0 else -1


def _offered(offer: Records, index: int, possible: Flags) -> Switch | None:
    """What to name at a sample where the prover names nothing."""
    mode, is_proven = int(offer["mode"]), bool(possible.sum() == 1)
    # A return to the mode that the prover last named is no news to it, though it proves it.
    is_return = is_proven and offer["named"] >= 0 and not possible[offer["named"]]
    if is_return and (offer["due"] < 0 or not possible[mode]):
        return Switch(index, int(possible.argmax()), float(index), index, guaranteed=True)
    if not (is_return or 0 <= offer["due"] <= index):
        return None
    offer["due"], confidence = -1, float(offer["confidence"])
    if not possible[mode]:
        return None
    switch = Switch(index, mode, float(offer["switched"]), int(offer["detected"]), guaranteed=is_proven)
    return switch if np.isnan(confidence) else replace(switch, confidence=confidence)


def _take_up(offer: Records, switch: Switch) -> None:
    offer["named"] = switch.mode
    if switch.mode == UNKNOWN and offer["mode"] >= 0:
        # The fallback may sit through a contradiction. Its mode is then news again when that is over.
        offer["due"], offer["switched"], offer["detected"] = switch.index, switch.index, switch.index
