"""A bridge's settings, other than its connections and its fleet."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from modewatch.online.bridge.patterns import Pattern, Route, data_route, status_route
from modewatch_schemas.errors import InputError, quote

TimeUnit = Literal["s", "ms", "us", "ns", "arrival"]

TICKS_PER_LATENCY = 4

_RANGES = {
    "latency": (0.02, 3_600),
    "hold": (0, 1e9),
    "max_future": (0, math.inf),
    "max_assets": (1, math.inf),
    "port": (0, 65_535),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each is the flag of the same name. Times are seconds."""

    topic: Sequence[str]
    status_topic: Sequence[str] = ()
    asset_pattern: str | None = None
    map: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[float] = ()
    time_key: str | None = None
    time_unit: TimeUnit = "s"
    hold: float | None = None
    latency: float = 2.0
    rebirth: Literal["ask", "never"] = "ask"
    max_future: float = 86_400.0
    max_assets: int = 100_000
    name: str | None = None
    bind: str = "127.0.0.1"
    port: int = 6067

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                span = f"{least:g} or more" if most == math.inf else f"{least:g} to {most:g}"
                raise InputError(f"--{name.replace('_', '-')}: expected {span}, got {value:g}")
        if self.name is not None and not re.fullmatch(r"[A-Za-z0-9._-]{1,40}", self.name):
            raise InputError(f"--name {quote(self.name)}: use up to 40 letters, digits, . _ -")
        has_sparkplug = any(route.kind == "sparkplug" for route in self.routes)
        if self.metric_pattern and not has_sparkplug:
            raise InputError("--asset-pattern is for Sparkplug's metrics; put {asset} in --topic instead")

    @cached_property
    def routes(self) -> list[Route]:
        """In the order in which a topic is tried: a named level goes before a wildcard."""
        data = sorted(map(data_route, self.topic), key=lambda route: len(route.pattern.fields))
        return [*map(status_route, self.status_topic), *data]

    @cached_property
    def metric_pattern(self) -> Pattern | None:
        if self.asset_pattern is None:
            return None
        pattern = Pattern(self.asset_pattern, "--asset-pattern")
        if set(pattern.fields) != {"asset", "channel"}:
            raise pattern.error("needs {asset} and {channel}, as in 'Air/{asset}/{channel}'")
        return pattern

    @property
    def subscriptions(self) -> list[str]:
        """Without those that another covers, since a broker may send a message once for each."""
        wanted = sorted({each for route in self.routes for each in route.subscriptions})
        return [one for one in wanted if not any(other != one and _covers(other, one) for other in wanted)]

    @property
    def identity(self) -> str:
        """What a bridge finds its MQTT session and its journal by."""
        return self.name or hashlib.sha256(repr(sorted(set(self.topic))).encode()).hexdigest()[:8]

    @property
    def tick(self) -> float:
        return self.latency / TICKS_PER_LATENCY


def _covers(wide: str, narrow: str) -> bool:
    return (wide[-1] == "#" or narrow[-1] != "#") and Pattern(wide, "--topic").match(narrow) is not None
