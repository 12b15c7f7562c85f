"""The answers to the page's two questions: a page of the fleet, and one asset."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from modewatch.online.live.asset import Asset
from modewatch.online.live.board import MOST_ASSETS, Board

PAGE_ROWS = 50

_STATUSES = ("critical", "stale", "warning", "live")
_DIGITS = re.compile(r"[0-9]+")


class Question(msgspec.Struct, forbid_unknown_fields=True):
    """The query string of a request."""

    asset: str = ""
    search: str = ""
    status: Literal["", "critical", "warning", "stale", "live"] = ""
    sort: Literal["status", "name", "mode", "age"] = "status"
    reverse: bool = False
    page: Annotated[int, msgspec.Meta(ge=0)] = 0
    span: Annotated[int, msgspec.Meta(gt=0, le=10**7)] | None = None


class _Standing(NamedTuple):
    """`statuses` holds all that apply, the most pressing first. `problems` are pairs of severity and text."""

    asset: Asset
    age: float | None
    statuses: list[str]
    problems: list[tuple[str, str]]


_ORDERS: dict[str, Callable[[_Standing], Any]] = {
    "status": lambda each: _STATUSES.index(each.statuses[0]),
    "name": lambda each: _DIGITS.sub(lambda digits: digits[0].zfill(20), each.asset.name.casefold()),
    "mode": lambda each: each.asset.mode or "",
    # Whole multiples of 5 s, or the assets that are up to date would change places at every look.
    "age": lambda each: -math.inf if each.age is None else -(each.age // 5),
}


def fleet_view(board: Board, question: Question) -> dict[str, Any]:
    now, span, words = board.clock(), question.span or board.span, question.search.casefold().split()
    with board.lock:
        fleet = [_standing(board, asset, now) for asset in board.assets.values()]
        found = [
            each
            for each in fleet
            if (not question.status or question.status in each.statuses) and _matches(each, words)
        ]
        found.sort(key=_ORDERS["name"])
        found.sort(key=_ORDERS[question.sort], reverse=question.reverse)
        page = min(question.page, max(0, len(found) - 1) // PAGE_ROWS)
        return {
            "source": board.source,
            "notes": _notes(board),
            "palette": list(board.palette),
            "span": span,
            "assets": len(fleet),
            "counts": {status: sum(status in each.statuses for each in fleet) for status in _STATUSES},
            "found": len(found),
            "page": page,
            "first": page * PAGE_ROWS,
            "rows": [_row(each, now, span) for each in found[page * PAGE_ROWS :][:PAGE_ROWS]],
        }


def asset_view(board: Board, question: Question) -> dict[str, Any] | None:
    now, span = board.clock(), question.span or board.span
    with board.lock:
        if (asset := board.assets.get(question.asset)) is None:
            return None
        # However long the silence, the last data before it stays in sight.
        row = _row(_standing(board, asset, now), now, span, most_silence=span / 3)
        return row | {
            "interval": asset.interval,
            "lines": [line._asdict() for line in sorted(asset.lines, key=lambda line: line.time)[::-1]],
            **asset.trace.series(row["to"] - span),
        }


def _standing(board: Board, asset: Asset, now: float) -> _Standing:
    age, empty_for = asset.freshness.age(now, asset.time), asset.time_without_readings()
    age = None if age is None else age + empty_for
    problems = [(line.kind, line.text) for line in asset.alarms]
    applies = {severity for severity, _ in problems}
    if doubts := asset.doubts:
        if applies <= {"info"}:
            problems = [("warning", doubt) for doubt in doubts] + problems
        applies |= set() if "critical" in applies else {"warning"}
    if age is None or empty_for or age > (board.stale_after or asset.freshness.limit()):
        applies.add("stale")
    return _Standing(asset, age, [status for status in _STATUSES if status in applies] or ["live"], problems)


def _matches(standing: _Standing, words: list[str]) -> bool:
    if not words:
        return True
    texts = [standing.asset.name, standing.asset.mode or "", *(text for _, text in standing.problems)]
    whole = "\n".join(texts).casefold()
    return all(word in whole for word in words)


def _row(standing: _Standing, now: float, span: int, most_silence: float = math.inf) -> dict[str, Any]:
    asset, heard_at = standing.asset, standing.asset.freshness.heard_at
    to = now if heard_at is None else asset.time + min(now - heard_at, most_silence)
    return {
        "name": asset.name,
        "statuses": standing.statuses,
        "age": standing.age,
        "mode": asset.mode,
        "in_mode": asset.time_in_mode(),
        "problems": standing.problems,
        "to": to,
        "timeline": asset.timeline(to - span),
    }


def _notes(board: Board) -> list[str]:
    notes = [board.note] if board.note else []
    if board.turned_away:
        notes.append(f"Only the first {MOST_ASSETS:,} assets are shown. Others may have alarms.")
    if board.unreadable:
        notes.append(f"Messages that could not be read, and are left out: {board.unreadable:,}.")
    return notes
