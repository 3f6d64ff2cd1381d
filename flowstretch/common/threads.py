"""Runs GIL-free kernels on chunks, in threads.

A fresh pool for each call is safe after a fork and under other threads, which numba's own
parallel loops are not. The calling thread only waits, so it always hears Ctrl-C.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache
from threading import Event, Lock
from typing import Any, TypeVar

import loky
import threadpoolctl

from flowstretch.common import arguments
from flowstretch.common.progress import progress_bar, without_bars

Result = TypeVar("Result")

_LIMIT_VARIABLES = ("FLOWSTRETCH_THREADS", "NUMBA_NUM_THREADS")
_on_one_core: ContextVar[bool] = ContextVar("on_one_core", default=False)
_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)
_blas_lock, _blas_limits = Lock(), list[Any]()


def thread_count(threads: int | None) -> int:
    """Return the number asked for, else the environment's limit, else the usable cores."""
    if threads is not None:
        return arguments.count("threads", threads)
    if _on_one_core.get():
        return 1
    for name in _LIMIT_VARIABLES:
        if text := os.environ.get(name):
            return arguments.count(name, int(text) if text.isdigit() else text)
    return int(loky.cpu_count())  # it knows of affinity, and of a container's quota


@lru_cache(maxsize=1)
def _libraries(modules: int) -> threadpoolctl.ThreadpoolController:
    """The loaded BLAS libraries. The search is slow, so it is redone only after new imports."""
    return threadpoolctl.ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread.

    Its own threads change its rounding, and crawl on small matrices when the cores are busy.
    """
    # The limit is the whole process's, so only the last thread to leave may lift it.
    with _blas_lock:
        _blas_limits.append(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep whatever this thread computes on one core."""
    token = _on_one_core.set(True)
    try:
        with serial_blas():
            yield
    finally:
        _on_one_core.reset(token)


def run_chunks(
    work: Callable[[slice], Iterator[None]],
    total: int,
    *,
    smallest: int,
    largest: int,
    threads: int | None = None,
    label: str | None = None,
) -> None:
    """Run `work` on slices that cover range(total).

    `work` is a generator that yields several times a second: each yield is a chance to stop.
    """
    workers = thread_count(threads)
    # Many chunks, so that no thread waits long for the last one of a slower core.
    size = max(smallest, min(largest, -(-total // (4 if workers == 1 else 12 * workers))))
    chunks = [slice(first, min(first + size, total)) for first in range(0, total, size)]
    stop, abandoned = Event(), _abandoned.get() or Event()

    def run(chunk: slice) -> int:
        for _ in work(chunk):
            if stop.is_set() or abandoned.is_set():
                raise CancelledError
        return chunk.stop - chunk.start

    pool = ThreadPoolExecutor(workers)
    try:
        futures = [pool.submit(run, chunk) for chunk in chunks]
        with progress_bar(label, total) as bar:
            for future in futures:
                # An untimed wait cannot be interrupted on Windows.
                while not wait([future], timeout=0.1).done:
                    pass
                bar.update(future.result())
    except BaseException:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()


def run_aside(call: Callable[[], Result]) -> Result:
    """Make one call in another thread, where Ctrl-C cannot break into it."""
    results = []

    def work(_: slice) -> Iterator[None]:
        results.append(call())
        yield

    run_chunks(work, 1, smallest=1, largest=1, threads=1)
    return results[0]


def side_by_side(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run each job on one core, so that the Python steps between kernels also use all cores."""
    results: dict[int, Result] = {}
    abandoned, context = Event(), copy_context()

    def run(index: int) -> None:
        _abandoned.set(abandoned)
        _on_one_core.set(True)
        with without_bars():
            results[index] = jobs[index]()

    def work(chunk: slice) -> Iterator[None]:
        context.copy().run(run, chunk.start)
        yield

    try:
        run_chunks(work, len(jobs), smallest=1, largest=1)
    finally:
        abandoned.set()  # after an error or Ctrl-C, this stops the kernels of the jobs under way
    return [results[index] for index in range(len(jobs))]
