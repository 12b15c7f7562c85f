"""Each limit of files and messages: what is on it is read, and what is past it is refused cheaply."""

import json
import re
import subprocess
import sys

import msgspec
import pytest

from modewatch.offline.recordings import limits as reader_limits
from modewatch_schemas import limits
from tests.support.outside import ROOT

_READ_UNDER_CAPS = """
import resource, sys
from pathlib import Path
from modewatch_schemas.document import read_document
from modewatch_schemas.errors import InputError
from modewatch_schemas.model import parse_model
from modewatch_schemas.window import decode_window

resource.setrlimit(resource.RLIMIT_DATA, (400_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30,) * 2)
path = Path(sys.argv[2])
try:
    decode_window(path.read_bytes()) if sys.argv[1] == "window" else parse_model(read_document(path).data)
    print("accepted")
except InputError as error:
    print(error)
"""


def model(states=1, modes=1, outputs=1, name="a"):
    mode = {"A": [[0] * states] * states, "C": [[1] * states] * outputs}
    return json.dumps(
        {
            "format": 1,
            "name": name,
            "time": "discrete",
            "sample_period": 1,
            "outputs": [f"y{i}" for i in range(outputs)],
            "states": [f"x{i}" for i in range(states)],
            "modes": {f"m{i}": mode for i in range(modes)},
            "noise": {"process_std": [1] * states, "sensor_std": [1] * outputs},
        }
    )


def window(samples=1, channels=1, **keys):
    message = {"asset": "a", "start": 0, "period": 1} | keys
    return json.dumps(message | {"channels": {f"c{i}": [1] * samples for i in range(channels)}})


def packed(samples=1, channels=1):
    columns = {f"c{i}": bytes(4 * samples) for i in range(channels)}
    return msgspec.msgpack.encode(
        {"asset": "a", "start": 0, "period": 1, "dtype": "float32", "channels": columns}
    )


def nested(depth):
    lists = depth - 2
    return model()[:-1] + f', "estimators": {{"bank": {{"a": {"[" * lists}{"]" * lists}}}}}}}'


def aliases(count, around):
    return "a0: &a0 1\n" + "".join(
        f"a{i + 1}: &a{i + 1} {around.replace('@', f'*a{i}')}\n" for i in range(count)
    )


SIZED = {
    "name": ("model", limits.NAME_LENGTH, lambda n: model(name="a" * n)),
    "states": ("model", limits.STATES, lambda n: model(states=n)),
    "modes": ("model", limits.MODES, lambda n: model(modes=n)),
    "outputs": ("model", limits.CHANNELS, lambda n: model(outputs=n)),
    "file size": ("model", limits.DOCUMENT_BYTES, lambda n: (model() + " #").ljust(n, "x")),
    "depth": ("model", limits.DOCUMENT_DEPTH, nested),
    "asset": ("window", limits.NAME_LENGTH, lambda n: window(asset="a" * n)),
    "samples": ("window", limits.WINDOW_SAMPLES, lambda n: window(samples=n)),
    "packed samples": ("window", limits.WINDOW_SAMPLES, lambda n: packed(samples=n)),
    "channels": ("window", limits.CHANNELS, lambda n: window(channels=n)),
    "packed channels": ("window", limits.CHANNELS, lambda n: packed(channels=n)),
    "message size": ("window", limits.MESSAGE_BYTES, lambda n: window().ljust(n)),
    "time": ("window", int(limits.TIME_SECONDS), lambda n: window(start=n)),
}
EXCESSIVE = {
    "aliases that multiply": (
        "model",
        lambda: aliases(12, "[@, @, @, @, @, @, @, @, @]"),
        "limit of 500,000",
    ),
    "aliases that nest": ("model", lambda: aliases(200, "[[[[[[[[[[@]]]]]]]]]]"), "deeper than the limit"),
    "brackets": ("model", lambda: "[" * limits.DOCUMENT_BYTES, "nest"),
    "values": ("model", lambda: "[" + "[]," * 2_000_000 + "]", "limit of 500,000"),
    "one long number": (
        "model",
        lambda: model().replace("1,", "1" * 7_000_000 + ",", 1),
        "expected a version",
    ),
    "deep JSON": ("window", lambda: window().replace("[1]", "[" * 900_000), "nested too deeply"),
    "deep MessagePack": ("window", lambda: b"\x81\xa6format" + b"\x91" * 900_000, "not a window"),
    "a length that lies": ("window", lambda: b"\x81\xa5modes\xdd\xff\xff\xff\xff", "not a window"),
    "a format that lies": (
        "window",
        lambda: b"\x81\xa6format" + b"\xdd\x00\x0a\x00\x00" * 199_000,
        "not a window",
    ),
    "many channels": ("window", lambda: window(samples=0, channels=60_000), "above the limit of 256"),
}


def outcome(tmp_path, kind, content):
    path = tmp_path / kind
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    command = [sys.executable, "-c", _READ_UNDER_CAPS, kind, path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert len(result.stdout) < 500
    return result.stdout.strip()


@pytest.mark.parametrize("name", SIZED)
def test_the_limit_itself_is_accepted_and_one_more_is_not(tmp_path, name):
    kind, limit, make = SIZED[name]
    assert outcome(tmp_path, kind, make(limit)) == "accepted"
    assert re.search(rf"(limit of|<=) {limit}\b", outcome(tmp_path, kind, make(limit + 1)).replace(",", ""))


@pytest.mark.parametrize("name", EXCESSIVE)
def test_input_far_past_a_limit_is_refused_within_the_caps(tmp_path, name):
    kind, make, message = EXCESSIVE[name]
    assert message in outcome(tmp_path, kind, make())


@pytest.mark.parametrize("module", [limits, reader_limits], ids=["schemas", "reader"])
def test_the_docs_state_every_limit(module):
    page = (ROOT / "docs" / "limits.md").read_text()
    for name in filter(str.isupper, vars(module).keys() - {"BLOCK_BYTES", "BATCH_CELLS"}):
        value = getattr(module, name)
        assert (f"{value:,}" if isinstance(value, int) else f"{value:g}".replace("+", "")) in page, name
