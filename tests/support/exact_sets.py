"""References for the set estimators on discrete models: linear programs, and a plain numpy zonotope."""

import numpy as np
from scipy.optimize import linprog

from modewatch_estimators.base.system import mode_arrays


def exact_hull(model, u, y, modes):
    """The least box around every last state that fits these samples and modes, or None if none does.

    The unknowns, each within [-1, 1], are the error of the initial state and all the noise.
    """
    arrays, n = mode_arrays(model), len(model.states)
    count = n + sum(len(arrays[j].process_bound) + len(arrays[j].sensor_bound) for j in modes)
    unknowns, used = np.eye(count), n
    centre, spread = np.array(model.initial.state), np.diag(model.initial.radius) @ unknowns[:n]
    rows, values = [], []
    for k, mode in enumerate(arrays[j] for j in modes):
        if k:
            last = arrays[modes[k - 1]]
            w, used = unknowns[used : used + len(last.process_bound)], used + len(last.process_bound)
            centre = last.A @ centre + last.B @ u[k - 1] + last.state_offset
            spread = last.A @ spread + last.process_map * last.process_bound @ w
            if last is not mode:
                centre, spread = last.jump @ centre + last.jump_input @ u[k], last.jump @ spread
        v, used = unknowns[used : used + len(mode.sensor_bound)], used + len(mode.sensor_bound)
        rows.append(mode.C @ spread + mode.sensor_map * mode.sensor_bound @ v)
        values.append(y[k] - mode.C @ centre - mode.D @ u[k] - mode.output_offset)
    least = []
    for objective in (*spread, *-spread):
        result = linprog(objective, A_eq=np.vstack(rows), b_eq=np.concatenate(values), bounds=(-1, 1))
        if result.status == 2:
            return None
        least.append(result.fun)
    return centre + least[:n], centre - least[n:]


def plain_intervals(model, data, order):
    """`zonotope` with its default gain, for one output, no missing sample and no jump."""
    arrays, lo, hi = mode_arrays(model), [], []
    centre, G = np.array(model.initial.state), np.diag(model.initial.radius)
    for k, mode in enumerate(arrays[j] for j in data.modes):
        (row,), bound = mode.C, np.abs(mode.sensor_map * mode.sensor_bound).sum()
        reading = (data.y[k] - mode.D @ data.u[k] - mode.output_offset)[0]
        if G.shape[1] > order:
            G = _reduced(G, order // 2, np.vstack([row, np.eye(len(G))[:-1]]))
        centre, G = _corrected(centre, G, row, reading, bound)
        reach = np.abs(G).sum(axis=1)
        middle = (reading - row @ centre) / row
        width = (bound + np.abs(row) @ reach) / np.abs(row) - reach
        lo.append(centre + np.maximum(-reach, middle - width))
        hi.append(centre + np.minimum(reach, middle + width))
        centre = mode.A @ centre + mode.B @ data.u[k] + mode.state_offset
        sources = max(len(each.process_bound) for each in arrays)
        noise = np.pad(
            mode.process_map * mode.process_bound, ((0, 0), (0, sources - len(mode.process_bound)))
        )
        G = np.c_[mode.A @ G, noise]
    return np.array(lo), np.array(hi)


def _lengths(G, radii):
    return np.linalg.norm(G / radii[:, None], axis=0) + 1e-15


def _corrected(centre, G, row, reading, bound):
    reach, error = np.abs(row @ G).sum(), reading - row @ centre
    low, high = max(error - bound, -reach), min(error + bound, reach)
    error, bound = (low + high) / 2, (high - low) / 2
    kept = np.minimum(1, (reach + bound - abs(error)) / (2 * np.abs(row @ G) + 1e-300))
    shift = G @ ((1 - kept) * np.sign(row @ G) * np.sign(error))
    centre, error, G = centre + shift, error - row @ shift, G * kept
    radii = np.abs(G).sum(axis=1)
    P = G / _lengths(G, radii) @ G.T
    slope = P @ row / (row @ P @ row)
    gain = P @ row / (row @ P @ row + bound / np.linalg.norm(slope / radii))
    return centre + gain * error, np.c_[G - np.outer(gain, row @ G), gain * bound]


def _reduced(G, count, frame):
    radii = np.abs(G).sum(axis=1)
    G = G[:, np.argsort(-_lengths(G, radii))]
    edges, rest = [], G[:, count - len(G) :]
    for row in frame:
        P = rest / _lengths(rest, radii) @ rest.T
        edge = P @ row / (row @ P @ row)
        edges.append(edge * np.abs(row @ rest).sum())
        rest = rest - np.outer(edge, row @ rest)
    return np.column_stack([G[:, : count - len(G)], *edges])
