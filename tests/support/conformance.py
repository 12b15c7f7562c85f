"""The conformance checks as tests. Each estimator has a class that inherits them and supplies a `case`."""

import numpy as np
import pytest

from modewatch_estimators.base.conformance import CHECKS, Case, feed
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.model import parse_model
from tests.support.models import as_data

__all__ = ["Case", "Conformance", "feed"]


def _scale_format_2(data, name, factor):
    def factors(names):
        return np.array([factor if each == name else 1.0 for each in names])

    classifier, channels = data["classifier"], [*data.get("inputs", []), *data["outputs"]]
    for key in ("centre", "scale"):
        classifier[key] = (classifier[key] * factors(classifier["channels"])).tolist()
    for mode in data["modes"].values():
        for key in ("mean", "std", "smooth_std"):
            mode["levels"][key] = (mode["levels"][key] * factors(channels)).tolist()
        for check, own in zip(mode["checks"], factors(data["outputs"]), strict=True):
            check["relation"] = (
                np.array(check["relation"]) * own / factors(["", *check.get("partners", [])])
            ).tolist()
            for key in ("level", "drift"):
                check[key] = np.multiply(check[key], own).tolist()
            for key in ("fast", "slow", "wander", "spread"):
                check[key] = np.multiply(check[key], [own, own, own, 1]).tolist()


def with_first_output_scaled(model, factor):
    data = as_data(model)
    scale = np.r_[factor, np.ones(len(model.outputs) - 1)]
    if isinstance(model, LearnedModel):
        for mode in data["modes"].values():
            mode["offset"] = (mode["offset"] * scale).tolist()
            mode["covariance"] = (mode["covariance"] * np.outer(scale, scale)).tolist()
            mode["output_lags"] = [
                (a * np.outer(scale, 1 / scale)).tolist() for a in mode.get("output_lags", [])
            ]
            mode["input_lags"] = [(b * scale[:, None]).tolist() for b in mode.get("input_lags", [])]
        if "classifier" in data:
            _scale_format_2(data, model.outputs[0], factor)
        if "output_range" in data:
            data["output_range"] = (data["output_range"] * scale[:, None]).tolist()
        return parse_model(data)
    mapped = any("sensor_map" in mode for mode in data["modes"].values())
    for mode in data["modes"].values():
        if mapped:
            mode.setdefault("sensor_map", np.eye(len(scale)))
        for key in {"C", "D", "sensor_map", "output_offset"} & mode.keys():
            mode[key] = (np.transpose(mode[key]) * scale).T.tolist()
    for holder in [] if mapped else [data, *data["modes"].values()]:
        for key in {"sensor_std", "sensor_bound"} & holder.get("noise", {}).keys():
            holder["noise"][key] = (holder["noise"][key] * scale).tolist()
    return parse_model(data)


class Conformance:
    @pytest.mark.parametrize("check", CHECKS)
    def test_it_conforms(self, case, check):
        CHECKS[check](case)

    def test_the_unit_of_a_channel_does_not_matter(self, case):
        y = case.data.y.copy()
        y[:, 0] *= 1e6
        model = with_first_output_scaled(case.model, 1e6)
        scaled = Case(case.estimator, model, case.data._replace(y=y), case.settings)
        assert np.mean(scaled.estimates.mode == case.estimates.mode) > 0.999
        assert [type(finding) for finding in scaled.findings] == [type(finding) for finding in case.findings]
