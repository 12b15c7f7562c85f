"""One target under atheris: `python -m tests.fuzz.engine TARGET FOLDER [libFuzzer's flags]`."""

import random
import re
import sys
from pathlib import Path

import atheris

_WORD = re.compile(rb'"[^"\n]*"|[-+.\w]+')
_ODD_WORDS = b"""0 -1 1 2 0.5 -0.0 1e-320 1e-300 1e-30 1e-9 1e9 1e15 1e30 1e300 -1e300 1e999
    9223372036854775808 null true [] {} [[]] "" "unknown" "\\u0000" "\\ud800"
    .nan NaN *a &a 9999-12-31 0001-01-01""".split()


def _mutate(data, most, seed):
    """Changed bytes seldom get past a parser, so most often a whole word or number is swapped."""
    rng, words = random.Random(seed), list(_WORD.finditer(data))
    if not words or rng.random() < 0.35:
        return atheris.Mutate(data, most)
    numbers = [word for word in words if word[0][-1:].isdigit()]
    word = rng.choice(numbers if numbers and rng.random() < 0.6 else words)
    other = rng.choice(_ODD_WORDS) if rng.random() < 0.8 else rng.choice(words)[0]
    return (data[: word.start()] + other + data[word.end() :])[:most]


def main(name, folder, *flags):
    (corpus := Path(folder, "corpus")).mkdir()
    # numba cannot compile instrumented code, so the kernels stay as they are.
    with atheris.instrument_imports(
        include=["modewatch", "modewatch_schemas"], exclude=["modewatch.simulation.stepping"]
    ):
        from tests.fuzz.targets import TARGETS

        target = TARGETS[name](Path(folder))
    for position, seed in enumerate(target.seeds):
        # This also compiles the kernels, which must not count as a hang.
        target.take(seed)
        (corpus / str(position)).write_bytes(seed)
    atheris.Setup([name, str(corpus), *flags], target.survive, custom_mutator=_mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
