"""A replay together with the figures that it always gives."""

from collections.abc import Callable, Sequence

from modewatch.core.monitor.watch import Watch
from modewatch.core.wording import quoted
from modewatch.offline.backtest.alarm_rates import AlarmRates
from modewatch.offline.backtest.run import Listener, run_replay
from modewatch.offline.backtest.scoring import Scorer, Verdict
from modewatch.offline.backtest.summary import Summary
from modewatch.offline.recordings.reader import Recording


class Backtest:
    """`early` is for a recording that was opened with a truth, and None for any other."""

    def __init__(
        self, watch: Watch, recording: Recording, asset: str, *, timezone: str | None, early: float | None
    ) -> None:
        self.watch, self.recording, self.asset, self.timezone = watch, recording, asset, timezone
        self.summary = Summary(watch)
        self.alarms = AlarmRates(recording, asset, timezone)
        self.verdict: Verdict | None = None
        self._scorer = None if early is None else Scorer(recording, early)

    @property
    def has_truth(self) -> bool:
        return self._scorer is not None

    def run(self, listeners: Sequence[Listener], progress: Callable[[float], None] | None = None) -> None:
        own: list[Listener] = [self.summary, self.alarms, *([self._scorer] if self._scorer else [])]
        run_replay(self.watch, self.recording, self.asset, [*own, *listeners], progress)
        self.verdict = self._scorer.verdict() if self._scorer else None

    def lines(self) -> list[str]:
        score = [self.verdict.line(), *self._strange_labels()] if self.verdict else []
        return [*self.recording.quality.lines(), *self.summary.lines(), *self.alarms.lines(), *score]

    def _strange_labels(self) -> list[str]:
        """A truth in codes or in another language scores nothing, and the score alone does not say why."""
        modes, known = quoted(list(self.watch.model.modes)), self.watch.mode_indices
        strangers = [label for label in dict.fromkeys(self.recording.labels[-1]) if label not in known]
        return [f"  no event can name {quoted(strangers)}: the model has {modes}"] if strangers else []
