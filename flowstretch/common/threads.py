"""Runs GIL-free kernels on chunks, in threads.

A fresh pool for each call is safe after a fork and under other threads, which numba's own
parallel loops are not. The calling thread only waits, so it always hears Ctrl-C.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Lock
from typing import Any, TypeVar

import loky
import threadpoolctl

from flowstretch.common import arguments
from flowstretch.common.progress import progress_bar

Result = TypeVar("Result")

_LIMITS = ("FLOWSTRETCH_THREADS", "NUMBA_NUM_THREADS")
_alone: ContextVar[bool] = ContextVar("alone", default=False)
_blas_lock, _blas_limits = Lock(), list[Any]()


def thread_count(threads: int | None) -> int:
    """The number asked for, else the environment's limit, else the cores that we may use."""
    if threads is not None:
        return arguments.count("threads", threads)
    if _alone.get():
        return 1
    for name in _LIMITS:
        if text := os.environ.get(name):
            return arguments.count(name, int(text) if text.isdigit() else text)
    return int(loky.cpu_count())  # it knows of affinity, and of a container's quota


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS's own threads change its rounding, and crawl on small matrices when cores are busy."""
    # The limit is the whole process's, so only the last thread to leave may lift it.
    with _blas_lock:
        _blas_limits.append(threadpoolctl.threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep whatever this thread computes on one core."""
    token = _alone.set(True)
    try:
        with serial_blas():
            yield
    finally:
        _alone.reset(token)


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
    stop = Event()

    def run(chunk: slice) -> int:
        for _ in work(chunk):
            if stop.is_set():
                break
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
    """Make one kernel call in another thread. A compiler in this one would swallow Ctrl-C."""
    results = []

    def work(_: slice) -> Iterator[None]:
        results.append(call())
        yield

    run_chunks(work, 1, smallest=1, largest=1, threads=1)
    return results[0]
