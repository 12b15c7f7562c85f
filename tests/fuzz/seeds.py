"""Valid inputs from which the fuzzers start."""

import gzip
import io
import json
from pathlib import Path

import numpy as np

from modewatch.simulation.machines import machine_path
from modewatch_schemas.window import Window

MODEL = Path(__file__).parents[1] / "samples" / "model-1.yaml"
START, PERIOD = 1767225600, 5e-05

FLEET = b"""format: 1
groups:
  - assets: "press-*"
    model: press.yaml
    estimator: hybrid
    settings: {gain: 20, switches: 2}
    timing: {max_gap: 0.5, jitter: 0.001, reorder: 1}
    estimate_interval: 2
    labels: {site: north}
    rules:
      - {when: too_long, mode: pressing, seconds: 5, severity: critical, on_delay: 1}
      - {when: limit, state: x, above: 1.5, deadband: 0.1}
      - {when: too_many_switches, more_than: 3, within: 60}
      - {when: silent, seconds: 30}
"""

_LEARNED = b"""format: 1
kind: autoregressive
name: pump
sample_period: 1
inputs: [u]
outputs: [y]
input_range: [[0, 2]]
output_range: [[-9, 9]]
modes:
  slow: {offset: [0], output_lags: [[[0.9]]], input_lags: [[[0.1]]], covariance: [[0.01]]}
  fast: {offset: [1], output_lags: [[[0.5]]], input_lags: [[[0.4]]], covariance: [[0.02]], next: [slow]}
"""


def window(position):
    channels = {"valve": np.ones(3), "position": np.array([0.3, np.nan, 0.3]), "force": np.full(3, 2.0)}
    return Window("press", START + 3 * position * PERIOD, PERIOD, channels, ["travelling", None, "pressing"])


def telegraf():
    fields = {"valve": 1, "position": 0.3, "force": "Bad", "mode": "pressing"}
    metric = {"name": "plc", "tags": {"asset": "press"}, "fields": fields, "timestamp": START}
    batch = {"metrics": [metric, metric | {"timestamp": "2026-01-01T00:00:00.001Z"}]}
    return [json.dumps(message).encode() for message in (metric, batch)]


def mqtt_json(now):
    sample = {"time": now + 1, "drive": 80, "d": {"Discharge Pressure": "9.1"}, "mode": "loaded"}
    tag = {"ts": "2027-01-15T08:00:01Z", "value": 9.1, "quality": "Good"}
    messages = sample, [sample, sample | {"time": now + 2}], tag, [tag], {"connected": True}
    return [*(json.dumps(message).encode() for message in messages), b"9.1", b"online"]


def models():
    return [MODEL.read_bytes(), machine_path("converter").read_bytes(), _LEARNED]


def recordings():
    import polars as pl

    table = pl.DataFrame({"time": np.arange(8) / 2, "flow": np.arange(8) * 1.5, "state": ["on", "off"] * 4})
    table.write_parquet(parquet := io.BytesIO(), compression="uncompressed")
    table.write_excel(workbook := io.BytesIO())
    plain = table.write_csv().encode()
    german = "Zeit;Druck [bar]\r\n" + "".join(f"25.10.2026 01:00:0{k};{k},5\r\n" for k in range(8))
    long = "time,tag,value\n" + "".join(f"2026-01-01T00:00:0{k // 2}Z,{'ab'[k % 2]},{k}\n" for k in range(12))
    texts = [german.encode(), german.encode("utf-16"), long.encode(), table.write_ndjson().encode()]
    return [plain, gzip.compress(plain, mtime=0), *texts, parquet.getvalue(), workbook.getvalue()]
