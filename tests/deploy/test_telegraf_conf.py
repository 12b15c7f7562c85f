"""Telegraf itself is not run. These tests keep its config in step with modewatch."""

import re
import tomllib

from modewatch.online.broker.connection import DEFAULT_PREFIX
from modewatch_schemas.telegraf import TelegrafSettings
from tests.support.models import machine
from tests.support.mqtt import CONFIG as MOSQUITTO
from tests.support.outside import ROOT

TEXT = (ROOT / "deploy" / "telegraf" / "telegraf.conf").read_text()
CONFIG = tomllib.loads(TEXT)
TAG = TelegrafSettings().asset_tag


def test_the_output_is_what_the_worker_reads():
    [kafka] = CONFIG["outputs"]["kafka"]
    assert (kafka["topic"], kafka["routing_tag"], kafka["data_format"]) == (
        f"{DEFAULT_PREFIX}.windows",
        TAG,
        "json",
    )
    for text in TEXT, (ROOT / "docs" / "telegraf.md").read_text():
        assert re.search(r"timestamp_units: (\w+)", text)[1] == kafka["json_timestamp_units"]


def test_every_input_tags_its_asset_and_the_polled_ones_are_joined():
    [mqtt], [opcua], [modbus] = (CONFIG["inputs"][name] for name in ("mqtt_consumer", "opcua", "modbus"))
    [request], [parsing], [merge] = modbus["request"], mqtt["topic_parsing"], CONFIG["aggregators"]["merge"]
    assert parsing["tags"].split("/").index(TAG) == mqtt["topics"][0].split("/").index("+")
    assert (
        list(opcua["tags"]) == list(request["tags"]) == opcua["taginclude"] == modbus["taginclude"] == [TAG]
    )
    assert [opcua["name"]] == [request["measurement"]] == merge["namepass"]
    model = machine("compressor")
    for fields in opcua["nodes"], request["fields"]:
        assert [field["name"] for field in fields] == model.inputs + model.outputs


def test_the_config_avoids_the_defaults_that_lose_samples():
    [mqtt], [opcua], [modbus] = (CONFIG["inputs"][name] for name in ("mqtt_consumer", "opcua", "modbus"))
    flush = int(CONFIG["agent"]["flush_interval"].removesuffix("ms")) / 1000
    broker = dict(line.split(" ", 1) for line in MOSQUITTO.read_text().splitlines() if line[:1].isalpha())
    assert min(int(broker["max_inflight_messages"]), mqtt["max_undelivered_messages"]) / flush >= 5000
    assert mqtt["json_string_fields"] == ["*"]
    assert (
        mqtt["startup_error_behavior"] == CONFIG["outputs"]["kafka"][0]["startup_error_behavior"] == "retry"
    )
    assert opcua["time_source"] == modbus["time_source"] == "collection_start"
    assert all(opcua[key].startswith("/var/lib/telegraf/") for key in ("certificate", "private_key"))
