"""`modewatch bridge`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from modewatch.cli.broker_options import with_broker_flags
from modewatch.cli.flag_groups import REQUIRED, Flag, flag_group
from modewatch.cli.passwords import broker_password
from modewatch.cli.reading import parse_pairs
from modewatch.online.bridge.endpoint import Endpoint, Version
from modewatch.online.bridge.settings import Settings, TimeUnit
from modewatch.online.broker.connection import Connection


def _flag(name: str, kind: Any, metavar: str | None, text: str) -> Flag:
    return Flag(name, kind, getattr(Settings, name), metavar, text)


_MQTT_FLAGS = [
    Flag("mqtt", str, REQUIRED, "URL", "The MQTT broker: mqtt://HOST:PORT, or mqtts:// for TLS."),
    Flag("mqtt_ca", Path | None, None, "FILE", "Use TLS, and trust this authority."),
    Flag("mqtt_cert", Path | None, None, "FILE", "A client certificate."),
    Flag("mqtt_key", Path | None, None, "FILE", "Its key, if that is in another file."),
    Flag("mqtt_username", str | None, None, "NAME", "Log in, with the password in MODEWATCH_MQTT_PASSWORD."),
    Flag("mqtt_password_file", Path | None, None, "FILE", "Take the password from this file."),
    Flag(
        "mqtt_client_id", str | None, None, "ID", "For a broker that prescribes one. [default: PREFIX-NAME]"
    ),
    Flag("mqtt_version", Version, "5", None, "The version of MQTT."),
]
_FLAGS = [
    Flag(
        "topic",
        list[str],
        REQUIRED,
        "PATTERN",
        "Such as 'plant/{asset}/sample', 'plant/{asset}/{channel}' or 'spBv1.0/#'. Repeatable.",
    ),
    Flag("status_topic", list[str] | None, None, "PATTERN", "Where sources say online and offline."),
    _flag("asset_pattern", str | None, "PATTERN", "For Sparkplug metrics such as 'Air/{asset}/{channel}'."),
    Flag("map", list[str] | None, None, "CHANNEL=NAME", "Take a channel from another name. Repeatable."),
    Flag("missing", list[float] | None, None, "NUMBER", "A number that stands for no reading. Repeatable."),
    _flag("time_key", str | None, "KEY", "The key of an object's time. [default: time, timestamp, ts or t]"),
    _flag("time_unit", TimeUnit, None, "The unit of that time. `arrival` takes the bridge's clock instead."),
    _flag("hold", float | None, "SECONDS", "How long a value holds when no newer one follows."),
    _flag("latency", float, "SECONDS", "The longest time from a sample's last value to its window."),
    _flag("rebirth", Literal["ask", "never"], None, "Whether to ask a Sparkplug node for its births."),
    _flag("max_future", float, "SECONDS", "How far a value may be stamped after it arrived."),
    _flag("max_assets", int, "N", "The most assets that this bridge follows."),
    _flag("name", str | None, "NAME", "Names the session and the journal. [default: from the topics]"),
    _flag("port", int, "PORT", "The port of /metrics and /health. 0 takes a free one."),
    _flag("bind", str, "ADDRESS", "The address of that port."),
]


def _endpoint(mqtt: str, mqtt_password_file: Path | None, **rest: Any) -> Endpoint:
    password = broker_password(mqtt_password_file, "--mqtt-password-file", "MODEWATCH_MQTT_PASSWORD")
    return Endpoint(mqtt, password=password, **{name.removeprefix("mqtt_"): rest[name] for name in rest})


def _settings(**flags: Any) -> Settings:
    given = {name: value for name, value in flags.items() if value is not None}
    given["map"] = parse_pairs("map", given.get("map", []))
    return Settings(**given)


@with_broker_flags
@flag_group("settings", _FLAGS, _settings)
@flag_group("endpoint", _MQTT_FLAGS, _endpoint)
def command(
    fleet: Annotated[Path, typer.Argument(metavar="FLEET", envvar="MODEWATCH_FLEET", help="The fleet file.")],
    *,
    endpoint: Endpoint,
    settings: Settings,
    connection: Connection,
) -> None:
    """Turn MQTT messages into windows on Kafka: JSON samples, a topic for each tag, or Sparkplug B."""
    from modewatch.config.fleet_file import load_fleet
    from modewatch.online.bridge.run import run_bridge

    run_bridge(load_fleet(fleet), endpoint, connection, settings)
