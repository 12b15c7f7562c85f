"""Tasks in forked processes, which start at once with all that this one has imported and compiled."""

import gc
import multiprocessing
import signal
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, TypeVar

from modewatch.offline.recordings.threads import usable_cores

Result = TypeVar("Result")
Progress = Callable[[float], None]

_THREADS = Path("/proc/self/task")
_PROGRESS_STEP = 0.02


def can_fork() -> bool:
    """A fork copies one thread, and the locks that the others hold. polars counts on threads of its own."""
    return "polars" not in sys.modules and _THREADS.is_dir() and len(list(_THREADS.iterdir())) == 1


@cache
def allowed_processes() -> int:
    """One for each core, within a container's quota. The first call takes a tenth of a second."""
    if usable_cores() == 1:
        return 1
    from joblib import cpu_count

    return int(cpu_count())


def lost_process(how: str) -> ChildProcessError:
    return ChildProcessError(f"a process of the replay {how}; if memory ran out, give fewer --jobs")


class _Outcome(NamedTuple):
    result: Any = None
    error: Exception | None = None


class Forks(Generic[Result]):
    """The first tasks start on entry. No process outlives the block, or its parent by long."""

    def __init__(self, tasks: Sequence[Callable[[Progress], Result]], processes: int) -> None:
        self._tasks, self._count = tasks, min(processes, len(tasks))
        self._waiting = iter(range(len(tasks)))
        self._processes: dict[Connection, BaseProcess] = {}
        self._running: dict[Connection, tuple[int, float]] = {}
        """The task of each busy process, and the share of it that is done."""
        self._outcomes: dict[int, _Outcome] = {}
        self._ended = 0

    def __enter__(self) -> Self:
        try:
            for _ in range(self._count):
                self._give_a_task(self._fork())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes.values():
            process.kill()
        for connection, process in self._processes.items():
            process.join()
            connection.close()

    def is_busy(self) -> bool:
        while self._running and self._listen(timeout=0):
            pass
        return bool(self._running)

    def results(self, progress: Progress) -> Iterator[Result]:
        """In the order of the tasks. A task's error comes in its turn too."""
        for task in range(len(self._tasks)):
            while task not in self._outcomes:
                progress((self._ended + sum(share for _, share in self._running.values())) / len(self._tasks))
                self._listen(timeout=None)
            result, error = self._outcomes.pop(task)
            if error is not None:
                raise error
            yield result

    def _fork(self) -> Connection:
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("fork").Process(
            target=_serve, args=(self._tasks, theirs, [ours, *self._processes])
        )
        # Ctrl-C reaches every process. The child leaves it blocked, and this one ends the child.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            with theirs:
                process.start()
            self._processes[ours] = process
        except OSError as error:
            raise lost_process(f"cannot be started ({error.strerror})") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return ours

    def _give_a_task(self, connection: Connection) -> None:
        if (task := next(self._waiting, None)) is not None:
            self._running[connection] = task, 0.0
            # If the process is gone, listening finds that out.
            with suppress(ConnectionError):
                connection.send(task)

    def _listen(self, timeout: float | None) -> bool:
        """Take a message from each process that has one, and say whether any had."""
        ready = wait(list(self._running), timeout)
        for connection in [each for each in self._running if each in ready]:
            message, (task, _) = self._receive(connection), self._running.pop(connection)
            if isinstance(message, _Outcome):
                self._outcomes[task], self._ended = message, self._ended + 1
                self._give_a_task(connection)
            else:
                self._running[connection] = task, message
        return bool(ready)

    def _receive(self, connection: Connection) -> Any:
        try:
            return connection.recv()
        except (EOFError, OSError):
            process = self._processes[connection]
            process.kill()
            process.join()
            code = process.exitcode or 0
            how = f"was ended by a signal ({signal.strsignal(-code)})" if code < 0 else f"ended with {code}"
            raise lost_process(how) from None


def _serve(
    tasks: Sequence[Callable[[Progress], object]], connection: Connection, inherited: list[Connection]
) -> None:
    # A search for garbage would write to the pages shared with the parent, and so copy them.
    gc.freeze()
    # With the parent's ends closed here, its death shows as a broken pipe.
    for each in inherited:
        each.close()
    with suppress(EOFError, ConnectionError):
        while True:
            task = tasks[connection.recv()]
            try:
                # The name keeps the result's temporary files until the parent has opened them.
                outcome = _Outcome(task(_reporting_to(connection)))
                connection.send(outcome)
            except Exception as error:
                error.add_note(f"In a forked process:\n{traceback.format_exc()}")
                connection.send(_Outcome(error=error))


def _reporting_to(connection: Connection) -> Progress:
    told = 0.0

    def progress(share: float) -> None:
        nonlocal told
        if abs(share - told) >= _PROGRESS_STEP:
            connection.send(told := float(share))

    return progress
