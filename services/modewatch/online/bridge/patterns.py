"""Patterns such as `plant/{asset}/{channel}`: what to subscribe to, and what a topic then names."""

import re
from typing import Literal, NamedTuple

from modewatch_schemas.errors import InputError, quote

SPARKPLUG = "spBv1.0"

Kind = Literal["status", "object", "tag", "sparkplug"]

_FIELD = re.compile(r"(\{[^{}]*\})")
_EXAMPLES = "such as 'plant/{asset}/sample', 'plant/{asset}/{channel}' or 'spBv1.0/#'"


class Names(NamedTuple):
    """Empty where the pattern has no such field. Several fields of one name are joined by slashes."""

    asset: str
    channel: str


class Pattern:
    """Levels between slashes. `+` is any level, and a final `#` any number of them."""

    def __init__(self, text: str, flag: str) -> None:
        self.text, self._flag = text, flag
        self.levels = text.split("/")
        self.fields = [field[1:-1] for field in _FIELD.findall(text)]
        if not text or not text.isprintable() or len(text) > 1000:
            raise self.error(f"is no topic; give one {_EXAMPLES}")
        if set(self.fields) - {"asset", "channel"} or set(_FIELD.sub("", text)) & set("{}"):
            raise self.error("may hold {asset} and {channel}, and no other braces; write + for any level")
        if "#" in self.levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in self.levels):
            raise self.error("may hold + only as a whole level, and # only as the last")
        if any(len(_FIELD.findall(level)) > 2 or "}{" in level for level in self.levels):
            raise self.error("may hold two fields in a level at most, with some text between them")
        self._expression = re.compile("/".join(map(_expression, self.levels)).replace("/.*", "(?:/.*)?"))

    @property
    def subscription(self) -> str:
        return "/".join("+" if "{" in level else level for level in self.levels)

    def match(self, topic: str) -> Names | None:
        if (found := self._expression.fullmatch(topic)) is None:
            return None
        parts = list(zip(self.fields, found.groups(), strict=True))
        return Names(*("/".join(text for field, text in parts if field == name) for name in Names._fields))

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._flag} {quote(self.text)} {problem}")


def _expression(level: str) -> str:
    if level in ("+", "#"):
        return "[^/]*" if level == "+" else ".*"
    return "".join("([^/]+?)" if _FIELD.fullmatch(part) else re.escape(part) for part in _FIELD.split(level))


class Route(NamedTuple):
    kind: Kind
    pattern: Pattern
    subscriptions: list[str]


def data_route(text: str) -> Route:
    pattern = Pattern(text, "--topic")
    if pattern.levels[0] == SPARKPLUG:
        return _sparkplug_route(pattern)
    if pattern.levels[0] == "$share":
        raise pattern.error("is shared, which would split an asset's values; give each bridge its own topics")
    if "asset" not in pattern.fields:
        raise pattern.error(f"does not say where the asset's name stands; give a pattern {_EXAMPLES}")
    return Route("tag" if "channel" in pattern.fields else "object", pattern, [pattern.subscription])


def status_route(text: str) -> Route:
    pattern = Pattern(text, "--status-topic")
    if "channel" in pattern.fields:
        raise pattern.error("is about a whole source; leave {channel} out")
    return Route("status", pattern, [pattern.subscription])


def _sparkplug_route(pattern: Pattern) -> Route:
    """A node numbers all its messages in one sequence, so all of them are read, whichever are wanted."""
    levels = pattern.subscription.split("/")
    if "channel" in pattern.fields:
        raise pattern.error("is Sparkplug, whose channels are in the payload; leave {channel} out")
    if len(levels) > 5 or (len(levels) < 4 and levels[-1] != "#"):
        raise pattern.error("is not spBv1.0/GROUP/TYPE/NODE/DEVICE; give one such as 'spBv1.0/GROUP/#'")
    if len(levels) > 2 and levels[2] not in ("+", "#"):
        pattern = Pattern("/".join([*pattern.levels[:2], "+", *pattern.levels[3:]]), "--topic")
    _, group, _, node, *_ = [level.replace("#", "+") for level in levels] + ["+"] * 3
    return Route("sparkplug", pattern, [f"{SPARKPLUG}/{group}/+/{node}/#"])
