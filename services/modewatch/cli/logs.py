"""Logs on standard error, as text or as JSON Lines."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Literal

LogFormat = Literal["text", "json"]
LogLevel = Literal["debug", "info", "warning", "error"]

# kafka-python prints its settings, password and all, at debug level, and every retry as an error.
# Faust warns of each timer that is a little late.
_SILENT = ("kafka", "mode.timers")
# What aiokafka says at every rebalance, and at the first start on a new broker.
_ROUTINE = ("because it is rebalancing", "GroupCoordinatorNotAvailableError")
_REPEAT_SECONDS = 30.0
_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(0x20), *range(0x7F, 0xA0))}


def set_up_logs(form: LogFormat = "text", level: LogLevel = "info") -> None:
    """`level` is for modewatch's own lines. Libraries never log below a warning."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines() if form == "json" else _Text())
    handler.addFilter(_Hush())
    own = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(handlers=[handler], level=max(own, logging.WARNING), force=True)
    logging.getLogger("modewatch").setLevel(own)
    logging.captureWarnings(True)
    for name in _SILENT:
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(logging.NullHandler())


class _Hush(logging.Filter):
    """While a broker is away, libraries log each retry. Let each of their lines through now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._quiet_until: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("modewatch"):
            return True
        place = record.pathname, record.lineno
        if record.created < self._quiet_until.get(place, 0) or any(
            w in f"{record.msg} {record.args}" for w in _ROUTINE
        ):
            return False
        self._quiet_until[place] = record.created + _REPEAT_SECONDS
        return True


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        # A message may quote a stranger's bytes, which must not forge a line or steer the terminal.
        return f"{_time(record)} {record.levelname:<7} {record.name}: {record.message.translate(_ESCAPES)}"


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)
