"""Put the report together."""

import base64
import hashlib
import statistics
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jinja2

from modewatch.core.wording import counted, duration
from modewatch.offline.backtest.alarm_rates import SEVERITIES, WEEK
from modewatch.offline.backtest.backtest import Backtest
from modewatch.offline.backtest.scoring import Verdict
from modewatch.offline.report.chart_data import all_modes, chart_json
from modewatch.offline.report.history import MOST_LISTED, History
from modewatch.web import shared_script, shared_style
from modewatch_schemas.fields import UNKNOWN_MODE

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("data.js", "timeline.js", "entries.js", "report.js")


class _ModeRow(NamedTuple):
    name: str | None
    share: float
    seconds: float
    starts: int
    typical_stay: float
    longest_stay: float


class _Confusion(NamedTuple):
    """Samples by true mode, and then in the order of `reported`."""

    reported: list[str | None]
    rows: dict[str, list[int]]


def render_report(backtest: Backtest, history: History) -> bytes:
    script = "\n".join([shared_script(), *map(_asset, _SCRIPTS)])
    style = shared_style() + _asset("report.css")
    quality = backtest.recording.quality
    values = quality.samples * len(quality.channels) - sum(each.missing for each in quality.channels.values())
    drawn = {*history.modes.modes, *filter(None, history.truth.modes)}
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "duration": duration,
        "counted": counted,
        "percent": _percent,
        "n": "{:,}".format,
    }
    page = templates.get_template("report.html").render(
        **vars(backtest),
        history=history,
        quality=quality,
        file_name=Path(backtest.recording.name).name,
        completeness=values / ((quality.samples + quality.absent) * len(quality.channels)),
        mode_rows=_mode_rows(backtest, history),
        drawn_modes=[mode for mode in [*all_modes(backtest), UNKNOWN_MODE, None] if mode in drawn],
        confusion=backtest.verdict and _confusion(backtest.verdict, all_modes(backtest)),
        severities=SEVERITIES,
        week=WEEK,
        most_listed=MOST_LISTED,
        version=version("modewatch"),
        data=chart_json(backtest, history),
        script=script,
        style=style,
        policy=f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:",
    )
    return page.encode(errors="replace")


def _mode_rows(backtest: Backtest, history: History) -> list[_ModeRow]:
    seconds, rows = backtest.summary.seconds(), []
    for name, time in seconds.items():
        stays = history.modes.lengths(name) or [0.0]
        starts = 0 if name is None else backtest.summary.starts[name]
        share = time / sum(seconds.values())
        rows.append(_ModeRow(name, share, time, starts, statistics.median(stays), max(stays)))
    return rows


def _confusion(verdict: Verdict, modes: list[str]) -> _Confusion:
    true, said = (Counter(names) for names in zip(*verdict.confusion, strict=True))
    reported = [mode for mode in [*modes, UNKNOWN_MODE, None] if said[mode] or true[mode]]
    rows = {
        mode: [verdict.confusion[mode, each] for each in reported] for mode in reported if mode and true[mode]
    }
    return _Confusion(reported, rows)


def _percent(share: float) -> str:
    """Rounding never makes some into none, or most into all."""
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}"


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
