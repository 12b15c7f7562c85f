"""Run workers under random faults, and compare what they publish with an undisturbed run."""

import argparse
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from tests.chaos.faults import FAULTS, NEED_REPLICAS, UPGRADE
from tests.chaos.run import run, shuffled_faults
from tests.chaos.traffic import ESTIMATORS, UNCHANGED_ESTIMATORS
from tests.chaos.unguarded import SAFEGUARDS
from tests.chaos.verdict import Comparison


def _table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) + "\n"


def _report(result):
    columns = [name.replace("_", " ").capitalize() for name in Comparison._fields]
    topics = [[name, *(f"{count:,}" for count in counts)] for name, counts in result.topics.items()]
    faults = [
        [name, len(seconds), f"{statistics.median(seconds):.1f}", f"{max(seconds):.1f}"]
        for name, seconds in sorted(result.recoveries.items())
    ]
    print(_table(["", *columns], topics))
    print(_table(["Fault", "Times", "Median recovery, s", "Longest, s"], faults))
    print(f"{result.sent:,} messages sent. Cut short: {dict(result.cut_short)}.")
    print(f"Workers that ended by themselves, by exit code: {dict(result.exits)}.")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--assets", type=int, default=200, help="at least 20")
    parser.add_argument("--faults", type=int, default=3 * len(FAULTS))
    parser.add_argument("--brokers", type=int, choices=[1, 3], default=3)
    parser.add_argument("--round", type=float, default=2.0, help="seconds between an asset's windows")
    parser.add_argument(
        "--only", nargs="+", choices=[*FAULTS, UPGRADE[0]], help="these faults in place of all"
    )
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    parser.add_argument("--without", choices=SAFEGUARDS, help="take a safeguard out, to see the run fail")
    given = parser.parse_args()
    if given.assets < 20:
        parser.error("--assets: expected at least 20")
    kinds = [kind for kind in given.only or FAULTS if kind in FAULTS]
    kinds = [kind for kind in kinds if given.brokers > 1 or kind not in NEED_REPLICAS]
    runs = [(shuffled_faults(kinds, given.faults, given.seed), given.estimators)] if kinds else []
    if UPGRADE[0] in (given.only or UPGRADE) and not given.without:
        runs.append(([UPGRADE, *shuffled_faults(["SIGKILL"], 1, given.seed)], UNCHANGED_ESTIMATORS))
    if not all([_passes(faults, estimators, given) for faults, estimators in runs]):  # noqa: C419 (run each)
        sys.exit("FAILED")
    print("Passed.")


def _passes(faults, estimators, given):
    folder = Path(tempfile.mkdtemp(prefix="modewatch-chaos-"))
    print(f"The workers' logs are in {folder}", file=sys.stderr)
    result = run(
        folder,
        faults,
        assets=given.assets,
        estimators=estimators,
        seed=given.seed,
        round_seconds=given.round,
        brokers=given.brokers,
        without=given.without,
        say=lambda line: print(line, file=sys.stderr),
    )
    _report(result)
    if result.passed:
        shutil.rmtree(folder)
    return result.passed


if __name__ == "__main__":
    main()
