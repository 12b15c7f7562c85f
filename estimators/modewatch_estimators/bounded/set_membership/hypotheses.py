"""The birth and the merging of hypotheses. Together they always cover every history that is possible."""

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.bounded.set_membership.memory import OPEN, SETTLED, Design, Memory
from modewatch_estimators.bounded.sets.reduction import enclose_both
from modewatch_estimators.bounded.sets.tables import Scratch
from modewatch_estimators.bounded.sets.zonotopes import GONE, copy_set
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def is_ripe(hypothesis: Records, dwell: int, sample: int) -> bool:
    """Whether its mode may have lasted long enough to end by this sample."""
    return bool(
        hypothesis.end != GONE and hypothesis.role == SETTLED and hypothesis.earliest + dwell < sample
    )


@vector_kernel
def ripe_modes(hypotheses: Records, dwell: int, sample: int) -> int:
    """A bit for each mode that may end by this sample."""
    bits = 0
    for mode in range(hypotheses.shape[0]):
        for slot in range(hypotheses.shape[1]):
            if is_ripe(hypotheses[mode, slot], dwell, sample):
                bits |= 1 << mode
    return bits


@vector_kernel
def open_span(design: Design, memory: Memory, first: int, last: int, scratch: Scratch) -> None:
    """Give each mode one hypothesis for all the switches into it between the samples `first` and `last`."""
    hypotheses, sets = memory.hypotheses, memory.sets
    modes, slots = hypotheses.shape
    for mode in range(modes):
        _merge_ripe(memory, mode, design.dwell, last, design.frames[mode], scratch)
    parents = ripe_modes(hypotheses, design.dwell, last)
    for mode in range(modes):
        origins = 0
        for parent in range(modes):
            if design.allowed[parent, mode]:
                origins |= parents & (1 << parent)
        if not origins:
            continue
        place = _vacant_slot(memory, mode, first, design.frames[mode], scratch)
        child = hypotheses[mode, place]
        child.role, child.earliest, child.latest, child.origins, child.free = OPEN, first, first, origins, 0
        for parent in range(modes):
            for slot in range(slots):
                if not (origins >> parent & 1 and is_ripe(hypotheses[parent, slot], design.dwell, last)):
                    continue
                source, end = sets[parent, slot], hypotheses[parent, slot].end
                if child.end == GONE:
                    copy_set(source, end, sets[mode, place])
                    child.end = end
                else:
                    frame = design.frames[mode]
                    child.end = enclose_both(sets[mode, place], child.end, source, end, frame, scratch)


@vector_kernel
def _vacant_slot(memory: Memory, mode: int, sample: int, frame: Floats, scratch: Scratch) -> int:
    """A vacant slot, made if need be by merging the two hypotheses that are closest for their age."""
    row = memory.hypotheses[mode]
    place = -1
    for slot in range(len(row)):
        if row[slot].end == GONE:
            place = slot
    if place < 0:
        kept, place = _closest_pair(row, sample)
        _merge(memory, mode, kept, place, frame, scratch)
    return place


@vector_kernel
def _closest_pair(row: Records, sample: int) -> tuple[int, int]:
    pair, least = (0, 0), 2.0
    for one in range(len(row)):
        for two in range(one):
            if row[one].role == SETTLED and row[two].role == SETTLED:
                earliest = min(row[one].earliest, row[two].earliest)
                cost = (max(row[one].latest, row[two].latest) - earliest) / (sample + 1 - earliest)
                if cost < least:
                    pair, least = (one, two), cost
    return pair


@vector_kernel
def _merge_ripe(memory: Memory, mode: int, dwell: int, sample: int, frame: Floats, scratch: Scratch) -> None:
    kept = -1
    for slot in range(memory.hypotheses.shape[1]):
        if is_ripe(memory.hypotheses[mode, slot], dwell, sample):
            if kept < 0:
                kept = slot
            else:
                _merge(memory, mode, kept, slot, frame, scratch)


@vector_kernel
def _merge(memory: Memory, mode: int, kept: int, dropped: int, frame: Floats, scratch: Scratch) -> None:
    one, two = memory.hypotheses[mode, kept], memory.hypotheses[mode, dropped]
    sets = memory.sets[mode]
    one.end = enclose_both(sets[kept], one.end, sets[dropped], two.end, frame, scratch)
    one.earliest, one.latest = min(one.earliest, two.earliest), max(one.latest, two.latest)
    one.origins |= two.origins
    two.end = GONE
