"""Share a recording's assets among processes.

An asset's replay depends on nothing but its own samples, and results are taken in the order of the assets'
names. So no output depends on the number of processes.
"""

import tempfile
from collections.abc import Generator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from functools import lru_cache, partial
from pathlib import Path

from modewatch.core.monitor.kernels import load_kernels
from modewatch.core.monitor.watch import Watch
from modewatch.offline.backtest.forks import Forks, Progress, allowed_processes, can_fork, lost_process
from modewatch.offline.backtest.inputs import Inputs
from modewatch.offline.backtest.run import part_of
from modewatch.offline.backtest.watches import Watches
from modewatch.offline.recordings.reader import Recording
from modewatch.offline.recordings.spool_file import needing_room
from modewatch.offline.replay_asset import Job, Replayed, Write, replay_asset

_Parts = Mapping[str, Mapping[str, Path]]
"""By asset, the file of each stream."""

_SAMPLES_FOR_A_FORK, _SAMPLES_FOR_A_NEW_PROCESS = 100_000, 1_000_000
"""Fewer are replayed sooner than such a process is ready."""
_COPY_BYTES = 1 << 20


def replay_each(
    job: Job, inputs: Inputs, streams: Mapping[str, Write], jobs: int | None, progress: Progress
) -> list[Replayed]:
    recordings = inputs.recordings
    if (processes := _processes(inputs, jobs)) > 1:
        return _apart(job, inputs, streams, processes, progress)
    return [
        replay_asset(
            job,
            inputs.watches.for_asset(asset),
            asset,
            recording,
            streams,
            part_of(progress, done, len(recordings)),
        )
        for done, (asset, recording) in enumerate(recordings.items())
    ]


def _processes(inputs: Inputs, jobs: int | None) -> int:
    samples = sum((each.end - each.start) / each.period for each in inputs.recordings.values())
    worthwhile = int(samples // (_SAMPLES_FOR_A_FORK if can_fork() else _SAMPLES_FOR_A_NEW_PROCESS))
    most = min(jobs or worthwhile, len(inputs.recordings))
    return min(jobs or (allowed_processes() if most > 1 else 1), most)


def _apart(
    job: Job, inputs: Inputs, streams: Mapping[str, Write], processes: int, progress: Progress
) -> list[Replayed]:
    """Each asset's streams go to files of its own, which are passed on when its turn comes."""
    if can_fork():
        for watch in dict.fromkeys(map(inputs.watches.for_asset, inputs.recordings)):
            load_kernels(watch.estimator)
    replay = _in_forks if can_fork() else _in_new_processes
    results = []
    with tempfile.TemporaryDirectory(prefix="modewatch-") as folder:
        parts = {
            asset: {name: Path(folder, f"{i}.{name}") for name in streams}
            for i, asset in enumerate(inputs.recordings)
        }
        with closing(replay(job, inputs, parts, processes, progress)) as replays:
            for replayed, paths in zip(replays, parts.values(), strict=True):
                for name, path in paths.items():
                    _pass_on(path, streams[name])
                results.append(replayed)
    return results


def _pass_on(path: Path, write: Write) -> None:
    with path.open("rb") as part:
        while data := part.read(_COPY_BYTES):
            write(data)
    path.unlink()


def _in_forks(
    job: Job, inputs: Inputs, parts: _Parts, processes: int, progress: Progress
) -> Generator[Replayed, None, None]:
    tasks = [
        partial(_replay_to_files, job, inputs.watches.for_asset(asset), asset, recording, parts[asset])
        for asset, recording in inputs.recordings.items()
    ]
    with Forks(tasks, processes) as forks:
        yield from forks.results(progress)


def _in_new_processes(
    job: Job, inputs: Inputs, parts: _Parts, processes: int, progress: Progress
) -> Generator[Replayed, None, None]:
    """Where a fork is not safe. Each process must import everything and load the kernels."""
    from joblib import Parallel, delayed

    parallel = Parallel(processes, return_as="generator", batch_size=1, max_nbytes=None)
    tasks = (
        delayed(_replay_afresh)(job, asset, recording, parts[asset])
        for asset, recording in inputs.recordings.items()
    )
    try:
        for done, replayed in enumerate(parallel(tasks), 1):
            progress(done / len(parts))
            yield replayed
    except BrokenExecutor as error:
        raise lost_process("ended before its time") from error


def _replay_afresh(job: Job, asset: str, recording: Recording, paths: Mapping[str, Path]) -> Replayed:
    return _replay_to_files(job, _watches_of(job).for_asset(asset), asset, recording, paths, None)


@lru_cache(maxsize=1)
def _watches_of(job: Job) -> Watches:
    """Prepared once in each process. The first process has given the warnings."""
    return job.request.watches(lambda warning: None)


def _replay_to_files(
    job: Job,
    watch: Watch,
    asset: str,
    recording: Recording,
    paths: Mapping[str, Path],
    progress: Progress | None,
) -> Replayed:
    with needing_room(), ExitStack() as stack:
        streams = {name: stack.enter_context(path.open("wb")).write for name, path in paths.items()}
        return replay_asset(job, watch, asset, recording, streams, progress)
