"""`run_study`: runs the realizations that a folder lacks, in local processes or on Dask."""

import itertools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import loky
import psutil
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import StudyWarning, warn
from flowstretch.common.libraries import import_extra
from flowstretch.common.progress import progress_bar
from flowstretch.common.threads import thread_count
from flowstretch.io.paths import FilePath
from flowstretch.saved.earlier_studies import has_sampled_mean
from flowstretch.studies.definition import Job, read_study
from flowstretch.studies.open_study import results_of
from flowstretch.studies.realization import Summary, failure, run_job
from flowstretch.studies.store import Damaged, Store

Results = Generator[tuple[Job, Summary], None, None]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DIED = "its worker died each time that it was tried, which usually means that memory ran out"
_IN_FLIGHT = 2000  # jobs that a Dask scheduler holds at a time

_MOST_LOSSES = 3  # in a row; more would only waste the work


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


def _needs_to_run(store: Store, job: Job) -> bool:
    try:
        summary = store.load(job)
    except Damaged as error:
        warn(f"{error}, so {job} runs again", StudyWarning)
        return True
    return summary is None or "error" in summary or has_sampled_mean(summary)


def _save_all(store: Store, results: Results, total: int) -> None:
    losses = 0
    with closing(results), progress_bar("realizations", total, delay=0, counts=True) as bar:
        for job, summary in results:
            try:
                store.save(job, summary)
                losses = 0
            except OSError as error:
                trouble = f"{job} could not be saved in {store.folder}: {error.strerror or error}"
                if (losses := losses + 1) == _MOST_LOSSES:
                    advice = "What was saved is kept; run the study again to resume it"
                    raise OSError(f"{trouble}, nor could the two before it. {advice}") from error
                warn(f"{trouble}; run the study again to make up for it", StudyWarning)
            bar.update()


def run_study(
    study: FilePath | Mapping[str, Any],
    out: FilePath,
    *,
    workers: int | None = None,
    scheduler: Any = None,
) -> xr.Dataset:
    """Validate many realizations of a generated flow, over a sweep of parameters.

    Each realization is saved as it finishes. Running again computes only what is missing, damaged
    or failed, so it resumes a study, or extends it by more realizations or sweep values. It also
    renews those from a release whose mean missed the strands, and keeps their files beside the new.

    Parameters
    ----------
    study : path or dict
        A TOML file, or its content: `seed`, `realizations`, and the tables `flow` (a `kind`, and
        the arguments of that generator), `validate`, `solute` and `sweep` (lists of values for
        their keys).
    out : path
        The study's folder. One that holds a different study, or is in use, is refused.
    workers : int, optional
        Local processes, of one thread each. By default, one for each core.
    scheduler : str or distributed.Client, optional
        Run on this Dask cluster instead. Its workers need flowstretch, but none of our files.

    Returns
    -------
    Dataset
        As from `open_study`, for just the realizations and values that were asked for. It is the
        same to the last bit wherever the work was done, given the same processor and libraries.

    Warns
    -----
    StudyWarning
        If a realization failed, or its file was damaged or could not be saved.

    Examples
    --------
    >>> flow, sweep = {"kind": "darcy", "size": [32, 16]}, {"log_variance": [0.5, 1]}
    >>> study = {"seed": 1, "realizations": 2, "flow": flow, "sweep": sweep}
    >>> study["validate"] = {"lines": 100, "walkers": 200}
    >>> results = fs.run_study(study, "sweep", workers=1)
    >>> print(results["pooled_count"].values)
    [2 2]
    """
    definition, store = read_study(study), Store(Path(out).expanduser())
    if workers is not None and scheduler is not None:
        raise ValueError("give either `workers` or `scheduler`, and not both")
    workers = thread_count(None) if workers is None else arguments.count("workers", workers)
    with ExitStack() as stack:
        client = None if scheduler is None else connect(scheduler, stack)
        stack.enter_context(store.claimed_for(definition))
        needed = bytes(_needs_to_run(store, job) for job in definition.jobs())
        jobs = itertools.compress(definition.jobs(), needed)
        results = run_locally(jobs, workers) if client is None else run_on_dask(jobs, client)
        _save_all(store, results, sum(needed))
        return results_of(store, definition)
