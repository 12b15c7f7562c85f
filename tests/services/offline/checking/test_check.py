import json

import msgspec
import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.suites.check import delay_ratios
from modewatch import InputError, Watch
from modewatch.cli.main import build_app
from modewatch.offline.checking import estimators
from modewatch.offline.checking.check import check_model
from modewatch.offline.checking.report import Report
from modewatch.offline.checking.text import render
from modewatch.offline.papers import est_det, hybrid
from modewatch.simulation.machines import NAMES, machine_path
from modewatch_estimators.base.registry import ESTIMATOR_NAMES
from modewatch_schemas.model import parse_model
from tests.support.hidden_systems import hidden_system, model_of
from tests.support.models import changed, machine

ONE_STATE = {"noise": {"process_std": [0.1], "sensor_std": [0.01]}}


def check(*arguments):
    return CliRunner().invoke(build_app(), ["check", *map(str, arguments)], catch_exceptions=False).stdout


def flowing(text):
    return " ".join(text.split())


def codes(report):
    return [caution.code for caution in report.warnings]


@pytest.fixture
def only_bank(monkeypatch):
    """Preparing them all is most of the work."""
    monkeypatch.setattr(estimators, "ESTIMATOR_NAMES", ("bank",))


def learned(offsets, **keys):
    modes = {f"m{j}": {"offset": [offset], "covariance": [[1.0]]} for j, offset in enumerate(offsets)}
    header = {"format": 1, "kind": "autoregressive", "name": "pump", "sample_period": 2.0}
    return parse_model(header | {"outputs": ["flow"], "modes": modes} | keys)


class TestTheWholeReport:
    def test_the_text_answers_each_question(self):
        text = check("fan")
        titles = [line for line in text.splitlines() if line and not line.startswith(" ")]
        assert titles == [
            "fan: state-space model, sampled every 1 ms",
            "Modes",
            "Switches, and the time to name the new mode",
            "Estimators",
            "What est-det guarantees",
            "Warnings",
        ]
        assert all(f"\n  {name} " in text for name in ESTIMATOR_NAMES)
        assert max(map(len, text.splitlines())) <= 102

    def test_the_json_has_every_key_and_every_allowed_switch(self):
        output = check(machine_path("kiln"), "--json", "--input", "power=70:30")
        report = msgspec.json.decode(output, type=Report)
        assert list(json.loads(output)) == list(Report.__struct_fields__)
        assert len({(switch.previous, switch.mode) for switch in report.switches}) == 6
        assert msgspec.structs.astuple(report.inputs[0]) == ("power", 50, 30, 70, "flag")

    def test_an_estimator_that_does_not_apply_has_the_reason_that_a_worker_would_give(self):
        model = hidden_system(0)
        by_name = {entry.name: entry for entry in check_model(model).estimators}
        assert (by_name["hybrid"].applies, by_name["hybrid"].needs_mode) == (True, True)
        with pytest.raises(InputError, match="est-det assumes") as refusal:
            Watch(model, "est-det")
        assert (by_name["est-det"].applies, by_name["est-det"].reason) == (False, str(refusal.value))


def test_the_fallback_is_not_promised_for_twin_modes(monkeypatch):
    monkeypatch.setattr(estimators, "ESTIMATOR_NAMES", ("set-membership",))
    twin = {"A": [[-1]], "C": [[1]]}
    noise = {"process_bound": [0.1], "sensor_bound": [0.01]}
    text = flowing(render(check_model(model_of([twin, twin], noise=noise, min_dwell=0.5))))
    assert "Unlikely to be proven: every switch." in text
    assert "fallback" not in text


def test_the_measured_margin_on_the_times_is_not_claimed_for_a_learned_model(only_bank):
    assert "half as long again" in flowing(render(check_model(machine("fan"))))
    assert "half as long again" not in flowing(render(check_model(learned([0, 5]))))


def test_an_input_is_never_assumed_beyond_a_bound_of_zero(only_bank):
    [assumed] = check_model(changed(machine("fan"), input_bound=[0])).inputs
    assert (assumed.low, assumed.level, assumed.high) == (0, 0, 0)


class TestGuarantee:
    @pytest.fixture(autouse=True)
    def only_est_det(self, monkeypatch):
        monkeypatch.setattr(estimators, "ESTIMATOR_NAMES", ("est-det",))

    def test_it_is_the_papers_on_the_papers_example(self):
        promise = json.loads(check(est_det.MODEL_PATH, "--json"))["est_det"]
        assert promise["state_size"] == pytest.approx(12.837, rel=0.01)
        assert promise["delay"] == pytest.approx(0.55)
        assert promise["error_bound"] == pytest.approx(0.0243, rel=0.1)

    def test_there_is_none_without_bounds(self):
        report = check_model(changed(machine("fan"), noise={"process_std": [1, 1], "sensor_std": [1, 1]}))
        assert (report.est_det.state_size, report.est_det.error_bound) == (None, None)
        assert "Nothing. A guarantee needs process_bound" in flowing(render(report))

    def test_one_that_the_machine_can_never_meet_is_called_so(self):
        assert "runs without that guarantee" in flowing(check(machine_path("kiln")))


@pytest.mark.usefixtures("only_bank")
class TestSwitches:
    @pytest.mark.parametrize("name", NAMES)
    def test_the_delays_are_near_those_of_bank(self, name):
        ratios = delay_ratios(machine(name), 60_000)
        assert 0.7 < np.median(ratios) < 1.7
        assert 0.5 < min(ratios) <= max(ratios) < 3

    def test_twin_modes_are_never_named(self):
        twin, other = ({"A": [[-1]], "C": [[1]], "state_offset": [offset]} for offset in (0, 5))
        report = check_model(model_of([twin, twin, other], **ONE_STATE))
        never = {(s.previous, s.mode): s.steady.limited_by for s in report.switches if not s.steady.delay}
        assert never == {("a", "b"): "a", ("b", "a"): "b", ("c", "a"): "b", ("c", "b"): "a"}
        assert codes(report) == ["indistinguishable"]
        assert "a b none never a" in flowing(render(report))

    def test_a_change_of_mass_needs_moving_inputs(self):
        modes = [{"A": [[-rate]], "B": [[rate]], "C": [[1]]} for rate in (5, 6)]
        report = check_model(model_of(modes, inputs=["u"], input_bound=[30], **ONE_STATE))
        assert codes(report) == ["needs_moving_inputs"]

    def test_switches_that_outlast_the_dwell_give_one_warning(self):
        modes = [{"A": [[-1]], "C": [[1]], "state_offset": [offset / 100]} for offset in range(4)]
        report = check_model(model_of(modes, min_dwell=1, **ONE_STATE))
        assert codes(report) == ["slow_switch"]
        assert "a to b, a to c, a to d, b to a, b to c and 7 more" in report.warnings[0].text

    def test_one_mode_has_none(self):
        assert "The model allows none." in render(check_model(model_of([{"A": [[-1]], "C": [[1]]}])))

    @pytest.mark.parametrize(
        ("left_out", "source", "level"),
        [((), "initial", 32), (("initial",), "input_bound", 32), (("initial", "input_bound"), "none", 1)],
    )
    def test_the_inputs_come_from_what_the_model_states(self, left_out, source, level):
        report = check_model(changed(machine("fan"), **dict.fromkeys(left_out)))
        assert (report.inputs[0].source, report.inputs[0].level) == (source, pytest.approx(level, rel=0.01))
        assert ("input_not_stated" in codes(report)) == (source == "none")

    def test_a_name_cannot_steer_the_terminal(self):
        modes = dict(zip(["\x1b[2J", "b\n", "{0}"], [{"A": [[0]], "C": [[0]]}] * 3, strict=True))
        model = changed(model_of([{"A": [[-1]], "C": [[1]]}]), name="\a", states=["\r"], modes=modes)
        text = render(check_model(model))
        assert text.replace("\n", "").isprintable()
        assert "\\x1b[2J to b\\n" in text


@pytest.mark.usefixtures("only_bank")
class TestSequence:
    def sequence(self, modes, durations=None):
        flags = ["--sequence", modes, *(["--durations", durations] if durations else [])]
        report = json.loads(check(hybrid.MODEL_PATH, "--json", *flags))
        return report["sequence"], [caution["code"] for caution in report["warnings"]]

    def test_example_1_is_unobservable_when_mode_2_lasts_pi(self):
        sequence, warnings = self.sequence("1,2,1", "1,pi,1")
        assert (sequence["observable"], sequence["unobservable_directions"]) == (False, [[0, 1]])
        assert warnings == ["hidden_states", "singular_timing", "state_not_determined"]
        text = check(hybrid.MODEL_PATH, "--sequence", "1,2,1", "--durations", "1,pi,1")
        assert "The first state is unobservable along x2." in text

    @pytest.mark.parametrize(("turn", "warned"), [(1, False), (3.1, True)])
    def test_it_is_observable_otherwise_with_a_warning_near_pi(self, turn, warned):
        sequence, warnings = self.sequence("1,2,1", f"1,{turn},1")
        assert (sequence["observable"], sequence["determinable"]) == (True, True)
        assert ("singular_timing" in warnings) == warned

    @pytest.mark.parametrize(("modes", "verdict"), [("1", "never"), ("1,2,1", "depends")])
    def test_without_durations_the_corollaries_speak(self, modes, verdict):
        sequence, _ = self.sequence(modes)
        assert (sequence["observable_for_any_durations"], sequence["observable"]) == (verdict, None)


class TestLearnedModel:
    def test_levels_one_deviation_apart_are_told_apart_and_twins_are_not(self):
        report = check_model(learned([0.0, 1.0, 1.0]))
        by_pair = {(switch.previous, switch.mode): switch.steady for switch in report.switches}
        # Two Gaussians would give 0.5. bank's likelihood has heavier tails, which costs a little.
        assert 0.35 < by_pair["m0", "m1"].evidence < 0.55
        assert by_pair["m1", "m2"].delay is None
        assert codes(report) == ["indistinguishable"]
        assert [entry.name for entry in report.estimators if entry.applies] == ["bank"]
        assert render(report).startswith("pump: learned model, sampled every 2 s")

    @pytest.mark.parametrize("flags", [{"sequence": ["m0"]}, {"inputs": {"u": (0, 1)}}])
    def test_flags_that_mean_nothing_for_it_are_refused(self, flags):
        with pytest.raises(InputError, match="is a learned model"):
            check_model(learned([0.0, 1.0]), **flags)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--input voltage", "--input: expected NAME=LEVEL or NAME=LOW:HIGH"),
        ("--input voltage=nan", "--input: expected a number"),
        ("--input volts=1", "--input: no input is named 'volts'; did you mean 'voltage'"),
        ("--input voltage=1 --input voltage=2", "stands twice"),
        ("--sequence normal,hot_windings", "--sequence: no mode is named 'hot_windings'"),
        ("--sequence normal,normal", "name it once"),
        ('--sequence "normal', "--sequence: expected names between commas"),
        ("--durations 1", "add --sequence"),
        ("--sequence normal --durations 1,2", "needs one for each of the 1 modes"),
        ("--sequence normal --durations 0", "less than one sample"),
    ],
)
def test_a_bad_flag_is_refused_by_name(flags, message):
    with pytest.raises(InputError, match=message):
        check(machine_path("fan"), *flags.split())
