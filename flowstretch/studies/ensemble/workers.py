"""Runs jobs in local processes or on Dask, and yields each summary as it arrives."""

import itertools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any

import loky
import psutil

from flowstretch.common.extras import import_extra
from flowstretch.studies.ensemble.definition import Job
from flowstretch.studies.ensemble.realization import Summary, failure, run_job

Results = Generator[tuple[Job, Summary], None, None]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = "its worker died each time that it was tried, which usually means that memory ran out"
_IN_FLIGHT = 2000  # jobs that a Dask scheduler holds at a time


def _set_up_worker(driver: int) -> None:
    """Set up a worker to ignore Ctrl-C, and to exit when the driver process does."""

    def watch() -> None:
        try:
            process = psutil.Process(driver)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _new_worker() -> Any:
    """Start a pool of one process, so that a process that dies takes no other job with it."""
    return loky.ProcessPoolExecutor(
        1, initializer=_set_up_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def run_locally(jobs: Iterator[Job], workers: int) -> Results:
    running: dict[Future[Summary], tuple[Any, Job, bool]] = {}
    pools = []

    def start(job: Job, pool: Any = None, *, again: bool = False) -> None:
        if pool is None:
            pools.append(pool := _new_worker())
        try:
            running[pool.submit(run_job, job)] = pool, job, again
        except loky.BrokenProcessPool:  # it died between two jobs
            start(job, again=again)

    try:
        for job in itertools.islice(jobs, workers):
            start(job)
        while running:
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                pool, job, again = running.pop(future)
                if died := isinstance(future.exception(), loky.BrokenProcessPool):
                    if not again:
                        start(job, again=True)
                        continue
                    pool = None
                if (following := next(jobs, None)) is not None:
                    start(following, pool)
                yield job, failure(_DIED) if died else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def connect(scheduler: Any, stack: ExitStack) -> Any:
    """A Dask client: the caller's own, or one for an address, which `stack` closes."""
    distributed = import_extra("distributed", "dask", "running on Dask")
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if not isinstance(scheduler, str) or not scheduler:
        raise TypeError(f"scheduler must be an address or a distributed.Client, not {scheduler!r}")
    try:
        return stack.enter_context(distributed.Client(scheduler, timeout=15, set_as_default=False))
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {scheduler}: {error}") from error


def run_on_dask(jobs: Iterator[Job], client: Any) -> Results:
    """Run jobs on a Dask cluster, whose scheduler hands a lost worker's jobs to the others.

    The scheduler blames all the jobs of a worker that dies, so those get one more try, each by
    itself.
    """
    distributed = import_extra("distributed", "dask", "running on Dask")
    running, blamed = {}, list[Job]()
    arrivals = distributed.as_completed(loop=client.loop)

    def submit(job: Job | None, *, alone: bool = False) -> None:
        if job is not None:
            running[future := client.submit(run_job, job, pure=False)] = job, alone
            arrivals.add(future)

    try:
        for job in itertools.islice(jobs, _IN_FLIGHT):
            submit(job)
        for future in arrivals:
            job, alone = running.pop(future)
            if future.cancelled():
                raise OSError("the Dask scheduler was lost; run the study again to resume it")
            died = isinstance(error := future.exception(), distributed.KilledWorker)
            if error is None:
                yield job, future.result()
            elif died and not alone:
                blamed.append(job)
            else:
                yield job, failure(_DIED if died else f"{type(error).__name__}: {error}")
            submit(next(jobs, None))
            if blamed and not running:
                submit(blamed.pop(0), alone=True)
    finally:
        for future in running:
            future.release()
