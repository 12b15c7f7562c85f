"""The score and the alarm rates, on recordings whose figures can be counted by hand."""

import msgspec
import polars as pl
import pytest

from modewatch import ReadOptions, replay
from tests.support.models import changed, machine

HOUR = 3600
MONDAY = 1_767_571_200  # 2026-01-05, the start of week 2
NAMES = {"n": "normal", "d": "damper_closed", "h": "hot_winding", "x": "broken", ".": None}


def follow(folder, said, true=None, *, start=0, **options):
    """Replay hourly samples with an estimator that reports the mode which it is given."""
    model = changed(machine("fan"), sample_period=HOUR, min_dwell=None, time="discrete", modes=MODES)
    rows = range(len(said))
    signals = {name: [row % 7 / 10 for row in rows] for name in ("voltage", "current", "speed")}
    modes = {"said": [NAMES[mode] for mode in said], "true": [NAMES[mode] for mode in true or said]}
    pl.DataFrame({"time": [start + row * HOUR for row in rows], **signals, **modes}).write_csv(
        folder / "a.csv"
    )
    (folder / "model.json").write_bytes(msgspec.json.encode(model))
    return replay(model, folder / "a.csv", estimator="hybrid", mode_column="said", truth="true", **options)


MODES = {
    name: {"A": [[pole, 0], [0, 0.5]], "B": [[1], [0]], "C": [[1, 0], [0, 1]]}
    for name, pole in zip(machine("fan").modes, (0.2, 0.4, 0.6), strict=True)
}


def test_found_missed_false_and_confusion(tmp_path):
    score = follow(tmp_path, "nnnnnddddddhdddd", "nnnddddnndddd.xx").score
    assert (score.found, score.missed, score.false) == (2, 2, 1)
    assert sorted(score.delays.values()) == [2 * HOUR, 3 * HOUR]
    assert score.confusion == {
        ("normal", "normal"): 3,
        ("normal", "damper_closed"): 2,
        ("damper_closed", "normal"): 2,
        ("damper_closed", "damper_closed"): 5,
        ("damper_closed", "hot_winding"): 1,
        ("broken", "damper_closed"): 2,
    }
    assert score.accuracy == 8 / 15


@pytest.mark.parametrize(("early", "figures"), [(0, (0, 1, 1)), (HOUR, (0, 1, 1)), (2 * HOUR, (1, 0, 0))])
def test_a_label_may_lag_by_early(tmp_path, early, figures):
    score = follow(tmp_path, "nnnddddd", "nnnnnddd", early=early).score
    assert (score.found, score.missed, score.false) == figures
    assert f"--early {early}" in score.line()
    assert (score.hint() or "").endswith("give --early 7200") == bool(score.missed)


def test_alarms_are_counted_per_week_of_the_local_calendar(tmp_path):
    (fleet := tmp_path / "fleet.yaml").write_text(
        "format: 1\ngroups: [{assets: '*', model: model.json, estimator: hybrid,"
        " rules: [{when: in_mode, mode: hot_winding, name: hot}]}]"
    )
    said = "n" * 100 + "hh" + "n" * 65 + "h" + "n" * 167 + "h"
    report = tmp_path / "report.html"
    for zone, weeks in (
        (None, ["2026-W02", "2026-W03"]),
        ("Europe/Berlin", ["2026-W02", "2026-W03", "2026-W04"]),
    ):
        result = follow(
            tmp_path, said, start=MONDAY, fleet=fleet, report=report, reading=ReadOptions(timezone=zone)
        )
        assert [f"2026-W0{week}" for week in range(1, 6) if f"2026-W0{week}" in report.read_text()] == weeks
    assert "3 alarms on fan; above info: 3, or 1.5 per asset and week\n" in result.summary
    assert "hot warning 3 1.5 a week, 1 still up" in " ".join(result.summary.split())


def test_time_and_entries_per_mode(tmp_path):
    result = follow(tmp_path, "nnnddnnnnd")
    assert "normal 70.0% 7 h 1 entry damper_closed 30.0% 3 h 2 entries" in " ".join(result.summary.split())
    assert result.estimates["mode"].to_list() == [NAMES[mode] for mode in "nnnddnnnnd"]
