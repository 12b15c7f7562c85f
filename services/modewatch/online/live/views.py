"""What the page asks every second, answered from memory: a page of the fleet, and one asset."""

import math
import re
from collections.abc import Callable
from difflib import get_close_matches
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgspec

from modewatch.core.wording import describe
from modewatch.online.history.alarms import alarm_view
from modewatch.online.live.asset import Asset
from modewatch.online.live.board import MOST_ASSETS, Board
from modewatch.online.live.lines import latest_first
from modewatch.online.live.stays import seconds_out, timeline

PAGE_ROWS = 50

Status = Literal["critical", "stale", "warning", "shelved", "live", "out of service", "retired"]

_STATUSES: tuple[Status, ...] = get_args(Status)
_DIGITS = re.compile(r"[0-9]+")


class Question(msgspec.Struct, forbid_unknown_fields=True):
    """The query string of a request. `to` is where the asset's charts end, if not at the present."""

    asset: str = ""
    search: str = ""
    status: Status | Literal[""] = ""
    sort: Literal["status", "name", "mode", "age"] = "status"
    reverse: bool = False
    page: Annotated[int, msgspec.Meta(ge=0)] = 0
    span: Annotated[int, msgspec.Meta(gt=0, le=10**8)] | None = None
    to: Annotated[float, msgspec.Meta(ge=-1e11, le=1e11)] | None = None


class _Standing(NamedTuple):
    """`statuses` holds all that apply, the most pressing first. `problems` are pairs of severity and text."""

    asset: Asset
    age: float | None
    statuses: list[Status]
    problems: list[tuple[str, str]]
    is_acknowledged: bool
    """Whether its worst alarm is."""


_ORDERS: dict[str, Callable[[_Standing], Any]] = {
    "status": lambda each: (_STATUSES.index(each.statuses[0]), each.is_acknowledged),
    "name": lambda each: _DIGITS.sub(lambda digits: digits[0].zfill(20), each.asset.name.casefold()),
    "mode": lambda each: each.asset.mode or "",
    # Whole multiples of 5 s, or the assets that are up to date would change places at every look.
    "age": lambda each: -math.inf if each.age is None else -(each.age // 5),
}


def fleet_view(board: Board, question: Question) -> dict[str, Any]:
    now, span, words = board.clock(), question.span or board.span, question.search.casefold().split()
    with board.lock:
        fleet = [_standing(board, asset, now) for asset in board.assets.values()]
        found = [each for each in fleet if _matches(each, question.status, words)]
        found.sort(key=_ORDERS["name"])
        found.sort(key=_ORDERS[question.sort], reverse=question.reverse)
        page = min(question.page, max(0, len(found) - 1) // PAGE_ROWS)
        counts = {status: sum(status in each.statuses for each in fleet) for status in _STATUSES}
        return {
            "palette": board.palette.places(),
            "span": span,
            "assets": len(fleet) - counts["retired"],
            "counts": counts,
            "troubled": sum(each.statuses[0] in _STATUSES[:3] for each in fleet),
            "found": len(found),
            "page": page,
            "first": page * PAGE_ROWS,
            "rows": [_row(board, each, now, span) for each in found[page * PAGE_ROWS :][:PAGE_ROWS]],
        } | banners(board)


def banners(board: Board) -> dict[str, Any]:
    """`troubles` mean that alarms may not come. `notes` are less grave."""
    notes = [board.note] if board.note else []
    if board.turned_away:
        notes.append(f"Only the first {MOST_ASSETS:,} assets are shown. Others may have alarms.")
    if board.unreadable:
        notes.append(f"Messages that could not be read, and are left out: {board.unreadable:,}.")
    troubles = board.vitals.troubles(board.clock()) if board.vitals else []
    return {"source": board.source, "notes": notes, "troubles": troubles, "now": board.clock()}


def asset_view(board: Board, question: Question) -> dict[str, Any] | None:
    now, span = board.clock(), question.span or board.span
    with board.lock:
        if (asset := board.assets.get(question.asset)) is None:
            return None
        # However long the silence, the last data before it stays in sight.
        row = _row(board, _standing(board, asset, now), now, span, span / 3, question.to)
        outages, (since, mode) = asset.outages(), asset.stays.current() or (0, None)
        stays = asset.stays.between(row["to"] - span, min(asset.time, row["to"]))
        first = stays[0].start if stays else asset.trace.start
        in_mode = mode is not None and mode == asset.mode and since <= asset.time
        return (
            row
            | _details(board, asset, now)
            | {
                "time": asset.time,
                "mode_since": since if in_mode else None,
                "in_mode": asset.time - since - seconds_out(outages, since, asset.time) if in_mode else None,
                "watched": watched_share(outages, max(first, row["to"] - span), row["to"]),
                "interval": asset.interval,
                "lines": latest_first(asset.lines),
                **asset.trace.series(row["to"] - span),
            }
        )


def watched_share(outages: list[tuple[float, float]], start: float, end: float) -> float | None:
    return 1 - seconds_out(outages, start, end) / (end - start) if start < end else None


def assets_view(board: Board) -> list[dict[str, Any]]:
    """Every asset as the API gives it."""
    now = board.clock()
    with board.lock:
        fleet = sorted((_standing(board, asset, now) for asset in board.assets.values()), key=_ORDERS["name"])
        return [
            {"asset": each.asset.name, "statuses": each.statuses, "mode": each.asset.mode, "age": each.age}
            | _details(board, each.asset, now)
            for each in fleet
        ]


def similar_names(board: Board, name: str) -> list[str]:
    with board.lock:
        names = list(board.assets)
    return get_close_matches(name[:200], names, n=3)


def _details(board: Board, asset: Asset, now: float) -> dict[str, Any]:
    held = asset.suppressions
    return {
        "model": asset.model,
        "calibration": asset.calibration,
        "model_since": asset.model_since,
        "disagreements": asset.findings("disagreement"),
        "drift": asset.findings("drift"),
        "doubts": asset.doubts,
        "alarms": [
            alarm_view(alarm, None, board.actions_on.get(alarm.alarm_id, ())) for alarm in asset.alarms
        ],
        "shelves": [msgspec.structs.asdict(shelf) for shelf in held.shelves if shelf.until > now],
        "out_of_service": [
            {"start": start, "until": end} for start, end in sorted(held.services) if end > now
        ],
    }


def _standing(board: Board, asset: Asset, now: float) -> _Standing:
    age, empty_for = asset.freshness.age(now, asset.time), asset.time_without_readings()
    age = None if age is None else age + empty_for
    if asset.is_retired:
        return _Standing(asset, age, ["retired"], [], False)
    alarms = asset.alarms
    problems: list[tuple[str, str]] = [
        ("shelved" if alarm.suppressed else alarm.severity, describe(alarm).text) for alarm in alarms
    ]
    applies = {severity for severity, _ in problems}
    if (doubts := asset.doubts) and "critical" not in applies and "shelved" not in applies:
        problems = problems if "warning" in applies else [("warning", doubt) for doubt in doubts] + problems
        applies.add("warning")
    if age is None or empty_for or asset.has_no_data or age > (board.stale_after or asset.freshness.limit()):
        applies.add("stale")
    statuses = [status for status in _STATUSES if status in applies] or ["live"]
    if any(start <= now < until for start, until in asset.suppressions.services):
        statuses, problems = ["out of service"], [("shelved", text) for _, text in problems]
    taken = board.actions_on.get(alarms[0].alarm_id, ()) if alarms else ()
    return _Standing(asset, age, statuses, problems, any(each.kind == "acknowledge" for each in taken))


def _matches(standing: _Standing, status: str, words: list[str]) -> bool:
    """A retired asset shows only when it is asked for."""
    if status not in ("", *standing.statuses) or (standing.statuses == ["retired"] and not (status or words)):
        return False
    texts = [standing.asset.name, standing.asset.mode or "", *standing.statuses]
    whole = "\n".join([*texts, *(text for _, text in standing.problems)]).casefold() if words else ""
    return all(word in whole for word in words)


def _row(
    board: Board,
    standing: _Standing,
    now: float,
    span: int,
    most_silence: float = math.inf,
    to: float | None = None,
) -> dict[str, Any]:
    asset, heard_at = standing.asset, standing.asset.freshness.heard_at
    if to is None:
        to = (
            now
            if heard_at is None or asset.time == -math.inf
            else asset.time + min(now - heard_at, most_silence)
        )
    # With no estimate since the page began to read, its data ended at some time before that.
    is_vague = (
        not asset.has_estimates
        and not asset.findings("unwatched")
        and (heard_at or now) < board.estimates_from
    )
    return {
        "name": asset.name,
        "statuses": standing.statuses,
        "age": now - board.estimates_from if is_vague else standing.age,
        "age_is_least": is_vague,
        "mode": asset.mode,
        "calibration": asset.calibration,
        "problems": standing.problems,
        "acknowledged": standing.is_acknowledged,
        "to": to,
        "timeline": timeline(asset.stays.between(to - span, min(asset.time, to)), asset.outages()),
    }
