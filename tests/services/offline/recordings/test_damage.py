"""However a file is damaged, the reader gives samples or one clear error."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch_schemas.errors import InputError
from tests.support.exports import export, opened

ORIGINALS = [
    export(),
    export(separator=";", time="%d.%m.%Y %H:%M"),
    export(time=lambda moment: str(moment.minute)),
    "tag,time,value,quality\n" + "".join(f"{'ab'[row % 2]},{row // 2},{row},Good\n" for row in range(40)),
    "".join(f'{{"time": {row}, "a": {row}.5}}\n' for row in range(20)),
]
PIECES = st.sampled_from(
    [b"", b",", b";", b'"', b"\n", b"\r", b"\0", b"\xff", b"-", b"1e999", b"9" * 30, b":"]
)
EDITS = st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 60), PIECES), min_size=1, max_size=6)


@settings(max_examples=150)
@given(st.sampled_from(ORIGINALS), EDITS)
def test_samples_rise_in_time_and_match_the_report(tmp_path_factory, original, edits):
    content = bytearray(original.encode())
    for place, length, piece in edits:
        place %= len(content) + 1
        content[place : place + length] = piece
    recording = None
    with suppress(InputError):
        recording = opened(tmp_path_factory.getbasetemp(), bytes(content))
    if recording is not None:
        starts = [window.start for window in recording.windows("asset", 1)]
        assert starts == sorted(set(starts))
        assert len(starts) == recording.quality.samples > 0
