"""The compose file's services, run as plain processes, and every query of the dashboards against them."""

import json
import math
import re
import subprocess
import time
import urllib.parse
import urllib.request

import psycopg
import pytest
import yaml

from deploy.grafana.boards import FOLDER
from tests.deploy.plain_stack import plain_stack
from tests.support.outside import ROOT, program

BOARDS = {file.stem: json.loads(file.read_text()) for file in sorted(FOLDER.glob("*.json"))}
HISTORY = BOARDS.pop("history")
VARIABLES = {
    "$__rate_interval": "20s",
    "$__range": "1800s",
    "$__interval": "5s",
    "${asset:raw}": "compressor-3",
    "$asset": "compressor-3",
    "$state": "flow",
}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with plain_stack(tmp_path_factory.mktemp("stack"), workers=2) as stack:
        yield stack


def get(stack, port, path, **query):
    address = f"http://127.0.0.1:{stack.port(port)}{path}?{urllib.parse.urlencode(query)}"
    with urllib.request.urlopen(address, timeout=60) as response:
        return json.load(response)


def ask(stack, expr, *, instant=True):
    """The series that hold a number, asked for as Grafana would."""
    for name, value in VARIABLES.items():
        expr = expr.replace(name, value)
    now = time.time()
    path, span = ("query", {}) if instant else ("query_range", {"start": now - 1800, "end": now, "step": 5})
    found = get(stack, 9090, f"/api/v1/{path}", query=expr, **span)["data"]["result"]
    return [
        each
        for each in found
        if any(math.isfinite(float(v)) for _, v in each.get("values") or [each["value"]])
    ]


@pytest.mark.parametrize("board", BOARDS)
def test_every_panel_has_data(stack, board):
    for panel in BOARDS[board]["panels"]:
        for target in panel["targets"]:
            expr = target["expr"]
            found = stack.wait_for(lambda: ask(stack, expr, instant=target["instant"]), expr)  # noqa: B023
            for label in re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", "")):
                assert all(label in each["metric"] for each in found), (panel["title"], label)


def test_every_variable_offers_the_value_that_the_panels_were_asked_with(stack):
    for variable in BOARDS["asset"]["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        wanted = VARIABLES[f"${variable['name']}"]
        stack.wait_for(lambda: wanted in [each["metric"][label] for each in ask(stack, series)], series)  # noqa: B023


def test_the_alert_rules_are_loaded_and_name_metrics_that_exist(stack):
    text = (ROOT / "deploy/prometheus/rules.yml").read_text()
    for metric in set(re.findall(r"\b(?:modewatch|process)_\w+", text)):
        stack.wait_for(lambda metric=metric: ask(stack, metric), metric)
    (group,) = get(stack, 9090, "/api/v1/rules")["data"]["groups"]
    assert len(group["rules"]) == text.count("- alert:")
    stack.wait_for(
        lambda: get(stack, 9090, "/api/v1/alertmanagers")["data"]["activeAlertmanagers"], "Alertmanager"
    )


def test_the_workers_share_the_fleet(stack):
    shared = "sum(modewatch_assets) == 12 and count(modewatch_assets > 0) == 2"
    stack.wait_for(lambda: ask(stack, shared), shared)


def test_the_bridge_takes_a_sample_from_mosquitto(stack):
    """An asset of its own would change the size of the fleet, so the sample is of none that is watched."""
    topic = f"mqtt://127.0.0.1:{stack.port(1883)}/plant/lift-1/sample"
    subprocess.run([program("mosquitto_pub"), "-L", topic, "-q", "1", "-m", "{}"], check=True)
    rejected = 'modewatch_bridge_rejections_total{cause="unknown_asset"} == 1'
    stack.wait_for(lambda: ask(stack, rejected), rejected)


def test_a_fault_reaches_alertmanager_and_the_live_page(stack):
    leak = {"filter": 'alertname="leaking"'}
    alerts = stack.wait_for(lambda: get(stack, 9093, "/api/v2/alerts", **leak), "the leak in Alertmanager")
    assert "compressor-3" in [alert["labels"]["asset"] for alert in alerts]

    def on_the_page():
        asset = get(stack, 8765, "/page/asset", asset="compressor-3")
        return asset and {"mode", "critical"} <= {line["kind"] for line in asset["lines"]} and asset["states"]

    assert stack.wait_for(on_the_page, "the leak on the page")[0]["name"] == "flow"
    stack.wait_for(lambda: get(stack, 8765, "/page/fleet")["assets"] == 12, "every asset on the page")


def test_grafana_s_role_reads_the_history_and_cannot_write_it(stack):
    (source,) = yaml.safe_load((ROOT / "deploy/grafana/provisioning/datasources/history.yml").read_text())[
        "datasources"
    ]
    url = f"postgresql://{source['user']}@127.0.0.1:{stack.port(source['url'].removeprefix('postgres:'))}"
    stack.wait_for(lambda: get(stack, 8765, "/api/v1/alarms", rule="leaking"), "the leak in the history")
    with psycopg.connect(url, dbname=source["jsonData"]["database"], autocommit=True) as database:
        assert ("compressor-3",) in database.execute(HISTORY["templating"]["list"][1]["query"])
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            database.execute("DELETE FROM actions")
