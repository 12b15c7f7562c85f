"""The directions in which the state is not bounded at all: the first `count` rows of a square matrix."""

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.bounded.sets.constants import CANCELLED
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def free_all(lines: Floats) -> int:
    for i in range(len(lines)):
        for a in range(len(lines)):
            lines[i, a] = 1.0 if a == i else 0.0
    return len(lines)


@vector_kernel
def carry_lines(lines: Floats, count: int, matrix: Floats, image: Floats) -> int:
    """Map the lines by a step, and return how many it leaves."""
    kept = 0
    for i in range(count):
        largest = 0.0
        for a in range(len(lines)):
            image[a] = _clean_dot(lines[i], matrix[a])
            largest = max(largest, abs(image[a]))
        if largest > 0:
            for a in range(len(lines)):
                lines[kept, a] = image[a] / largest
            kept += 1
    return kept


@vector_kernel
def pin_line(lines: Floats, count: int, row: Floats, gain: Floats) -> bool:
    """If the sensor `row` sees a line, set the gain that removes it, and leave count - 1 unseen lines."""
    pivot, seen = 0, 0.0
    for i in range(count):
        if abs(_clean_dot(lines[i], row)) > abs(seen):
            pivot, seen = i, _clean_dot(lines[i], row)
    if seen == 0:
        return False
    for a in range(len(lines)):
        gain[a] = lines[pivot, a] / seen
        lines[pivot, a] = lines[count - 1, a]
    for i in range(count - 1):
        seen = _clean_dot(lines[i], row)
        for a in range(len(lines)):
            left = lines[i, a] - seen * gain[a]
            lines[i, a] = left if abs(left) > CANCELLED * abs(lines[i, a]) else 0.0
    return True


@vector_kernel
def _clean_dot(line: Floats, row: Floats) -> float:
    total, size = 0.0, 0.0
    for a in range(len(line)):
        total += line[a] * row[a]
        size += abs(line[a] * row[a])
    return total if abs(total) > CANCELLED * size else 0.0
