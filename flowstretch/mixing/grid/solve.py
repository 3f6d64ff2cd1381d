"""Solves for a strip on finer and finer grids, until two of them agree to the tolerance."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from flowstretch.common.progress import share_of
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.mixing.grid.patches import new_pool
from flowstretch.mixing.grid.plan import REFINEMENT, Plan
from flowstretch.mixing.grid.run import (
    MOST_COST,
    Run,
    Snapshot,
    Solution,
    TooCostly,
    sample_points,
)

_COMPARED_POINTS = 50_000
_GROWTH = REFINEMENT**3  # of the cost, from one run to the next
# What each curve may be off by, in tolerances
_ALLOWANCES = {
    "squared_concentration": 2 / 3,
    "dissipation": 5 / 3,
    "dilution_index": 1,
    "peak_concentration": 1,
    "highest_concentration": 1,
}
# A peak can lie in a corner where D vanishes, and next to no solute is. If only a peak has not
# settled, and the next run would cost more than this, about a minute, that peak is left out.
_PEAKS = "peak_concentration", "highest_concentration"
_MOST_COST_FOR_PEAKS = 1e9
_PAST_MIXING = 1.25  # times the mixing time: enough to find it again on a finer grid
_NEGLIGIBLE_MASS = 1e-3  # of the first; the error of less is measured against this
_NEGLIGIBLE_DECAY = 1e-3  # of ∫c² over the time so far, likewise for the dissipation


def _differences(coarse: Snapshot, fine: Snapshot, time: float, seed: int) -> dict[str, float]:
    """Return the least tolerances within which two solutions agree, in each measure.

    At t = 0 the field is known, and the dissipation of a square end has no limit.
    """
    old, new = coarse.curves, fine.curves
    sizes = {name: new[name] for name in _ALLOWANCES if new[name] > 0}
    if "dissipation" in sizes:
        decay = new["squared_concentration"] / time if time else math.inf
        sizes["dissipation"] += _NEGLIGIBLE_DECAY * decay
    found = {
        name: abs(new[name] - old[name]) / (_ALLOWANCES[name] * size)
        for name, size in sizes.items()
    }
    if time and len(fine.field.values):
        points = sample_points(fine.field.layout, _COMPARED_POINTS, np.random.default_rng(seed))
        before, after = (each.field.at(*points) for each in (coarse, fine))
        found["field"] = math.sqrt(np.sum((after - before) ** 2) / np.sum(after**2))
    return {name: each for name, each in found.items() if math.isfinite(each)}


def _errors(plan: Plan, coarse: Solution, fine: Solution, seed: int) -> list[dict[str, float]]:
    """Estimate the errors of the finer solution, at each time.

    They fall at least with the square of the refinement, so the difference between two runs is more
    than the error of the finer. Where D jumps, they may fall only with the first power.
    """
    has_jumps = plan.motion.flow.domain.is_cellwise and plan.motion.has_dispersion
    errors = []
    for old, new, time in zip(coarse.snapshots, fine.snapshots, plan.times, strict=True):
        factor = min(new.curves["mass"] / (_NEGLIGIBLE_MASS * fine.first_mass), 1)
        factor /= REFINEMENT - 1 if has_jumps else 1
        errors.append(
            {name: factor * each for name, each in _differences(old, new, time, seed).items()}
        )
    return errors


def _worst(errors: list[dict[str, float]], left_out: tuple[str, ...] = ()) -> float:
    return max(
        (each for own in errors for name, each in own.items() if name not in left_out), default=0
    )


def _after(last: Solution, plan: Plan, pool: ThreadPool, seed: int, bar: Any) -> Solution:
    """Make the next, finer run."""
    run = Run(plan.motion, plan.strip, plan.refined(last.resolution), pool)
    return run.solve(plan.times, seed, share_of(bar, 0.6 * 0.25**last.resolution.refinements))


def _mixing_time(plan: Plan, coarse: Solution, fine: Solution, pool: ThreadPool, bar: Any) -> float:
    """Go on refining until two runs agree on it. They stop soon after it, and so cost less."""
    spent = 0.0
    while abs(coarse.median_mixing_time / fine.median_mixing_time - 1) > plan.tolerance:
        if spent * _GROWTH > _MOST_COST_FOR_PEAKS:
            return math.nan
        until = np.minimum(plan.times[-1:], _PAST_MIXING * fine.median_mixing_time)
        coarse, fine = fine, _after(fine, replace(plan, times=until), pool, 0, bar)
        spent += fine.cost
    return fine.median_mixing_time


def solve(plan: Plan, seed: int, bar: Any) -> tuple[Solution, list[float]]:
    """Return the solution, and its estimated error at each time. `bar` advances by nearly 1."""
    errors = [{"field": math.inf}]
    with new_pool() as pool:
        first = Run(plan.motion, plan.strip, plan.first_run(), pool)
        coarse = fine = first.solve(plan.times, seed, share_of(bar, 0.2))
        while (reached := _worst(errors)) > plan.tolerance:
            # At best, the error falls as fast as the cost grows.
            growth = _GROWTH if coarse is fine else max(_GROWTH, reached / plan.tolerance)
            cost = fine.cost * growth
            if cost > _MOST_COST_FOR_PEAKS and _worst(errors, _PEAKS) <= plan.tolerance:
                break
            if cost > MOST_COST:
                raise TooCostly(cost, _worst(errors, _PEAKS))
            coarse = fine  # first, so that the run before it is freed
            fine = _after(coarse, plan, pool, seed, bar)
            errors = _errors(plan, coarse, fine, seed)
        mixing_time = _mixing_time(plan, coarse, fine, pool, bar)
    for snapshot, own in zip(fine.snapshots, errors, strict=True):
        for name in (name for name in _PEAKS if own.get(name, 0) > plan.tolerance):
            snapshot.curves[name] = math.nan
            del own[name]
    return fine._replace(median_mixing_time=mixing_time), [_worst([own]) for own in errors]
