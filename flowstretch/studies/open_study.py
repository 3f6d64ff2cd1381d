"""`open_study`: the files of a study as one Dataset."""

import json
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import StudyWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import CELL_SIDES, labelled
from flowstretch.io.paths import FilePath
from flowstretch.parameters.assumptions import OF_ONE_FLOW, Assumption
from flowstretch.saved.earlier_formats import warn_of_an_earlier_mean
from flowstretch.saved.earlier_studies import EARLIER_NUMBERS, has_sampled_mean, misses_strands
from flowstretch.studies.definition import Job, Study
from flowstretch.studies.pooled_parameters import HAS_SUMS, REREAD
from flowstretch.studies.pooling import pooled
from flowstretch.studies.realization import (
    CURVES,
    LYAPUNOV,
    SLOPES,
    STATISTICS,
    STRAND_CURVES,
    Summary,
)
from flowstretch.studies.store import Damaged, Store
from flowstretch.validation.models import MODELS

_NUMBERS = (
    *STATISTICS,
    *EARLIER_NUMBERS,
    "predicted_exponent",
    "fresh_time",
    "saddle_density",
    "frame_residual",
    "shear_error",
    *CELL_SIDES,
    *LYAPUNOV,
)
_ASSUMPTION_FLAGS = {"long_enough": "long_record", "power_law": "power_law"}  # variable: assumption


def _light(summary: Summary) -> Summary:
    """Drop what is only pooled, which is read again one realization at a time."""
    light = {key: value for key, value in summary.items() if key != "distributions"}
    light["sources"] = {
        source: {name: np.array(values) for name, values in own.items()}
        for source, own in summary.get("sources", {}).items()
    }
    status = "failed" if "error" in summary else "ok"
    return light | {"status": status, "sums": bool(summary.get("sums"))}


def _summaries(store: Store, jobs: Iterable[Job]) -> Iterable[Summary]:
    for job in jobs:
        try:
            summary = store.load(job)
        except Damaged as error:
            yield {"status": "damaged", "error": str(error)}
        else:
            if summary is None:
                yield {"status": "pending"}
            else:
                yield _light(summary) | {"reread": partial(store.load, job)}


def _coordinate(values: list[Any]) -> Array:
    """Numbers or names as they are, and pairs or tables as their text."""
    if all(isinstance(each, int | float) and not isinstance(each, bool) for each in values):
        return np.array(values)
    return np.array([each if isinstance(each, str) else json.dumps(each) for each in values])


def _labels(summary: Summary, models: list[str]) -> dict[str, Any]:
    """All of a realization's results that are not numbers."""
    assumptions = summary.get("assumptions", {})
    return {
        "status": summary["status"],
        "error": summary.get("error", ""),
        "warnings": "\n".join(summary.get("warnings", ())),
        **{key: summary.get(key, False) for key in ("frames_passed", "closed_lines", "unsettled")},
        "sampled_mean": has_sampled_mean(summary),
        **{
            name: bool(assumptions.get(OF_ONE_FLOW[key])) for name, key in _ASSUMPTION_FLAGS.items()
        },
        "outcome": [
            Assumption(assumptions[each], "").outcome if each in assumptions else ""
            for each in OF_ONE_FLOW.values()
        ],
        **{
            name: [summary.get(f"{name}s", {}).get(model, "") for model in models]
            for name in ("verdict", "mean_verdict")
        },
    }


def _gathered(store: Store, study: Study) -> tuple[xr.Dataset, set[str]]:
    """Each realization's results, and the releases that computed them."""
    count = int(np.prod(study.shape))
    require_memory(60e3 * count, f"opening {count:,} realizations", "split the study")
    summaries = list(_summaries(store, study.jobs()))
    times = sorted({time for each in summaries for time in each.get("time", ())})
    judged = {model for each in summaries for model in each.get("verdicts", ())}
    models = [model for model in MODELS if model in judged or not judged]  # old studies have two
    sources = ["traced", *models]
    numbers = {name: np.full(count, np.nan) for name in _NUMBERS}
    slopes = {name: np.full((count, len(sources)), np.nan) for name in SLOPES}
    curves = {name: np.full((count, len(sources), len(times)), np.nan) for name in CURVES}
    strands = {name: np.full((count, len(times)), np.nan) for name in STRAND_CURVES}
    rows = [_labels(summary, models) for summary in summaries]
    versions = {summary["flowstretch_version"] for summary in summaries if "time" in summary}
    for index, summary in enumerate(summaries):
        for name, value in summary.get("numbers", {}).items():
            numbers[name][index] = value
        places = np.searchsorted(times, summary.get("time", []))
        for source, values in summary.get("sources", {}).items():
            for name in SLOPES:
                slopes[name][index, sources.index(source)] = values[name]
            for name in CURVES:
                curves[name][index, sources.index(source), places] = values[name]
        for name, values in summary.get("strands", {}).items():
            strands[name][index, places] = values

    def variable(values: Any, *more: str) -> tuple[tuple[str, ...], Array]:
        array = np.asarray(values)
        return ("realization", *study.sweep, *more), array.reshape(study.shape + array.shape[1:])

    dims = {"outcome": ["assumption"], "verdict": ["model"], "mean_verdict": ["model"]}
    variables = {key: variable([row[key] for row in rows], *dims.get(key, ())) for key in rows[0]}
    variables |= {name: variable(values) for name, values in numbers.items()}
    variables |= {name: variable(values, "source") for name, values in slopes.items()}
    variables |= {name: variable(values, "source", "time") for name, values in curves.items()}
    variables |= {name: variable(values, "time") for name, values in strands.items()}
    variables[HAS_SUMS] = variable([each.get("sums", False) for each in summaries])
    variables[REREAD] = variable(np.fromiter((each.get("reread") for each in summaries), object))
    coords = {
        "realization": np.arange(study.realizations),
        "seed": ("realization", [study.seed_of(index) for index in range(study.realizations)]),
        **{key: _coordinate(values) for key, values in study.sweep.items()},
        "source": sources,
        "model": models,
        "assumption": list(OF_ONE_FLOW.values()),
        "time": np.array(times, dtype=float),
    }
    return xr.Dataset(variables, coords), versions


def _warn_of_losses(results: xr.Dataset, versions: set[str]) -> None:
    counts = Counter(results["status"].values.ravel().tolist())
    if lost := {status: count for status, count in counts.items() if status != "ok"}:
        errors = [error for error in results["error"].values.ravel() if error]
        warn(
            f"of {counts.total():,} realizations, "
            + " and ".join(
                f"{count:,} {'failed' if status == 'failed' else f'are {status}'}"
                for status, count in lost.items()
            )
            + "; the pooled results are without them"
            + (f". The first error is: {errors[0]}" if errors else ""),
            StudyWarning,
        )
    if doubtful := int(((results["status"] == "ok") & ~results["frames_passed"]).sum()):
        warn(f"{doubtful:,} realization(s) failed the frame check", StudyWarning)
    if closed := int(results["closed_lines"].sum()):
        warn(
            f"{closed:,} realization(s) have next to no open lines, so their curves are of closed "
            "ones. They are pooled only where no realization has open lines",
            StudyWarning,
        )
    if said := [text for text in results["warnings"].values.ravel() if text]:
        warn(f"{len(said):,} realization(s) gave `warnings`. The first is: {said[0]}", StudyWarning)
    if len(versions) > 1:
        warn(
            f"the realizations come from several releases: {sorted(versions)}. Parameters from "
            "before 0.3 are not pooled with later ones, though `count` includes them; to pool "
            "all, run the study into a new folder",
            StudyWarning,
        )


def results_of(store: Store, study: Study) -> xr.Dataset:
    results, versions = _gathered(store, study)
    _warn_of_losses(results, versions)
    if earlier := int(misses_strands(results, study.flow).sum()):
        warn_of_an_earlier_mean(
            f"{earlier:,} realization(s), marked `sampled_mean`, are",
            "They are never pooled with newer means; run the study again to renew them",
        )
    parameters = {"seed": study.seed, "definition": json.dumps(study._asdict())}
    results = results.merge(pooled(results, study)).drop_vars([HAS_SUMS, REREAD])
    return labelled(results, "study", parameters)


def open_study(folder: FilePath) -> xr.Dataset:
    """Open the results of a study, finished or not.

    Parameters
    ----------
    folder : path
        The `out` of `run_study` or of `flowstretch study`.

    Returns
    -------
    Dataset
        On `realization` and one dimension for each swept key, it has each realization's `status`
        ("ok", "failed", "damaged" or "pending"), `error`, statistics, `verdict` and `mean_verdict`
        on `model`, `outcome` on `assumption`, slopes on `source`, and curves on (`source`, `time`).
        The `pooled_…` variables are over the realizations, with 95 % intervals in `…_low` and
        `…_high` from leaving out each in turn. They include the density and the moments of ln ℓ,
        p_v, the correlations, and a solute's curves. The figures take the whole result.

    Warns
    -----
    StudyWarning
        If a realization is not "ok", or gave a warning itself.
    StrandWarning
        If a realization is from a release whose mean elongation missed the strands.

    Examples
    --------
    >>> flow = {"kind": "darcy", "size": [32, 16], "log_variance": 1}
    >>> study = {"seed": 1, "realizations": 2, "flow": flow, "validate": {"lines": 100}}
    >>> _ = fs.run_study(study, "study", workers=1)
    >>> print(fs.open_study("study")["status"].values)
    ['ok' 'ok']
    """
    store = Store(Path(folder).expanduser())
    try:
        study = store.study()
    except Damaged as error:
        raise ValueError(f"{error}; run the study again, which rebuilds it") from error
    return results_of(store, study)
