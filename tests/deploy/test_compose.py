"""What can be checked of the deployment without a container engine or Grafana."""

import json
import re
import shutil
import subprocess

import pytest
import yaml

from deploy.grafana.boards import FOLDER, render_all
from tests.deploy.plain_stack import SERVICES
from tests.support.outside import ROOT, program

DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def run(*command):
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def read_yaml(path):
    return yaml.safe_load((ROOT / path).read_text())


def test_compose_accepts_the_file():
    has_plugin = (
        shutil.which("docker")
        and not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode
    )
    compose = ["docker", "compose"] if has_plugin else [program("docker-compose")]
    assert yaml.safe_load(run(*compose, "config"))["services"].keys() == SERVICES.keys()


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    images = (
        [service["image"]] if "image" in service else re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)
    )
    assert all(re.search(r":v?\d+\.\d+\.\d+|^postgres:\d+\.\d+", image) for image in images)
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert "healthcheck" in service or name == "simulator"
    for volume in service.get("volumes", []):
        if volume.startswith("."):
            assert (ROOT / volume.partition(":")[0]).is_dir()
            assert volume.endswith(":ro")


def test_workers_can_be_scaled_and_do_not_run_as_root():
    assert not {"ports", "container_name", "user"} & SERVICES["worker"].keys()
    assert int(re.findall(r"^USER (\d+)$", DOCKERFILE.rpartition("FROM ")[2], re.MULTILINE)[-1]) > 0


def test_the_image_builds_without_buildkit():
    assert not re.search(r"^RUN --|<<", DOCKERFILE, re.MULTILINE)


def test_the_alert_rules_pass_their_tests_and_each_has_one():
    promtool = program("promtool")
    run(promtool, "check", "config", "deploy/prometheus/prometheus.yml")
    run(promtool, "test", "rules", "deploy/prometheus/rules.test.yml")
    rules = {
        rule["alert"]
        for group in read_yaml("deploy/prometheus/rules.yml")["groups"]
        for rule in group["rules"]
    }
    cases = [
        case
        for test in read_yaml("deploy/prometheus/rules.test.yml")["tests"]
        for case in test["alert_rule_test"]
    ]
    assert rules == {case["alertname"] for case in cases if case.get("exp_alerts")}


def test_the_dashboards_are_current():
    stored = {file.name: file.read_text() for file in FOLDER.iterdir()}
    assert stored == render_all(), "run python -m deploy.grafana"


@pytest.mark.parametrize("file", sorted(FOLDER.iterdir()), ids=lambda file: file.stem)
def test_panels_fill_their_rows_and_do_not_overlap(file):
    places = [panel["gridPos"] for panel in json.loads(file.read_text())["panels"]]
    cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(len(cells) // 24)]


def test_grafana_is_pointed_at_the_dashboards_and_at_prometheus():
    (provider,) = read_yaml("deploy/grafana/provisioning/dashboards/modewatch.yml")["providers"]
    (source,) = read_yaml("deploy/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert f"./deploy/grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    assert source["url"].replace("http://prometheus", "0.0.0.0") in SERVICES["prometheus"]["command"]
    scraping = read_yaml("deploy/prometheus/prometheus.yml")["global"]
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]
