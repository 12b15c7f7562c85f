"""The flags of every command that talks to Kafka. They fill its keyword parameter `connection`."""

from pathlib import Path
from typing import Any

from modewatch.cli.flag_groups import REQUIRED, Flag, flag_group
from modewatch.cli.logs import LogFormat, LogLevel, set_up_logs
from modewatch.cli.passwords import broker_password
from modewatch.online.broker.connection import DEFAULT_CONNECT_SECONDS, DEFAULT_PREFIX, Connection, Mechanism

_BROKER = Flag("broker", str, REQUIRED, "HOST:PORT", "A Kafka broker, or several with commas.")
_OTHERS = [
    Flag("prefix", str, DEFAULT_PREFIX, "NAME", "What the names of the topics start with."),
    Flag("connect_timeout", float, DEFAULT_CONNECT_SECONDS, "SECONDS", "How long to wait for a broker."),
    Flag("tls", bool, False, None, "Use TLS, and trust the system's authorities."),
    Flag("tls_ca", Path | None, None, "FILE", "Use TLS, and trust this authority."),
    Flag("tls_cert", Path | None, None, "FILE", "A client certificate."),
    Flag("tls_key", Path | None, None, "FILE", "Its key, if that is in another file."),
    Flag("sasl_username", str | None, None, "NAME", "Log in, with the password in MODEWATCH_SASL_PASSWORD."),
    Flag("sasl_password_file", Path | None, None, "FILE", "Take the password from this file."),
    Flag("sasl_mechanism", Mechanism, "SCRAM-SHA-512", None, "How to log in."),
    Flag("log_format", LogFormat, "text", None, "The form of the log on standard error."),
    Flag("log_level", LogLevel, "info", None, "The least that is logged."),
]


def _connect(
    broker: str | None,
    sasl_password_file: Path | None,
    log_format: LogFormat,
    log_level: LogLevel,
    **rest: Any,
) -> Connection | None:
    set_up_logs(log_format, log_level)
    if broker is None:
        return None
    password = broker_password(sasl_password_file, "--sasl-password-file", "MODEWATCH_SASL_PASSWORD")
    return Connection(broker, sasl_password=password, **rest)


with_broker_flags = flag_group("connection", [_BROKER, *_OTHERS], _connect)

with_optional_broker_flags = flag_group(
    "connection", [_BROKER._replace(kind=str | None, default=None), *_OTHERS], _connect
)
"""Without --broker, `connection` is None."""
