"""The MQTT side: stay subscribed, gather what comes, and acknowledge it when told to."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from modewatch.online.bridge.endpoint import Endpoint
from modewatch.online.bridge.entries import PAYLOAD_BYTES, Connected, Entry, Message
from modewatch_schemas.errors import InputError, quote

_log = logging.getLogger(__name__)

_KEEPALIVE_SECONDS = 10
_SESSION_SECONDS = 7 * 86_400
_IN_FLIGHT = 30_000
"""Asked of an MQTT 5 broker. Mosquitto's own limit of 20 then does not apply."""
_INBOX_BYTES = 64_000_000
_BYTES_PER_ENTRY = 200
_READS_AT_ONCE = 2_000
_ANSWER_SECONDS = 20.0
_DEAF_SECONDS = 60.0
_RETRY_SECONDS = 0.5
_GATHER_SECONDS = 0.02
_SMALL_LIMIT = 100
_LEAST_LIMIT, _REFILL_SECONDS = 10, 0.25
"""A broker that had this many in flight may have more, and sends them this soon after an acknowledgement."""


class _LinkError(Exception):
    """The text follows the broker's address. A `final` cause will not pass by itself."""

    def __init__(self, problem: str, *, final: bool = False) -> None:
        self.problem, self.final = problem, final


class Subscriber:
    """`problem` is None while subscribed. `news` is set when the entries that came should be taken.

    No broker tells how many messages it leaves unacknowledged, but it is at least the most seen so far. So
    entries gather for a moment, which spares Kafka, unless they reach that number and the broker may wait.
    """

    def __init__(self, endpoint: Endpoint, client_id: str, subscriptions: Sequence[str]) -> None:
        self.problem: str | None = "is not yet connected"
        self.news = asyncio.Event()
        self.connections = self.messages = 0
        self.lag = 0.0
        self._endpoint, self._client_id, self._subscriptions = endpoint, client_id, subscriptions
        self._inbox: list[Entry] = []
        self._inbox_bytes = 0
        self._arrived = 0.0
        self._client: mqtt.Client | None = None
        self._receipts: list[int] = []
        self._in_flight = self._most_in_flight = 0
        self._was_full = False
        self._full_at = self._caught_up_at = time.monotonic()
        self._ended: asyncio.Future[_LinkError]
        self._gathering: asyncio.TimerHandle

    def take(self) -> tuple[list[Entry], Callable[[], None]]:
        """What has come, and a function that acknowledges it. A later connection gets it again instead."""
        entries, receipts, client = self._inbox, self._receipts, self._client
        self._inbox, self._receipts, self._inbox_bytes = [], [], 0
        self.news.clear()
        now = time.monotonic()
        if self._was_full:
            self._was_full, self._full_at = False, now
        elif now - self._full_at > _REFILL_SECONDS:
            self._caught_up_at = now
        self.lag = now - self._caught_up_at
        if entries:
            self._gathering.cancel()

        def acknowledge() -> None:
            if client is not None and client is self._client:
                self._in_flight -= len(receipts)
                _set_option(client, "TCP_CORK", True)
                for receipt in receipts:
                    client.ack(receipt, 1)
                _set_option(client, "TCP_CORK", False)

        return entries, acknowledge

    def publish(self, topic: str, payload: bytes) -> None:
        if self._client is not None:
            self._client.publish(topic, payload)

    def close(self) -> None:
        if self._client is not None:
            self._client.disconnect()

    async def run(self, patience: float) -> NoReturn:
        """Only the first connection may fail for good, with an InputError."""
        deadline, said = time.monotonic() + patience, None
        while True:
            error = await self._connection()
            text = f"the MQTT broker at {self._endpoint.url} {error.problem}"
            if not self.connections and (error.final or time.monotonic() > deadline):
                raise InputError(text)
            if self.connections and said != (said := (self.connections, error.problem)):
                _log.warning("%s; trying again", text)
            self.problem = error.problem
            await asyncio.sleep(_RETRY_SECONDS * (10 if error.final else 1))
            while self._inbox_bytes > _INBOX_BYTES:
                await asyncio.sleep(_RETRY_SECONDS)

    async def _connection(self) -> _LinkError:
        """Live through one connection, and return why it ended."""
        loop = asyncio.get_running_loop()
        self._ended, client = loop.create_future(), self._new_client()
        try:
            await asyncio.to_thread(self._connect, client)
        except (OSError, UnicodeError) as error:
            return _explain(error)
        link: Any = client.socket()
        if link is None:
            return _LinkError(_CLOSED)
        # Otherwise each small acknowledgement waits for the one before, and the broker for them all.
        _set_option(client, "TCP_NODELAY", True)
        number, deadline = link.fileno(), time.monotonic() + _ANSWER_SECONDS
        client.on_socket_close = lambda *_: (loop.remove_reader(number), None)[1]
        client.on_disconnect = lambda *_: self._end(_LinkError("is lost" if self.connections else _CLOSED))
        loop.add_reader(number, self._read, client)
        self._client = client
        try:
            while not self._ended.done():
                await asyncio.wait([self._ended], timeout=0.2)
                self._read(client)
                client.loop_write()
                client.loop_misc()
                if self.problem and time.monotonic() > deadline:
                    self._end(_LinkError("does not answer; check --mqtt"))
        finally:
            self._client, self._receipts, self._in_flight, self._most_in_flight = None, [], 0, 0
            client.on_socket_close = client.on_disconnect = None
            if link.fileno() >= 0:
                loop.remove_reader(number)
                link.close()
        return self._ended.result()

    def _new_client(self) -> mqtt.Client:
        endpoint, is_five = self._endpoint, self._endpoint.version == "5"
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if is_five else False,
            protocol=mqtt.MQTTv5 if is_five else mqtt.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if endpoint.ssl_context:
            client.tls_set_context(endpoint.ssl_context)
        if endpoint.username:
            client.username_pw_set(endpoint.username, endpoint.password)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        return client

    def _connect(self, client: mqtt.Client) -> None:
        endpoint, session = self._endpoint, dict[str, Any]()
        if endpoint.version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = _SESSION_SECONDS, _IN_FLIGHT
            session = {"clean_start": False, "properties": properties}
        client.connect(endpoint.host, endpoint.port, _KEEPALIVE_SECONDS, **session)

    def _end(self, error: _LinkError) -> None:
        self.problem = self.problem or "is lost"
        if not self._ended.done():
            self._ended.set_result(error)

    def _read(self, client: mqtt.Client) -> None:
        """paho reads one packet a call. TLS may hold further ones, which make no socket readable."""
        try:
            for _ in range(_READS_AT_ONCE):
                before = self.messages
                if self._ended.done() or client.loop_read():
                    return
                link = client.socket()
                if self.messages == before and not (isinstance(link, ssl.SSLSocket) and link.pending()):
                    if 0 < self._in_flight < self._most_in_flight < _SMALL_LIMIT:
                        # Mosquitto keeps the rest of its few until TCP has confirmed the first.
                        _set_option(client, "TCP_QUICKACK", True)
                    return
        except Exception as error:
            self._end(_LinkError(f"sent what is not MQTT ({error!r}); check --mqtt"))
        else:
            asyncio.get_running_loop().call_soon(self._read, client)

    def _on_connect(self, client: mqtt.Client, _: Any, flags: Any, reason: ReasonCode, __: Any) -> None:
        if reason.is_failure:
            cure = _CURES.get(str(reason))
            self._end(
                _LinkError(f"refused the connection ({reason}); {cure or 'see its log'}", final=bool(cure))
            )
            return
        self._add(Connected(time.time(), flags.session_present), 0)
        if self.connections and not flags.session_present:
            _log.warning("the MQTT broker had lost the session, and with it what was published meanwhile")
        client.subscribe([(topic, 1) for topic in self._subscriptions])

    def _on_subscribe(self, _: mqtt.Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        for topic, reason in zip(self._subscriptions, reasons, strict=False):
            if reason.is_failure:
                problem = f"refused the subscription to {quote(topic)} ({reason}); let this user read it"
                self._end(_LinkError(problem, final=True))
                return
            if not reason.value:
                _log.warning("the broker grants only QoS 0 for %s, so an outage loses values", quote(topic))
        self.problem = None
        self.connections += 1
        _log.info("subscribed to %s at %s", ", ".join(self._subscriptions), self._endpoint.url)
        asyncio.get_running_loop().call_later(_DEAF_SECONDS, self._warn_if_deaf)

    def _warn_if_deaf(self) -> None:
        """A broker may grant a subscription that matches nothing, or that its access rules keep empty."""
        if not self.messages:
            _log.warning("no message has come yet; check --topic, and that this user may read it")

    def _on_message(self, _: mqtt.Client, __: Any, message: mqtt.MQTTMessage) -> None:
        self.messages += 1
        now = time.time()
        self._arrived = math.nextafter(self._arrived, math.inf) if 0 <= self._arrived - now < 1 else now
        if message.qos:
            self._receipts.append(message.mid)
            self._in_flight += 1
            if self._in_flight >= self._most_in_flight:
                self._most_in_flight = self._in_flight
                self._was_full |= self._in_flight >= _LEAST_LIMIT
                self.news.set()
        with suppress(UnicodeError):
            payload, flags = message.payload[: PAYLOAD_BYTES + 1], (bool(message.retain), bool(message.dup))
            self._add(
                Message(self._arrived, message.topic, bytes(payload), message.qos, *flags), len(payload)
            )

    def _add(self, entry: Entry, size: int) -> None:
        if not self._inbox:
            self._gathering = asyncio.get_running_loop().call_later(_GATHER_SECONDS, self.news.set)
        self._inbox.append(entry)
        self._inbox_bytes += size + _BYTES_PER_ENTRY
        if self._inbox_bytes > _INBOX_BYTES:
            self._end(_LinkError("is left to keep the messages, since Kafka has not taken those before"))


_CLOSED = "closed the connection; check whether that port needs mqtts://, --mqtt-cert or --mqtt-version 3.1.1"
_LOGIN = "check --mqtt-username and the password"
_CURES = {
    "Not authorized": _LOGIN,
    "Bad user name or password": _LOGIN,
    "Unsupported protocol version": "give --mqtt-version 3.1.1",
    "Client identifier not valid": "give another --mqtt-client-id",
}


def _set_option(client: mqtt.Client, name: str, value: bool) -> None:
    """Only speed depends on these, and some are Linux's own."""
    link: Any = client.socket()
    if link is not None and hasattr(socket, name):
        with suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _explain(error: Exception) -> _LinkError:
    if isinstance(error, ssl.SSLCertVerificationError):
        why = error.verify_message.rstrip(".")
        cure = "give --mqtt the name in it" if "mismatch" in why else "check it, and --mqtt-ca"
        return _LinkError(f"has a certificate that is not trusted ({why}); {cure}", final=True)
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return _LinkError("did not complete TLS; check the port, --mqtt-cert and --mqtt-key")
    if isinstance(error, socket.gaierror | UnicodeError):
        return _LinkError("has a name that is not known; check --mqtt")
    if isinstance(error, ConnectionRefusedError):
        return _LinkError("is not there: nothing listens on that port; check --mqtt")
    return _LinkError(f"cannot be reached ({error}); check --mqtt")
