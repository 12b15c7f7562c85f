"""Put together the report on a model."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from modewatch.offline.checking.cautions import find_cautions
from modewatch.offline.checking.estimators import try_estimators
from modewatch.offline.checking.inputs import assume_inputs
from modewatch.offline.checking.learned import learned_inputs, learned_modes, learned_switches
from modewatch.offline.checking.proofs import try_proofs
from modewatch.offline.checking.report import REPORT_FORMAT, ModeReport, Report
from modewatch.offline.checking.sequences import report_sequence
from modewatch.offline.checking.switches import report_switches
from modewatch.simulation.realisation import with_added_states
from modewatch_estimators.analysis.evidence import Evidence
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.analysis.subspaces import involved
from modewatch_estimators.analysis.units import Units
from modewatch_schemas.errors import InputError
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.model import Model
from modewatch_schemas.state_space import StateSpaceModel


def check_model(
    model: Model,
    *,
    inputs: Mapping[str, tuple[float, float]] | None = None,
    sequence: Sequence[str] | None = None,
    durations: Sequence[float] | None = None,
) -> Report:
    """`inputs` gives the lowest and highest value of some inputs. `durations` are in seconds."""
    if durations is not None and sequence is None:
        raise InputError("--durations: needs the modes that they belong to; add --sequence")
    along_sequence, calibrated = None, []
    if isinstance(model, LearnedModel):
        if inputs:
            raise InputError(
                f"--input: {model.name} is a learned model, which uses its own input_range; leave it out"
            )
        if sequence is not None:
            raise InputError(
                f"--sequence: {model.name} is a learned model, which hides no state; leave it out"
            )
        assumed, modes, switches = learned_inputs(model), learned_modes(model), learned_switches(model)
    else:
        structure = Structure(model)
        sensed = with_added_states(model)
        whole = structure if sensed is model else Structure(sensed)
        evidence = Evidence(sensed, whole)
        assumed = assume_inputs(model, structure.units, inputs or {})
        if sequence is not None:
            along_sequence = report_sequence(model, structure, sequence, durations)
        modes = [_report_mode(model, structure, evidence, whole.units, j) for j in range(len(model.modes))]
        switches = report_switches(model, structure, evidence, assumed)
        calibrated = [key for key in model.plant_keys() if key.endswith((".tolerance", ".bias_std"))]
    estimators, guarantee = try_estimators(model)
    if any(each.name == "set-membership" and each.applies for each in estimators):
        assert isinstance(model, StateSpaceModel)
        trials = try_proofs(model, assumed)
        switches = [replace(each, proof=trials.get((each.previous, each.mode))) for each in switches]
    report = Report(
        format=REPORT_FORMAT,
        model=model.name,
        kind=model.kind,
        sample_period=model.sample_period,
        states=model.states,
        inputs=assumed,
        calibrated=calibrated,
        modes=modes,
        switches=switches,
        estimators=estimators,
        est_det=guarantee,
        sequence=along_sequence,
        warnings=[],
    )
    return replace(report, warnings=find_cautions(report, model.min_dwell))


def _report_mode(
    model: StateSpaceModel, structure: Structure, evidence: Evidence, units: Units, j: int
) -> ModeReport:
    """`evidence` and `units` also have the states that sensors and disturbances add."""
    hidden = [model.states[i] for i in involved(structure.modes[j].hidden)]
    filtered = (evidence.predictors[j].state_std * units.state)[: len(model.states)]
    errors = zip(model.states, np.hypot(filtered, model.state_error or 0.0).tolist(), strict=True)
    return ModeReport(
        name=list(model.modes)[j],
        observable=not hidden,
        stable=evidence.settles(j),
        hidden_states=hidden,
        state_std={name: std if math.isfinite(std) and name not in hidden else None for name, std in errors},
    )
