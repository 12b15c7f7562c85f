"""Work ahead on other cores, in threads: polars and NumPy let go of the interpreter while they compute."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

_THREADS = 2
"""More would only wait for the thread that takes their results."""
_AHEAD = 4
"""Each of these tasks holds a block in memory."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worked_ahead(tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """The results in order. An error, of a task or of `tasks` itself, comes in its turn too."""
    if usable_cores() == 1:
        yield from (task() for task in tasks)
        return
    started: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for future in _submitted(pool, tasks):
            started.append(future)
            if len(started) > _AHEAD:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def _submitted(pool: ThreadPoolExecutor, tasks: Iterable[Callable[[], Result]]) -> Iterator[Future[Result]]:
    try:
        for task in tasks:
            yield pool.submit(task)
    except Exception as error:
        failed: Future[Result] = Future()
        failed.set_exception(error)
        yield failed
