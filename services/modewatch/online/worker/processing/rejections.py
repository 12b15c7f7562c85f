"""Why a message was not used, as a record of the rejected topic."""

from typing import Literal

import msgspec

from modewatch.online.worker.processing.records import InputRecord, OutputRecord
from modewatch_schemas import limits
from modewatch_schemas.rejection import REJECTION_FORMAT, Rejection

Cause = Literal[
    "malformed", "wrong_key", "future", "unknown_asset", "asset_limit", "unfit", "unforwardable", "internal"
]

_HEAD_BYTES = 256
_REASON_LENGTH = 2000


class RejectionError(Exception):
    def __init__(self, cause: Cause, reason: object) -> None:
        self.cause = cause
        self.reason = str(reason)[:_REASON_LENGTH].encode(errors="backslashreplace").decode()

    def record(self, topic: str, partition: int, message: InputRecord, asset: str | None) -> OutputRecord:
        """Where no asset could be read from the message, its key stands in."""
        asset = asset or as_text((message.key or b"")[: limits.NAME_LENGTH])[: limits.NAME_LENGTH] or None
        rejection = Rejection(
            format=REJECTION_FORMAT,
            asset=asset,
            reason=self.reason,
            partition=partition,
            offset=message.offset,
            head=as_text((message.value or b"")[:_HEAD_BYTES]),
        )
        return OutputRecord(topic, asset.encode() if asset else None, msgspec.json.encode(rejection))


def as_text(data: bytes) -> str:
    return data.decode(errors="backslashreplace")
