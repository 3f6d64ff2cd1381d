"""Jobs that share the cores."""

from functools import partial
from threading import Event

import pytest

from flowstretch.common.threads import run_chunks, side_by_side, thread_count


def test_results_come_in_order_and_each_job_has_one_thread(monkeypatch):
    monkeypatch.setenv("FLOWSTRETCH_THREADS", "3")
    jobs = [partial(pow, 2, power) for power in range(7)]
    assert side_by_side([*jobs, partial(thread_count, None)]) == [1, 2, 4, 8, 16, 32, 64, 1]
    assert thread_count(None) == 3


def test_an_error_in_one_job_stops_the_kernels_of_another(monkeypatch):
    monkeypatch.setenv("FLOWSTRETCH_THREADS", "2")
    started, ended, give_up = Event(), Event(), Event()

    def endless(_):
        try:
            started.set()
            while not give_up.wait(0.01):
                yield
        finally:
            ended.set()

    def failing():
        started.wait()
        raise KeyError

    with pytest.raises(KeyError):
        side_by_side([failing, partial(run_chunks, endless, 1, smallest=1, largest=1)])
    has_ended = ended.wait(30)
    give_up.set()
    assert has_ended
