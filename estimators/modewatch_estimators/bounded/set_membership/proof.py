"""What the hypotheses that are left prove about the mode."""

from modewatch_estimators.base.arrays import Flags, Records
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.bounded.set_membership.constants import BRIEF_PARTS
from modewatch_estimators.bounded.set_membership.hypotheses import ripe_modes
from modewatch_estimators.bounded.sets.zonotopes import GONE
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def conclude(
    hypotheses: Records, status: Records, dwell: int, probation: int, sample: int, possible: Flags
) -> bool:
    """Fill `possible`, update the mode that is believed, and return whether a new mode is named."""
    count, leader = 0, UNDECIDED
    for mode in range(len(possible)):
        possible[mode] = status.scouting > 0 or _began_by(hypotheses[mode], sample)
        if possible[mode]:
            count, leader = count + 1, mode
    if sample < status.doubted_until:
        status.believed = UNKNOWN
        return False
    if count > 1:
        leader = UNDECIDED if status.scouting else _common_origin(hypotheses, dwell, sample)
    _update_belief(status, hypotheses, leader, sample)

    # With several modes left, the machine may have left the leader just now. So a change is announced only
    # while it is sure to last. A first mode can never be, and is named early or while the doubt is brief.
    unnamed = status.named == UNKNOWN
    if status.named == UNDECIDED and leader >= 0:
        unnamed = sample <= probation or not _rival_began_by(
            hypotheses, leader, sample - dwell // BRIEF_PARTS
        )
    is_news = leader >= 0 and leader != status.named and (count == 1 or unnamed)
    if is_news:
        _name(status, hypotheses, leader, sample)
    if count == 1 and leader == status.named:
        status.held_at = sample
    return is_news


@vector_kernel
def _update_belief(status: Records, hypotheses: Records, leader: int, sample: int) -> None:
    if leader >= 0:
        status.believed, status.believed_at = leader, sample
    elif status.believed < 0 or not _began_by(hypotheses[status.believed], status.believed_at - 1):
        status.believed = UNDECIDED
    if status.believed == status.named:
        status.refuted_at = -1
    elif status.refuted_at < 0 and status.named >= 0:
        status.refuted_at = sample


@vector_kernel
def _name(status: Records, hypotheses: Records, mode: int, sample: int) -> None:
    earliest, latest, alone = sample, 0, True
    for other in range(hypotheses.shape[0]):
        for slot in range(hypotheses.shape[1]):
            each = hypotheses[other, slot]
            if each.end != GONE and other == mode:
                earliest, latest = min(earliest, each.earliest), max(latest, each.latest)
            alone &= each.end == GONE or other == mode
    if alone and (status.named >= 0 or earliest >= status.started):
        status.switch_from, status.switch_to = max(earliest, status.held_at), latest
    else:
        status.switch_from, status.switch_to = max(earliest, status.started), -1
    status.detected = status.refuted_at if status.refuted_at >= 0 else sample
    status.named, status.refuted_at = mode, -1


@vector_kernel
def _common_origin(hypotheses: Records, dwell: int, sample: int) -> int:
    """The mode that every history is in, or came from less than `min_dwell` ago."""
    ripe = ripe_modes(hypotheses, dwell, sample)
    leader = UNDECIDED
    for mode in range(hypotheses.shape[0]):
        if ripe == 1 << mode:
            leader = mode
    for mode in range(hypotheses.shape[0]):
        for slot in range(hypotheses.shape[1]):
            if (
                mode != leader
                and hypotheses[mode, slot].end != GONE
                and hypotheses[mode, slot].origins != ripe
            ):
                return UNDECIDED
    return leader


@vector_kernel
def _rival_began_by(hypotheses: Records, leader: int, sample: int) -> bool:
    began = False
    for mode in range(len(hypotheses)):
        began |= mode != leader and _began_by(hypotheses[mode], sample)
    return began


@vector_kernel
def _began_by(row: Records, sample: int) -> bool:
    for slot in range(len(row)):  # noqa: SIM110 (numba compiles no generator)
        if row[slot].end != GONE and row[slot].earliest <= sample:
            return True
    return False
