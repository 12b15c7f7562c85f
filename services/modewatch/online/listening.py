"""The port of a service."""

import errno
import os
import socket

from modewatch_schemas.errors import InputError, quote


def claim_port(bind: str, port: int) -> socket.socket:
    """Call before any slow work, so that a port in use is the first thing that a user hears of."""
    try:
        return socket.create_server((bind, port), family=socket.AF_INET6 if ":" in bind else socket.AF_INET)
    except (OverflowError, TypeError, ValueError):
        why = "no such address"
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is in use; choose another with --port") from None
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
    raise InputError(f"cannot listen on {quote(bind)}, port {port}: {why}; check --bind and --port")
