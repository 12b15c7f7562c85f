"""Working ahead in threads changes neither the results nor which error comes first."""

import threading
from functools import partial

import pytest

from modewatch.offline.recordings import threads
from modewatch.offline.recordings.threads import worked_ahead


@pytest.fixture(params=[1, 2])
def cores(request, monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: request.param)


def test_results_keep_their_order_when_a_later_task_ends_first(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    second_ended = threading.Event()
    assert list(worked_ahead([partial(second_ended.wait, 600), second_ended.set])) == [True, None]


@pytest.mark.parametrize(("cells", "error"), [("12x", ValueError), ("12", EOFError)])
def test_an_error_comes_after_all_that_lies_before_it(cores, cells, error):
    def tasks():
        yield from (partial(int, cell) for cell in cells)
        raise EOFError

    results = worked_ahead(tasks())
    assert [next(results), next(results)] == [1, 2]
    with pytest.raises(error):
        next(results)


def test_few_tasks_start_ahead_and_no_thread_stays(cores):
    before, numbers = set(threading.enumerate()), iter(range(100))
    results = worked_ahead(partial(str, number) for number in numbers)
    assert next(results) == "0"
    results.close()
    assert next(numbers) <= 5
    assert set(threading.enumerate()) <= before
