"""The stretches that operators have named, the alarms that they marked false, and the export of both."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from modewatch.core.spreadsheet import csv_line
from modewatch.core.usage import Stay, merged
from modewatch.core.wording import listed
from modewatch.online.history import excerpts
from modewatch.online.history.alarms import find_alarm
from modewatch.online.history.evidence import Signals, stored_evidence
from modewatch.online.history.excerpts import Stretch
from modewatch.online.history.tables import actions, evidence, wanted
from modewatch.online.history.timeline import EARLIEST, LATEST, alarm_stretch, live_models
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_schemas.action import Action, Judge, Label, Unlabel, decode_action
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError, quote


class Examples(NamedTuple):
    """Each in the order in which it was given."""

    labels: list[Label]
    false_alarms: list[Judge]


def label_actions(
    database: Connection, asset: str = "", kinds: Sequence[str] = ("label", "unlabel")
) -> list[Action]:
    query = select(actions.c.message).where(actions.c.type.in_(kinds))
    texts = database.scalars(query.where(actions.c.asset == asset) if asset else query)
    return [decode_action(text.encode()) for text in texts]


def labels_in_force(taken: Sequence[Action]) -> list[Label]:
    """The earliest first. Where they overlap, the later holds."""
    gone = {action.label_id for action in taken if isinstance(action, Unlabel)}
    labels = {each.id: each for each in taken if isinstance(each, Label) and each.id not in gone}
    return sorted(labels.values(), key=lambda label: label.time)


def examples(
    database: Connection, recent: Iterable[Action] = (), asset: str = "", model: str = ""
) -> Examples:
    """`recent` actions may not have been stored yet. `model` chooses the assets that now run it."""
    models = live_models(database)
    taken = [
        action
        for action in (*label_actions(database, asset, ("label", "unlabel", "judge")), *recent)
        if asset in ("", action.asset) and model in ("", models.get(action.asset, (None,))[0])
    ]
    in_order = sorted(
        (action for action in taken if isinstance(action, Judge)), key=lambda action: action.time
    )
    verdicts = {action.alarm_id: action for action in in_order}
    false = (
        (action, find_alarm(database, action.alarm_id)) for action in verdicts.values() if not action.verdict
    )
    return Examples(
        labels_in_force(taken), [action for action, alarm in false if alarm and can_teach(alarm[0])]
    )


def can_teach(alarm: Alarm) -> bool:
    """One on the lack of data says nothing of the model."""
    return alarm.kind not in ("silent", "blind")


def label_rows(database: Connection, found: Examples) -> list[dict[str, Any]]:
    """As the API lists them, the latest first. A false alarm is left out once its stretch has a name."""
    models, rows = live_models(database), []
    kept = {asset: excerpts.coverage(database, asset) for asset in {label.asset for label in found.labels}}
    stored = set(database.scalars(select(actions.c.id).where(actions.c.type == "label")))
    waiting = {
        row.label_id: row.fetched_to
        for row in database.execute(select(wanted).where(wanted.c.label_id != ""))
    }

    def row(action: Label | Judge, stretches: list[Stretch], **more: object) -> dict[str, Any]:
        known = {
            key: getattr(action, key, None)
            for key in ("id", "asset", "mode", "alarm_id", "user", "time", "comment")
        }
        model = models.get(action.asset, (None,))[0]
        return known | {
            "model": model,
            "stretches": stretches,
            "seconds": excerpts.seconds(stretches),
            **more,
        }

    for label in found.labels:
        own = merged(label.stretches)
        share = round(
            1 - excerpts.seconds(excerpts.outside(own, kept[label.asset])) / (excerpts.seconds(own) or 1), 3
        )
        fetched_to = waiting.get(label.id, LATEST) if label.id in stored else None
        is_fetched = share == 1 or (fetched_to is not None and fetched_to >= own[-1][1])
        rows.append(row(label, own, kept=share if is_fetched else None))
    for judge in found.false_alarms:
        if alarm := find_alarm(database, judge.alarm_id):
            own = [alarm_stretch(database, alarm[0])]
            named = merged(
                each for label in found.labels if label.asset == judge.asset for each in label.stretches
            )
            has_signals = evidence.c.alarm_id == judge.alarm_id, evidence.c.content.is_not(None)
            if excerpts.seconds(excerpts.outside(own, named)) == excerpts.seconds(own):
                rows.append(
                    row(
                        judge,
                        own,
                        kept=float(bool(database.scalar(select(evidence.c.alarm_id).where(*has_signals)))),
                    )
                )
    return sorted(rows, key=lambda each: -each["time"])


def ranges_csv(labels: Sequence[Label]) -> Iterator[bytes]:
    """As `fit --labels` reads them."""
    yield csv_line(["asset", "start", "end", "mode"])
    for label in labels:
        for start, end in label.stretches:
            yield csv_line([label.asset, repr(start), repr(end), label.mode])


def recording_csv(database: Connection, found: Examples) -> Iterator[bytes]:
    """One recording of like machines. The samples round the named ones have an empty mode."""
    names = sorted({action.asset for action in (*found.labels, *found.false_alarms)})
    fleet = {asset: signals for asset in names if (signals := _signals_of(database, asset, found))}
    if not fleet:
        why = "their signals are not kept" if names else "name a stretch on the page, or mark an alarm false"
        raise InputError(f"there is nothing to export: {why}")
    _check_alike(database, fleet)
    channels = list(dict.fromkeys(name for signals in fleet.values() for name in signals.channels))
    taken = {name.casefold() for name in channels}
    yield csv_line(
        [
            "machine" if "asset" in taken else "asset",
            "time",
            *channels,
            "label" if "mode" in taken else "mode",
        ]
    )
    for asset, signals in fleet.items():
        labels = [label for label in found.labels if label.asset == asset]
        first = csv_line([asset, ""])[:-1]
        lasts = [*(csv_line(["", label.mode]) for label in labels), b",\n"]
        places = label_places(labels, signals.sample_times + signals.period / 100).tolist()
        for numbers, place in zip(signals.csv_numbers(channels), places, strict=True):
            yield first + numbers + lasts[place]


def label_places(labels: Sequence[Label], times: Floats) -> Ints:
    """For each of the sorted `times`, the position of the label that holds, or -1."""
    places = np.full(len(times), -1)
    for place, label in enumerate(labels):
        for first, end in np.searchsorted(times, label.stretches):
            places[first:end] = place
    return places


def _signals_of(database: Connection, asset: str, found: Examples) -> Signals | None:
    stretches = [each for label in found.labels if label.asset == asset for each in label.stretches]
    kept = excerpts.kept_signals(database, asset, EARLIEST, LATEST) if stretches else []
    parts = []
    for start, end in excerpts.with_margins(stretches, kept[-1].period) if kept else ():
        near = [part for part in kept if part.sample_times[0] < end and part.sample_times[-1] >= start]
        parts.append(excerpts.joined(near, start, end))
    for judge in (judge for judge in found.false_alarms if judge.asset == asset):
        if stored := stored_evidence(database, judge.alarm_id)[0]:
            parts.append(stored.signals)
    return excerpts.joined(
        sorted(filter(None, parts), key=lambda part: part.sample_times[0]), EARLIEST, LATEST
    )


def _check_alike(database: Connection, fleet: dict[str, Signals]) -> None:
    models = live_models(database)
    kinds = {models[asset][0]: asset for asset in reversed(fleet)}
    if len(kinds) > 1:
        choices = listed(
            [f"{model} (as on {quote(asset)})" for model, asset in sorted(kinds.items(), key=str)]
        )
        raise InputError(f"these machines run different models; choose one model of {choices}")


def label_timeline(labels: Sequence[Label], start: float, end: float) -> list[Stay]:
    """The names that hold within a period, in order."""
    pieces: list[Stay] = []
    covered: list[Stretch] = []
    for label in reversed(labels):
        own = merged((max(first, start), min(last, end)) for first, last in label.stretches)
        pieces += [Stay(*piece, label.mode, False) for piece in excerpts.outside(own, covered)]
        covered = merged([*covered, *own])
    return sorted(pieces)
