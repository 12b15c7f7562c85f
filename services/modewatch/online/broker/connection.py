"""How to reach Kafka: the one object that every client is built from."""

import re
import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from modewatch_schemas.errors import InputError, quote

DEFAULT_PREFIX = "modewatch"
DEFAULT_CONNECT_SECONDS = 15.0

Mechanism = Literal["SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN"]

_ADDRESS = re.compile(r"(?:kafka://)?(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>\d{1,5}))?", re.ASCII)
_PREFIX = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}")


class Topics(NamedTuple):
    """The topics' names, with their prefix."""

    windows: str
    events: str
    estimates: str
    alarms: str
    rejected: str
    checkpoints: str
    actions: str
    heartbeats: str
    editions: str


@dataclass(frozen=True)
class Connection:
    """`broker` is host:port, or several with commas. A TLS file turns TLS on, and a username SASL."""

    broker: str
    prefix: str = DEFAULT_PREFIX
    connect_timeout: float = DEFAULT_CONNECT_SECONDS
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    sasl_mechanism: Mechanism = "SCRAM-SHA-512"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not _PREFIX.fullmatch(self.prefix):
            raise InputError(
                f"--prefix: {quote(self.prefix)} cannot start a topic; use letters, digits, . _ -"
            )
        if not 0 < self.connect_timeout <= 86_400:
            raise InputError("--connect-timeout: expected more than 0 seconds, and at most a day")
        if self.sasl_username and not self.sasl_password:
            raise InputError("--sasl-username needs MODEWATCH_SASL_PASSWORD or --sasl-password-file")
        if self.sasl_password and not self.sasl_username:
            raise InputError("a SASL password is set, and no --sasl-username")
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")
        if self.sasl_username and self.sasl_mechanism == "PLAIN" and not self.ssl_context:
            raise InputError("--sasl-mechanism PLAIN would send the password in the clear; add --tls")
        self.client_settings()

    @property
    def topics(self) -> Topics:
        return Topics(*(f"{self.prefix}.{name}" for name in Topics._fields))

    def journal(self, bridge: str) -> str:
        """The topic in which the bridge of this name keeps what it has acknowledged."""
        return f"{self.prefix}.bridge.{bridge}"

    @property
    def group(self) -> str:
        """The consumer group of the workers."""
        return f"{self.prefix}.workers"

    @property
    def servers(self) -> list[str]:
        return [_server(address.strip()) for address in self.broker.split(",")]

    @cached_property
    def ssl_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.tls_ca or self.tls_cert):
            return None
        return tls_context(self.tls_ca, self.tls_cert, self.tls_key)

    def client_settings(self) -> dict[str, Any]:
        """The keyword arguments that kafka-python's and aiokafka's clients have in common."""
        settings: dict[str, Any] = {
            "bootstrap_servers": self.servers,
            "client_id": "modewatch",
            "security_protocol": "SSL" if self.ssl_context else "PLAINTEXT",
            "ssl_context": self.ssl_context,
        }
        if self.sasl_username:
            settings["security_protocol"] = f"SASL_{settings['security_protocol']}"
            settings["sasl_mechanism"] = self.sasl_mechanism
            settings["sasl_plain_username"] = self.sasl_username
            settings["sasl_plain_password"] = self.sasl_password
        return settings


def tls_context(ca: Path | None, cert: Path | None, key: Path | None, flag: str = "--tls") -> ssl.SSLContext:
    """A client's context. Its errors name the flags `flag`-ca, `flag`-cert and `flag`-key."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"{flag}-ca: {ca}: expected a PEM certificate ({error.strerror})") from None
    if cert:
        try:
            context.load_cert_chain(cert, key, password="")
        except OSError as error:
            raise InputError(
                f"{flag}-cert: {cert}: expected a PEM certificate, with its unencrypted key "
                f"in the same file or in {flag}-key ({error.strerror})"
            ) from None
    return context


def _server(address: str) -> str:
    if "@" in address:
        raise InputError("--broker takes no credentials; use --sasl-username and MODEWATCH_SASL_PASSWORD")
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < (port := int(match["port"] or 9092)) < 65536:
        raise InputError(f"--broker: expected host:port, such as localhost:9092, got {quote(address)}")
    return f"{match['host']}:{port}"
