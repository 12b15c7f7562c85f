"""Compare what is on the topics with the undisturbed run."""

from collections import defaultdict
from typing import NamedTuple

from tests.support.releases import released_keys

_FIRST_EVENT_TYPES = {None, "mode_change", "sensor", "out_of_bounds", "restart"}


def as_first_released(topic, messages, stand_ins):
    """Without the messages and the keys that came later, so that the two releases can be compared."""
    if topic == "estimates":
        messages = [message for message in messages if _identity(message) not in stand_ins]
    keys = released_keys(topic)
    kept = (message for message in messages if message.get("type") in _FIRST_EVENT_TYPES)
    return [{key: value for key, value in message.items() if key in keys} for message in kept]


class Comparison(NamedTuple):
    expected: int
    duplicates: int
    lost: int
    invented: int
    conflicting: int
    """Messages with an earlier one's id and other content."""
    out_of_order: int
    """Assets whose messages are right but for their order."""

    @property
    def passed(self):
        return self.expected > 0 and not (self.lost or self.invented or self.conflicting or self.out_of_order)


def _identity(message):
    return message.get("id") or (message["asset"], message["time"])


def compare(expected_by_asset, published):
    first, order, conflicting = {}, defaultdict(list), 0
    for message in published:
        if (identity := _identity(message)) not in first:
            order[message["asset"]].append(identity)
        conflicting += first.setdefault(identity, message) != message
    wanted = {_identity(message): message for messages in expected_by_asset.values() for message in messages}
    orders = [(order[asset], [*map(_identity, messages)]) for asset, messages in expected_by_asset.items()]
    return Comparison(
        expected=len(wanted),
        duplicates=len(published) - len(first),
        lost=sum(first.get(identity) != message for identity, message in wanted.items()),
        invented=sum(wanted.get(identity) != message for identity, message in first.items()),
        conflicting=conflicting,
        out_of_order=sum(got != want and set(got) == set(want) for got, want in orders),
    )


def compare_rejections(bad, published):
    heads = {rejection["head"] for rejection in published}
    return Comparison(len(bad), len(published) - len(heads), len(bad - heads), len(heads - bad), 0, 0)


def compare_silences(stopped, published, held_up=frozenset()):
    """Each asset that stopped must end with one alarm up. Only those `held_up` may have had one meanwhile."""
    distinct = {alarm["id"]: alarm for alarm in published}
    raised = {alarm["alarm_id"]: alarm["asset"] for alarm in published if alarm["state"] == "raised"}
    cleared = {alarm["alarm_id"] for alarm in published if alarm["state"] == "cleared"}
    up = [asset for alarm_id, asset in raised.items() if alarm_id not in cleared and asset in stopped]
    excused = {alarm_id for alarm_id in cleared if raised.get(alarm_id) in held_up}
    false = sum(asset not in stopped and alarm_id not in excused for alarm_id, asset in raised.items())
    return Comparison(
        expected=len(stopped),
        duplicates=len(published) - len(distinct),
        lost=len(stopped - set(up)),
        invented=false + len(up) - len(set(up)) + len(cleared - set(raised)),
        conflicting=sum(distinct[alarm["id"]] != alarm for alarm in published),
        out_of_order=0,
    )
