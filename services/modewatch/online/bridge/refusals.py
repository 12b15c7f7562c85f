"""Why an MQTT message was not used."""

from typing import Literal

Cause = Literal["malformed", "unfit", "future", "no_birth", "unknown_asset", "asset_limit", "internal"]


class RefusalError(Exception):
    def __init__(self, cause: Cause, reason: str, asset: str | None = None) -> None:
        self.cause, self.reason, self.asset = cause, reason, asset
