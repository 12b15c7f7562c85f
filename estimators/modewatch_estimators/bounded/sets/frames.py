"""For each mode, the rows along which a zonotope is reduced: first what the sensors see, then the states."""

import numpy as np

from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.bounded.sets.constants import INDEPENDENT


def reduction_frames(structure: Structure) -> Floats:
    """A set is thinnest where it is measured, and a reduction adds least along its frame's first rows."""
    frames: Floats = np.array([_completed(mode.C) for mode in structure.modes]) / structure.units.state
    return frames


def _completed(C: Floats) -> Floats:
    frame = np.empty((0, C.shape[1]))
    for row in np.vstack([C, np.eye(C.shape[1])]):
        new = row - frame.T @ (frame @ row)
        if np.linalg.norm(new) > INDEPENDENT * np.linalg.norm(row):
            new -= frame.T @ (frame @ new)
            frame = np.vstack([frame, new / np.linalg.norm(new)])
    return frame
