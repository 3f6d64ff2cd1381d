"""Solves for a strip on finer and finer grids, until two of them agree to the tolerance."""

import math
from typing import Any

import numpy as np

from flowstretch.common.progress import share_of
from flowstretch.mixing.grid.patches import new_pool
from flowstretch.mixing.grid.plan import REFINEMENT, Plan
from flowstretch.mixing.grid.run import Run, Snapshot, Solution, sample_points

SECONDS_PER_COST = 6e-8  # for one step of one node, on two cores of today
MOST_SECONDS = 3600
_COMPARED_POINTS = 50_000
# What each curve may be off by, in tolerances
_ALLOWANCES = {
    "squared_concentration": 2 / 3,
    "dissipation": 5 / 3,
    "peak_concentration": 1,
    "highest_concentration": 1,
    "dilution_index": 1,
}
_NEGLIGIBLE_MASS = 1e-3  # of the first; the error of less is measured against this
_NEGLIGIBLE_DECAY = 1e-3  # of ∫c² over the time so far, likewise for the dissipation


class TooCostly(ValueError):
    """The grid would take more than `MOST_SECONDS`."""

    def __init__(self, seconds: float, reached: float = math.inf) -> None:
        """`reached` is the tolerance that the runs so far have met."""
        self.seconds, self.reached = seconds, reached


def _difference(
    coarse: Snapshot, fine: Snapshot, time: float, first_mass: float, seed: int
) -> float:
    """Return the least tolerance within which two solutions agree."""
    if not (weight := min(fine.curves["mass"] / (_NEGLIGIBLE_MASS * first_mass), 1)):
        return 0.0
    differences = []
    if len(fine.field.values):
        points = sample_points(fine.field.layout, _COMPARED_POINTS, np.random.default_rng(seed))
        old, new = (each.field.at(*points) for each in (coarse, fine))
        differences.append(math.sqrt(np.sum((new - old) ** 2) / np.sum(new**2)))
    for name, allowance in _ALLOWANCES.items():
        size = fine.curves[name]
        if name == "dissipation":  # at t = 0, that of a square end has no limit
            size += (
                _NEGLIGIBLE_DECAY * fine.curves["squared_concentration"] / time
                if time
                else math.inf
            )
        differences.append(abs(fine.curves[name] - coarse.curves[name]) / (allowance * size))
    return weight * float(np.nanmax(differences))


def solve(plan: Plan, seed: int, bar: Any) -> tuple[Solution, list[float]]:
    """Return the solution, and its estimated error at each time. `bar` advances by nearly 1.

    The error falls at least with the square of the refinement, so the difference between two runs
    is more than the error of the finer. Where D jumps, it may fall only with the first power.
    """
    motion, strip, resolution = plan.motion, plan.strip, plan.first_run()
    has_jumps = motion.flow.domain.is_cellwise and any(motion.spreading[1:])
    safety, growth = 1 / (REFINEMENT - 1) if has_jumps else 1, REFINEMENT**3
    with new_pool() as pool:
        fine = Run(motion, strip, resolution, pool).solve(plan.times, seed, share_of(bar, 0.2))
        errors, refinements = [math.inf], 0
        while (reached := max(errors)) > plan.tolerance:
            # At best, the error falls as fast as the cost grows.
            factor = max(growth, reached / plan.tolerance) if refinements else growth
            if (seconds := factor * fine.cost * SECONDS_PER_COST) > MOST_SECONDS:
                raise TooCostly(seconds, reached)
            coarse, refinements = fine, refinements + 1
            resolution = plan.refined(resolution, coarse.spacings, refinements)
            own_bar = share_of(bar, 0.6 * 0.25 ** (refinements - 1))
            fine = Run(motion, strip, resolution, pool).solve(plan.times, seed, own_bar)
            errors = [
                safety * _difference(old, new, time, fine.first_mass, seed)
                for old, new, time in zip(coarse.snapshots, fine.snapshots, plan.times, strict=True)
            ]
    return fine, errors
