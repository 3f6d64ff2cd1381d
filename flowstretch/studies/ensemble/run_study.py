"""`run_study`: runs the realizations of a study that its folder does not have yet."""

import itertools
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import StudyWarning, warn
from flowstretch.common.progress import progress_bar
from flowstretch.common.threads import thread_count
from flowstretch.io.paths import FilePath
from flowstretch.studies.ensemble.definition import Job, read_study
from flowstretch.studies.ensemble.open_study import results_of
from flowstretch.studies.ensemble.realization import has_sampled_mean
from flowstretch.studies.ensemble.store import Damaged, Store
from flowstretch.studies.ensemble.workers import Results, connect, run_locally, run_on_dask

_MOST_LOSSES = 3  # in a row; more would only waste the work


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
        the arguments of that generator), `validate` and `sweep` (lists of values for either).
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
