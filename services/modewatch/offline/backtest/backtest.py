"""One asset's replay, together with the figures that it always gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modewatch.core.monitor.watch import Watch
from modewatch.core.wording import calibration_words, percent, printable, quoted
from modewatch.offline.backtest.alarm_rates import AlarmRates
from modewatch.offline.backtest.request import Request
from modewatch.offline.backtest.run import Listener, run_replay
from modewatch.offline.backtest.scoring import Scorer, Totals, Verdict
from modewatch.offline.backtest.stay_log import StayLog
from modewatch.offline.backtest.summary import Summary
from modewatch.offline.diagnosis.cause import Cause, cause_lines
from modewatch.offline.recordings.quality import Quality
from modewatch.offline.recordings.reader import Recording
from modewatch_estimators.base.interface import Calibration
from modewatch_schemas.event import CalibrationState
from modewatch_schemas.fields import UNKNOWN_MODE


@dataclass(frozen=True)
class Figures:
    """All that is kept of an asset once its replay is over. It is small, and can leave a process."""

    asset: str
    quality: Quality
    summary: Summary
    alarms: AlarmRates
    score: Totals | None
    watched: float
    """The share of its span's samples that were there, and that the estimator could judge."""
    calibration_state: CalibrationState | None
    calibration: Calibration
    causes: Sequence[Cause] = ()
    """How the machine differs from a hand-written model."""

    def calibration_words(self) -> str | None:
        """None for an estimator that does not calibrate itself."""
        change = self.summary.calibration_change
        if change and change.state == self.calibration_state:
            return calibration_words(change)
        return (
            self.calibration_state
            and f"is {'still ' * (self.calibration_state == 'calibrating')}{self.calibration_state}"
        )

    def lines(self) -> list[str]:
        watched = f"  {percent(self.watched)} of the time could be judged"
        if words := self.calibration_words():
            watched += f"; the asset {printable(words)}"
        lines = [*self.quality.lines(), *self.summary.lines(), watched, *self.alarms.lines(self.asset)]
        return [*lines, *score_lines(self.score, self.summary.modes), *cause_lines(self.causes)]


class Backtest:
    def __init__(self, request: Request, watch: Watch, recording: Recording, asset: str) -> None:
        self.watch, self.recording, self.asset = watch, recording, asset
        self.timezone = request.reading.timezone
        self.summary, self.stay_log = Summary(watch, recording), StayLog(recording)
        self.alarms = AlarmRates(recording.start, recording.end, recording.period, self.timezone)
        self.verdict: Verdict | None = None
        self._scorer = Scorer(recording, request.early) if request.truth and recording.labels[-1] else None

    @property
    def has_truth(self) -> bool:
        return self._scorer is not None

    def run(self, listeners: Sequence[Listener], progress: Callable[[float], None] | None = None) -> Figures:
        own: list[Listener] = [
            self.summary,
            self.stay_log,
            self.alarms,
            *([self._scorer] if self._scorer else []),
        ]
        monitor = run_replay(self.watch, self.recording, self.asset, [*own, *listeners], progress)
        self.summary.add_stays(self.stay_log)
        self.verdict = self._scorer.verdict() if self._scorer else None
        score = self.verdict and Totals.of([self.verdict])
        watched = min(round(monitor.watched_seconds / self.summary.seconds, 6), 1.0)
        found = self.summary, self.alarms, score, watched, monitor.calibration_state, monitor.calibration()
        return Figures(self.asset, self.recording.quality, *found)


def score_lines(score: Totals | None, modes: list[str]) -> list[str]:
    if score is None:
        return []
    lines = [score.line(), *([f"  {hint}"] if (hint := score.hint()) else [])]
    # A truth in codes or in another language scores nothing, and the score alone does not say why.
    labels = dict.fromkeys(true for true, _ in score.confusion)
    if strangers := [label for label in labels if label not in [*modes, UNKNOWN_MODE]]:
        lines.append(f"  no event can name {quoted(strangers)}: the model has {quoted(modes)}")
    return lines
