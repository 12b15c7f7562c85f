"""Open a kafka-python client, or say in one message why that failed."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kafka.errors import KafkaError, KafkaTimeoutError

from modewatch.online.broker.connection import Connection
from modewatch_schemas.errors import InputError

_FIRST_TRY_SECONDS = 2.0
_OPENSSL_REASON = re.compile(r"certificate verify failed: ([\w ,-]*\w)")


def open_client(kind: Callable[..., Any], connection: Connection, **settings: Any) -> Any:
    """Wait up to the connection's timeout for a broker. A refusal ends the wait, as it will not pass."""
    deadline, seconds = time.monotonic() + connection.connect_timeout, _FIRST_TRY_SECONDS
    with _hearing_causes() as causes:
        while (left := deadline - time.monotonic()) > 0:
            timeout = int(1000 * min(seconds, left)) + 1
            try:
                return kind(**connection.client_settings(), **settings, bootstrap_timeout_ms=timeout)
            except KafkaTimeoutError:
                seconds *= 2
            except KafkaError as error:
                causes.append(str(error))
                deadline = 0
            if refusal := _refusal(" ".join(causes), connection):
                raise InputError(f"the broker at {connection.broker} {refusal}")
    raise InputError(_absence(" ".join(causes), connection))


@contextmanager
def explaining(connection: Connection, action: str) -> Iterator[None]:
    """Turn an error of Kafka's into one message."""
    try:
        yield
    except KafkaError as error:
        raise InputError(f"could not {action} at {connection.broker}: {str(error)[:300]}") from None


def _refusal(causes: str, connection: Connection) -> str | None:
    if "CERTIFICATE_VERIFY_FAILED" in causes:
        if "mismatch" in causes:
            return "has a certificate for another name; give --broker the name in the certificate"
        if "expired" in causes:
            return "has a certificate that has expired; renew it"
        found = _OPENSSL_REASON.search(causes)
        reason = f" (OpenSSL says: {found[1]})" if found else ""
        if connection.tls_ca:
            return (
                f"has a certificate that {connection.tls_ca} does not vouch for{reason}; mend or replace it"
            )
        return (
            f"has a certificate that is not trusted; name the authority that signed it with --tls-ca{reason}"
        )
    if "CERTIFICATE_REQUIRED" in causes or "ALERT_BAD_CERTIFICATE" in causes or "_UNKNOWN" in causes:
        return "asks for a client certificate that it trusts; check --tls-cert and --tls-key"
    if "UnsupportedSaslMechanism" in causes or "IllegalSaslState" in causes:
        return f"does not offer SASL with {connection.sasl_mechanism}; check the port and --sasl-mechanism"
    if "SaslAuthenticationFailed" in causes:
        return "refused the username or the password; check --sasl-username, the password and the mechanism"
    return None


def _absence(causes: str, connection: Connection) -> str:
    waited = f"no broker answered at {connection.broker} within {connection.connect_timeout:g} s"
    if "DNS" in causes:
        return f"{waited}: the name is not known; check --broker"
    if "refused" in causes.lower() or "ECONNREFUSED" in causes:
        return f"{waited}: nothing listens there; check --broker, or start one with `make kafka`"
    return f"{waited}; check --broker, and whether that port needs --tls or --sasl-username"


class _Causes(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.heard: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.heard[:] = [*self.heard[-50:], record.getMessage()]


@contextmanager
def _hearing_causes() -> Iterator[list[str]]:
    """kafka-python raises the same timeout whatever went wrong, and only logs the cause."""
    logger, causes = logging.getLogger("kafka"), _Causes()
    level = logger.level
    logger.setLevel(logging.WARNING)
    logger.addHandler(causes)
    try:
        yield causes.heard
    finally:
        logger.removeHandler(causes)
        logger.setLevel(level)
