"""A worker's settings, other than its connection and its fleet."""

import re
from dataclasses import dataclass

from modewatch_schemas.errors import InputError

_PAGE_URL = re.compile(r"https?://(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::\d{1,5})?(?:/[\w./~-]*)?", re.ASCII)
_LEAST_SESSION_SECONDS = 6
"""A broker with default settings refuses a shorter session."""


@dataclass(frozen=True)
class Settings:
    """Each is the flag of the same name. Times are seconds."""

    bind: str = "127.0.0.1"
    port: int = 6066
    alertmanager: str | None = None
    alert_hold: float = 75.0
    page_url: str | None = None
    partitions: int | None = None
    checkpoint_interval: float = 10.0
    session_timeout: float = 10.0
    stall_timeout: float = 30.0
    max_future: float = 86_400.0
    max_assets: int = 100_000
    expire_after: float = 30 * 86_400.0
    metric_assets: int = 1_000

    def __post_init__(self) -> None:
        ranges = {
            "port": (0, 65_535),
            "alert_hold": (0, 86_400),
            "partitions": (1, 10_000),
            "checkpoint_interval": (0.1, 3_600),
            "session_timeout": (_LEAST_SESSION_SECONDS, 300),
            "stall_timeout": (5, 86_400),
            "max_future": (0, float("inf")),
            "max_assets": (1, float("inf")),
            "expire_after": (1, float("inf")),
            "metric_assets": (0, float("inf")),
        }
        for name, (least, most) in ranges.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                span = f"{least:g} or more" if most == float("inf") else f"{least:g} to {most:g}"
                raise InputError(f"--{name.replace('_', '-')}: expected {span}, got {value:g}")
        if self.page_url is not None and not _PAGE_URL.fullmatch(self.page_url):
            raise InputError(
                "--page-url: expected an address with no login or query, such as http://plant:8080"
            )
