"""Put the report together: one asset's page, or a fleet's with a page for each asset behind it."""

import base64
import gzip
import hashlib
import statistics
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import msgspec

from modewatch.core.usage import NOT_WATCHED, UNDECIDED_MODE, without_outages
from modewatch.core.wording import counted, drift_words, duration, listed, number, percent
from modewatch.offline.backtest.alarm_rates import SEVERITIES, WEEK
from modewatch.offline.backtest.backtest import Backtest, Figures
from modewatch.offline.backtest.fleet import MOST_GROUPS_SHOWN, FleetFigures
from modewatch.offline.backtest.profile import ModeShares
from modewatch.offline.backtest.scoring import Totals
from modewatch.offline.backtest.stay_log import StayLog
from modewatch.offline.report.chart_data import all_modes, chart_json
from modewatch.offline.report.history import MOST_PAGES, History
from modewatch.offline.report.strip import strip_svg
from modewatch.web import shared_script, shared_style
from modewatch_schemas.fields import UNKNOWN_MODE

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("data.js", "timeline.js", "entries.js", "report.js")


class AssetPage(NamedTuple):
    """`body` is HTML. `data` is the JSON that its script draws, packed with gzip."""

    asset: str
    body: str
    data: bytes

    def packed(self) -> str:
        return base64.b64encode(self.data).decode()


class _ModeRow(NamedTuple):
    name: str | None
    share: float
    seconds: float
    entries: int | None
    typical_stay: float
    longest_stay: float


class _Confusion(NamedTuple):
    """Samples by true mode, and then in the order of `reported`."""

    reported: list[str | None]
    rows: dict[str, list[int]]


def asset_page(backtest: Backtest, figures: Figures, history: History, source: str) -> AssetPage:
    quality = figures.quality
    values = quality.samples * len(quality.channels) - sum(each.missing for each in quality.channels.values())
    drawn = {*history.modes.modes, *filter(None, history.truth.modes)}
    body = _render(
        "asset.html",
        **vars(figures),
        prefix="",
        watch=backtest.watch,
        period=quality.period,
        verdict=backtest.verdict,
        history=history,
        file_name=Path(source).name,
        completeness=values / ((quality.samples + quality.absent) * len(quality.channels)),
        calibration_words=figures.calibration_words(),
        calibration_rows=_calibration_rows(figures),
        mode_rows=_mode_rows(figures, backtest.stay_log),
        drawn_modes=[mode for mode in [*all_modes(backtest), UNKNOWN_MODE, None] if mode in drawn],
        confusion=_confusion(figures.score, all_modes(backtest)),
    )
    data = gzip.compress(chart_json(backtest, history).encode(errors="replace"), compresslevel=4, mtime=0)
    return AssetPage(figures.asset, body, data)


def asset_report(page: AssetPage) -> bytes:
    return _document(page.asset, page.body, gzip.decompress(page.data).decode(), None)


def fleet_report(
    fleet: FleetFigures,
    shares: Mapping[str, ModeShares],
    pages: Mapping[str, AssetPage],
    timezone: str | None,
) -> bytes:
    modes, assets = list(fleet.model.modes), [figures for figures, _ in fleet.ranked]
    shown = [pages[figures.asset] for figures in assets[:MOST_PAGES]]
    first = shares[assets[0].asset]
    extent = {"start": first.start, "end": first.end, "period": assets[0].quality.period}
    labels = [true for true, _ in fleet.score.confusion if true != UNKNOWN_MODE] if fleet.score else []
    names = list(dict.fromkeys([*modes, *labels]))
    body = _render(
        "fleet.html",
        **extent,
        prefix="fleet-",
        fleet=fleet,
        alarms=fleet.alarms,
        score=fleet.score,
        file_name=Path(fleet.source).name,
        legend=[*modes, UNKNOWN_MODE, None],
        strips={asset: strip_svg(each, modes, 'class="{}"'.format) for asset, each in shares.items()},
        with_a_page={page.asset for page in shown},
        drifting=sum(bool(each.summary.drifts) for each in assets)
        if any(each.summary.reports_drift for each in assets)
        else None,
        confusion=_confusion(fleet.score, names),
        most_groups=MOST_GROUPS_SHOWN,
    )
    data = msgspec.json.encode(extent | {"zone": timezone or "UTC", "modeNames": names})
    return _document(counted(len(assets), "asset"), body, data.decode().replace("<", "\\u003c"), shown)


def _document(title: str, body: str, data: str, pages: list[AssetPage] | None) -> bytes:
    script = "\n".join([shared_script(), *map(_asset, _SCRIPTS)])
    style = shared_style() + _asset("report.css")
    policy = f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:"
    parts = {"script": script, "style": style, "policy": policy}
    return _render("report.html", title=title, body=body, data=data, pages=pages, **parts).encode(
        errors="replace"
    )


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        each.__name__: each for each in (duration, drift_words, counted, listed, number, percent)
    }
    templates.filters["n"] = "{:,}".format
    parts = templates.get_template("parts.html").module
    templates.globals |= {name: getattr(parts, name) for name in ("tile", "mode")}
    templates.globals |= {"severities": SEVERITIES, "week": WEEK, "not_watched": NOT_WATCHED}
    templates.globals["version"] = version("modewatch")
    return templates


def _mode_rows(figures: Figures, log: StayLog) -> list[_ModeRow]:
    summary, rows, by_mode = figures.summary, [], defaultdict(list)
    for stay in log.stays:
        for piece in without_outages(stay, log.outages):
            by_mode[piece.mode].append(piece.end - piece.start)
    for name, (seconds, entries) in summary.shown_usage().items():
        mode, is_mode = None if name == UNDECIDED_MODE else name, name not in (UNDECIDED_MODE, NOT_WATCHED)
        stays = (by_mode[name] if is_mode else []) or [0.0]
        lengths = statistics.median(stays), max(stays)
        rows.append(_ModeRow(mode, summary.share(name), seconds, entries if is_mode else None, *lengths))
    return rows


def _calibration_rows(figures: Figures) -> dict[str, dict[str, float]]:
    rows: dict[str, dict[str, float]] = {}
    for quantity, value, channel, mode in figures.calibration.entries:
        subject = (channel or "all channels") + (f" in {mode}" if mode else "")
        rows.setdefault(subject, {})[quantity] = value
    return rows


def _confusion(score: Totals | None, modes: list[str]) -> _Confusion | None:
    if score is None:
        return None
    true, said = (Counter(names) for names in zip(*score.confusion, strict=True))
    reported = [mode for mode in [*modes, UNKNOWN_MODE, None] if said[mode] or true[mode]]
    rows = {
        mode: [score.confusion[mode, each] for each in reported] for mode in reported if mode and true[mode]
    }
    return _Confusion(reported, rows)


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
