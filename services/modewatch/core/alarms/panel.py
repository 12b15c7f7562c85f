"""The alarm panel of one asset: it runs the rules over the samples, and holds the alarms that are up.

The rules are judged only at the samples where a verdict can change: a finding, a limit crossed, a time
run out. Judging at any other sample changes nothing, so the cut of the stream does not matter.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

import msgspec

from modewatch.core.alarms.check import Check
from modewatch.core.alarms.facts import Block, Facts, Note
from modewatch.core.alarms.latch import Key, Latch
from modewatch.core.alarms.messages import clearing, raising, revised
from modewatch.core.alarms.rulebook import Rulebook
from modewatch.core.alarms.signals import BlindCheck, SilentCheck
from modewatch.core.alarms.suppression import Suppressions
from modewatch_schemas.action import Action
from modewatch_schemas.alarm import Alarm


class PanelState(msgspec.Struct, omit_defaults=True):
    """The panel's part of a snapshot. It does not depend on the model or on the rules."""

    facts: Facts = msgspec.field(default_factory=Facts)
    latches: dict[Key, Latch] = msgspec.field(default_factory=dict)
    suppressions: Suppressions | None = None


class Panel:
    """Methods that raise or clear alarms append them to `out`."""

    __slots__ = (
        "_asset",
        "_facts",
        "_fingerprint",
        "_latches",
        "_look_at",
        "_orphans",
        "_rules",
        "_suppressions",
    )

    def __init__(
        self, rules: Rulebook, asset: str, fingerprint: str, state: PanelState | None = None
    ) -> None:
        state = state or PanelState()
        self._rules, self._asset, self._fingerprint = rules, asset, fingerprint
        self._facts, self._latches = state.facts, state.latches
        self._suppressions = state.suppressions
        self._look_at: float = 0
        self._orphans = tuple(self._find_orphans()) if self._latches else ()
        for name in self._facts.switches.keys() - {check.name for check in rules.checks}:
            del self._facts.switches[name]

    @property
    def state(self) -> PanelState:
        return PanelState(self._facts, self._latches, self._suppressions)

    @property
    def facts(self) -> Facts:
        return self._facts

    @property
    def suppression_changes_at(self) -> float:
        return math.inf if self._suppressions is None else self._suppressions.changes_at()

    def act(self, action: Action, out: list[Alarm]) -> None:
        self._suppressions = self._suppressions or Suppressions()
        self._suppressions.take(action)
        self._revise(self._suppressions, out)

    def pass_time(self, now: float, out: list[Alarm]) -> None:
        if self._suppressions is not None and now >= self._suppressions.changes_at():
            self._suppressions.move_to(now)
            self._revise(self._suppressions, out)

    def expect(self, since: float, period: float) -> None:
        """For an asset that was never heard: count its silence from then."""
        if self._facts.heard_at is None:
            self._facts.start_afresh(since, period)

    def uphold_blindness(self, out: list[Alarm]) -> None:
        """While no message is of use, sample time stands still, and nothing counts an on delay."""
        if self._facts.blindness is None or self._facts.blindness.cause != "unusable":
            return
        self._clear_orphans(out)
        for check in self._rules.checks:
            if isinstance(check, BlindCheck):
                latch = self._latches.setdefault(_key(check), Latch(True, 0.0))
                latch.holds, latch.since = True, self._facts.now - check.on_delay
                self._turn(check, "", True, None, out)

    def active(self) -> list[Alarm]:
        return [latch.alarm for latch in self._latches.values() if latch.alarm is not None]

    def quiet_limit(self) -> float:
        if self._orphans:
            return 0.0
        return min((check.quiet_limit(self._facts) for check in self._unraised_silences()), default=math.inf)

    def longest_silence(self) -> float:
        """How long by the clock the most patient rule waits for a reading."""
        return max((check.quiet_limit(self._facts) for check in self._rules.silences), default=math.inf)

    def tick(self, quiet_seconds: float, out: list[Alarm]) -> None:
        self._clear_orphans(out)
        self.uphold_blindness(out)
        for check in self._unraised_silences():
            if quiet_seconds >= check.quiet_limit(self._facts):
                self._fall_silent(check, out)

    def forget_model(self, channels: list[str]) -> None:
        facts = self._facts
        facts.mode = facts.mode_before_start = facts.change = None
        facts.forget_calibration()
        facts.faults = {name: state for name, state in facts.faults.items() if name in channels}

    def start_afresh(self, anchor: float, period: float, out: list[Alarm]) -> None:
        """Alarms stay up until the new observer shows otherwise. Nothing unseen counts towards a delay."""
        self._clear_orphans(out)
        for check in self._unraised_silences():
            if self._facts.index_of(check.next_look(self._facts)) < self._facts.index_of(anchor):
                self._fall_silent(check, out)
        self._facts.start_afresh(anchor, period)
        self._latches = {key: latch for key, latch in self._latches.items() if latch.alarm is not None}
        for latch in self._latches.values():
            latch.since = min(latch.since, anchor)
        self._look_at = 0

    def advance(self, block: Block, notes: Sequence[Note], out: list[Alarm]) -> None:
        facts, rows = self._facts, len(block.estimates.mode)
        last, facts.window_seconds = block.first + rows - 1, rows * facts.period
        if self._orphans:
            self._clear_orphans(out)
        if block.read is not None:
            silences = (facts.index_of(check.next_look(facts)) for check in self._unraised_silences())
            self._look_at = min(self._look_at, *silences, math.inf)
        crossings = self._crossings(block) if self._rules.limits else ()
        if notes or crossings or last >= self._look_at:
            self._visit(block, notes, sorted({*(note.at for note in notes), *crossings, last + 1}), out)
        self._move_to(last, block)

    def is_unmoved_by(self, block: Block) -> bool:
        """Whether no rule need be judged at a block of one sample, which has a reading and no note."""
        return (
            block.first < self._look_at
            and not self._orphans
            and not (self._rules.limits and self._crossings(block))
        )

    def pass_over(self, index: int) -> None:
        """All that `advance` does for such a block."""
        facts = self._facts
        facts.index, facts.window_seconds = index, facts.period
        facts.heard_at = facts.anchor + index * facts.period

    def _visit(self, block: Block, notes: Sequence[Note], moments: list[int], out: list[Alarm]) -> None:
        """Judge at these samples, and wherever a time runs out. The last is the block's end."""
        noted: dict[int, list[Note]] = {}
        for note in notes:
            noted.setdefault(note.at, []).append(note)
        readings = [*block.first_readings(), moments[-1]]
        index = block.first - 1
        while (index := self._next_moment(index, moments, readings)) < moments[-1]:
            self._move_to(index, block)
            for note in noted.get(index, ()):
                self._facts.take(note)
            self._judge(block, out)
        if self._is_silent():
            self._look_at = 0

    def _next_moment(self, after: int, moments: list[int], readings: list[int]) -> int:
        moment = min(moments[bisect_right(moments, after)], max(self._look_at, after + 1))
        if self._is_silent():
            moment = min(moment, readings[bisect_right(readings, after)])
        return int(moment)

    def _crossings(self, block: Block) -> list[int]:
        found = []
        for check in self._rules.limits:
            latch = self._latches.get(_key(check))
            found += check.crossings(block, latch is not None and latch.holds)
        return found

    def _move_to(self, index: int, block: Block) -> None:
        facts = self._facts
        facts.index = index
        if (heard := block.last_reading(index)) is not None:
            facts.heard_at = facts.anchor + heard * facts.period

    def _judge(self, block: Block, out: list[Alarm]) -> None:
        facts, times = self._facts, []
        for check in self._rules.checks:
            for subject in check.subjects:
                latch = self._turn(check, subject, check.judge(facts, block, subject), block, out)
                times.append(None if latch is None else latch.turns_at(check))
            # No silence can begin in a block without holes, and a slow machine's would be due all the time.
            if block.read is not None or not isinstance(check, SilentCheck):
                times.append(check.next_look(facts))
        indices = (facts.index_of(time) for time in times if time is not None)
        self._look_at = min((index for index in indices if index > facts.index), default=math.inf)

    def _turn(
        self, check: Check, subject: str, verdict: bool | None, block: Block | None, out: list[Alarm]
    ) -> Latch | None:
        facts, key = self._facts, _key(check, subject)
        if (latch := self._latches.get(key)) is None:
            if not verdict:
                return None
            latch = self._latches[key] = Latch(True, facts.now)
        elif verdict is not None and (verdict != latch.holds or (verdict and check.momentary)):
            latch.holds, latch.since = verdict, facts.now
        if latch.holds and latch.is_due(check, facts):
            words = check.describe(facts, block, subject)
            latch.alarm = raising(check, self._asset, subject, facts, words, self._fingerprint)
            if self._suppressions is not None and (suppressed := self._suppressions.of(latch.alarm)):
                latch.alarm = revised(latch.alarm, suppressed, 0)
            out.append(latch.alarm)
        if latch.holds and latch.alarm is not None and check.momentary:
            latch.holds, latch.since = False, facts.now
        if latch.alarm is not None and latch.is_due(check, facts):
            out.append(clearing(latch.alarm, facts.now, check.describe_end(facts, subject)))
            latch.alarm = None
        if latch.holds or latch.alarm is not None:
            return latch
        del self._latches[key]
        return None

    def _revise(self, suppressions: Suppressions, out: list[Alarm]) -> None:
        for latch in self._latches.values():
            if (alarm := latch.alarm) is not None and suppressions.of(alarm) != alarm.suppressed:
                latch.alarm = revised(alarm, suppressions.of(alarm), alarm.revision + 1)
                out.append(latch.alarm)
        if not (suppressions.shelves or suppressions.services):
            self._suppressions = None

    def _is_silent(self) -> bool:
        return bool(self._latches) and len(self._unraised_silences()) < len(self._rules.silences)

    def _unraised_silences(self) -> list[SilentCheck]:
        """In the order in which they fall due. An asset that was never heard cannot fall silent."""
        if self._facts.heard_at is None:
            return []
        latches = [(check, self._latches.get(_key(check))) for check in self._rules.silences]
        checks = [check for check, latch in latches if latch is None or not latch.holds]
        return sorted(checks, key=lambda check: check.next_look(self._facts))

    def _fall_silent(self, check: SilentCheck, out: list[Alarm]) -> None:
        """Raise the very alarm that a run of empty samples would."""
        facts = self._facts
        present, facts.index = facts.index, facts.index_of(check.next_look(facts))
        self._turn(check, "", True, None, out)
        facts.index, self._look_at = present, 0

    def _find_orphans(self) -> list[Key]:
        checks = {_key(check, subject): check for check in self._rules.checks for subject in check.subjects}
        return [
            key
            for key, latch in self._latches.items()
            if not (key in checks and latch.belongs_to(checks[key]))
        ]

    def _clear_orphans(self, out: list[Alarm]) -> None:
        for key in self._orphans:
            if (alarm := self._latches.pop(key).alarm) is not None:
                words = f"is no longer under the rule {alarm.rule} as it was: the rule was changed or removed"
                out.append(clearing(alarm, self._facts.now, words))
        self._orphans = ()


def _key(check: Check, subject: str = "") -> Key:
    return check.name, check.kind, subject
