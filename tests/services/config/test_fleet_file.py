import json
import re

import msgspec
import pytest
import yaml

from modewatch.config.fleet_file import load_fleet
from modewatch.simulation.machines import machine_path
from modewatch_schemas.errors import InputError
from tests.support.outside import ROOT

SAMPLE = ROOT / "tests" / "samples" / "fleet-1.yaml"
HEAD = "format: 1\ngroups:\n  - assets: 'c-*'\n    model: compressor.yaml\n"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "compressor.yaml").write_bytes(machine_path("compressor").read_bytes())

    def load_text(text):
        (tmp_path / "fleet.yaml").write_text(text)
        return load_fleet(tmp_path / "fleet.yaml")

    return load_text


def test_the_stored_fleet_opens_whole():
    fleet = load_fleet(SAMPLE)
    assert json.loads(msgspec.json.encode(fleet.file)) == yaml.safe_load(SAMPLE.read_text())
    assert len({check.kind for check in fleet.watches[0].rules.checks}) == 9


def test_the_first_match_wins_and_a_name_matches_itself(load):
    fleet = load(
        HEAD + "  - {assets: 'line[2]', model: compressor.yaml}\n  - {assets: c-1, model: compressor.yaml}"
    )
    assert [fleet.watch_for(name) for name in ("c-1", "line[2]", "C-1")] == [*fleet.watches[:2], None]
    assert (fleet.model_for("c-1").name, fleet.model_for("x")) == ("compressor", None)


def test_rules_and_labels_leave_the_fingerprint_alone_and_timing_does_not(load):
    extras = ["", "    labels: {a: b}\n    rules: [{when: silent}]", "    timing: {reorder: 1}"]
    plain, ruled, timed = (load(HEAD + extra).watches[0].fingerprint for extra in extras)
    assert plain == ruled != timed


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (
            "{when: in_mode, mode: leeking}",
            ".mode: the model compressor has no mode 'leeking'; did you mean 'leaking'?",
        ),
        (
            "{when: in_mode, mode: [loaded, x]}",
            ".mode[1]: the model compressor has no mode 'x'; choose from loaded",
        ),
        ("{when: in_mode, mode: []}", ".mode: needs at least one mode"),
        ("{when: in_mode}", ": the key 'mode' is missing"),
        ("{when: in-mode}", ".when: 'in-mode' is not known; did you mean 'in_mode'?"),
        ("{mode: loaded}", ": the key 'when' is missing; choose from in_mode"),
        ("{when: transition, from: x}", ".from: the model compressor has no mode 'x'"),
        ("{when: transition, from: loaded, to: loaded}", ".to: is the same mode as from"),
        ("{when: transition, severity: high}", ".severity: 'high' is not known; choose from"),
        ("{when: transition, on_delay: -1}", ".on_delay: must be at least 0"),
        ("{when: transition, off_delay: 5m}", ".off_delay: expected a number, got '5m'"),
        ("{when: forbidden_transition}", ": nothing is forbidden"),
        (
            "{when: forbidden_transition, allowed: {loaded: [x]}}",
            ".allowed.loaded[0]: the model compressor has no mode",
        ),
        ("{when: too_many_switches, more_than: 1e9, within: 1}", ".more_than: expected a whole number"),
        (
            "{when: limit, state: flw, above: 1}",
            ".state: the model compressor has no state 'flw'; did you mean 'flow'?",
        ),
        ("{when: limit, state: flow}", ": needs the key above, the key below, or both"),
        ("{when: limit, state: flow, above: 1, below: 2}", ".below: must be less than above"),
        ("{when: limit, state: flow, above: 2, below: 1, deadband: 1}", ".deadband: leaves no value"),
        ("{when: limit, state: flow, above: .nan}", ".above: must be finite"),
        ("{when: sensor_fault, channel: flow}", ".channel: the model compressor has no channel 'flow'"),
        ("{when: silent, seconds: 0.01}", ".seconds: must be longer than the time between samples"),
        ("{when: silent, name: first}", ".name: an earlier rule is also called 'first'"),
        ("{when: silent, labels: {asset: x}}", ".labels.asset: every alarm has this label already"),
        ("{when: silent, labels: {my-site: x}}", ".labels.my-site: a label's name has only"),
        ("{when: silent, labels: {__name__: x}}", ".labels.__name__: a label's name has only"),
    ],
)
def test_a_mistake_in_a_rule_is_refused_with_its_line(load, rule, words):
    with pytest.raises(InputError, match=re.escape(f"fleet.yaml, line 7: groups[0].rules[1]{words}")):
        load(f"{HEAD}    rules:\n      - {{when: transition, name: first}}\n      - {rule}\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format: 2\nsites: []", "line 1: format: this fleet has format 2"),
        ("format: 1\ngroups: []", "line 2: groups: needs at least one entry"),
        (HEAD.replace("compressor", "absent"), "line 4: groups[0].model: "),
        (
            HEAD + "    estimator: bnak",
            "line 5: groups[0].estimator: no estimator is named 'bnak'; did you mean 'bank'?",
        ),
        (HEAD + "    settings: {gain: 1}", "line 5: groups[0].settings.gain: this key is not known"),
        (HEAD + "    timing: {max_gap: 1e6}", "line 5: groups[0].timing.max_gap: is more than the limit"),
        (HEAD + "    labels: {1st: x}", "line 5: groups[0].labels.1st: a label's name"),
        (HEAD + f"    rules: [{'{when: silent},' * 101}]", "line 5: groups[0].rules: has 101 rules"),
        (HEAD + "telegraf: {timestamp_units: ms}", "line 5: telegraf.timestamp_units: 'ms' is not known"),
    ],
    ids=lambda value: "" if value.startswith("format") else value,
)
def test_any_other_mistake_is_too(load, text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load(text)


@pytest.mark.parametrize("page", ["fleet-file", "alarms", "timing", "telegraf"])
def test_the_examples_in_the_docs_load(load, page):
    examples = re.findall(
        r"```yaml\n(format: 1\n.*?)```", (ROOT / "docs" / f"{page}.md").read_text(), re.DOTALL
    )
    assert examples
    for example in examples:
        assert load(example).watches


@pytest.mark.parametrize(
    ("first", "second", "hidden"),
    [
        ("*", "c-[12]", True),
        ("c-*", "c-7", True),
        ("c-*", "c-north-*", True),
        ("c-7", "c-*", False),
        ("c-?", "c-*", False),
        ("c-*1*", "c-[12]", False),
    ],
)
def test_a_group_that_an_earlier_one_hides_is_pointed_out(load, caplog, first, second, hidden):
    groups = [{"assets": assets, "model": "compressor.yaml"} for assets in (first, second)]
    load(json.dumps({"format": 1, "groups": groups}))
    assert (f"the group {second!r} gets no asset" in caplog.text) == hidden


def test_a_group_takes_a_list_and_exclusions_and_its_names_are_expected(tmp_path, caplog):
    model = str(machine_path("fan"))
    groups = [
        {"assets": ["north-*", "fan-1", "fan-2"], "exclude": ["north-test*", "fan-2"], "model": model},
        {"assets": "north-test-1", "model": model},
    ]
    (tmp_path / "fleet.json").write_text(json.dumps({"format": 1, "groups": groups}))
    fleet = load_fleet(tmp_path / "fleet.json")
    first, second = fleet.watches
    names = "north-1", "fan-1", "fan-2", "north-test-1", "north-test-2"
    assert [fleet.watch_for(name) for name in names] == [first, first, None, second, None]
    assert (fleet.expected_assets, caplog.messages) == (["fan-1", "north-test-1"], [])
