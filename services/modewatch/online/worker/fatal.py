"""How a worker ends when it cannot go on."""

import logging
import os
from typing import NoReturn

from aiokafka.errors import KafkaError

from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)


def fail(reason: str, error: BaseException | None = None) -> NoReturn:
    """End at once. Faust would carry on without the messages at hand, and a restart loses nothing."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, InputError):
        _log.critical("%s", error)
        os._exit(2)
    if isinstance(error, KafkaError):
        reason, error = f"{reason}: {error}", None
    _log.critical("%s; exiting, and a restart goes on from the last checkpoint", reason, exc_info=error)
    os._exit(os.EX_SOFTWARE)
