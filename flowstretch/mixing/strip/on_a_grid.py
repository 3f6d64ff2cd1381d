"""The strip at the times that lamellae do not give, or a refusal if that would take too long."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.memory import available_bytes
from flowstretch.material.nodes import Request
from flowstretch.mixing.grid.advection import BYTES_PER_NODE
from flowstretch.mixing.grid.patches import Patches
from flowstretch.mixing.grid.plan import Plan
from flowstretch.mixing.grid.run import MOST_SECONDS, SECONDS_PER_COST, TooCostly
from flowstretch.mixing.grid.solve import solve
from flowstretch.mixing.strip.lamellar import EvenLamellae
from flowstretch.mixing.strip.sections import StripSolute
from flowstretch.mixing.strip.stored_patches import as_blobs

_LOOSER_TOLERANCES = np.array([3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.07])  # beyond, a grid is no faster
_FEW_SECONDS = 120  # a refusal names a tolerance that takes no longer, if there is one
_LONGEST_FORECAST = 500  # in length scales of travel; later steps are taken to cost as much


class Solved(NamedTuple):
    """Each list has an entry for each time."""

    curves: list[dict[str, Any]]
    blobs: list[Array]
    fields: list[Patches]
    median_mixing_time: float


def _rounded_up(value: float) -> float:
    """Round up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit


def _refusal(seconds: float, enough: float, latest: float = 0.0) -> ValueError:
    """`enough` is a tolerance that would do, and `latest` a time up to which this one would."""
    cost = f"about {seconds / 3600:.2g} hours" if seconds < math.inf else "too much memory"
    remedies = ["a larger diffusivity", f"times up to {latest:.2g}" if latest else "earlier times"]
    if enough <= 1:
        remedies.insert(0, f"a `tolerance` of {_rounded_up(enough):g}")
    return ValueError(
        f"lamellae do not describe this strip to its tolerance, and a grid would take {cost}; "
        f"ask for {', or '.join(remedies)}"
    )


def _require_affordable(
    plan: Plan, request: Request, solute: StripSolute, of_lamellae: float
) -> None:
    scales, last = request.flow.scales, plan.times[-1]
    horizon = min(last, _LONGEST_FORECAST * scales.length / (scales.speed + 1e-300))
    even = EvenLamellae(request.at(np.array([horizon])), solute)
    times = np.append(even.times, np.linspace(horizon, last, 65)[1:])

    def forecast(tolerance: float) -> Array:
        """Return the seconds up to each time; infinite once the memory would run out."""
        own = replace(plan, tolerance=tolerance)
        nodes = own.likely_nodes(even.thickness, even.elongation, even.places)
        nodes = np.pad(nodes, (0, len(times) - len(nodes)), "edge")
        fits = np.maximum.accumulate(nodes) * BYTES_PER_NODE <= available_bytes()
        return np.where(fits, own.likely_cost(times, nodes) * SECONDS_PER_COST, math.inf)

    if (seconds := forecast(plan.tolerance))[-1] <= MOST_SECONDS:
        return
    looser = _LOOSER_TOLERANCES[plan.tolerance < _LOOSER_TOLERANCES]
    costs = np.array([forecast(each)[-1] for each in looser])
    if (enough := looser[costs <= _FEW_SECONDS].min(initial=of_lamellae)) == math.inf:
        enough = looser[costs <= MOST_SECONDS / 2].min(initial=math.inf)
    raise _refusal(seconds[-1], enough, times[seconds <= MOST_SECONDS / 2].max(initial=0))


def solve_on_a_grid(
    plan: Plan, request: Request, solute: StripSolute, of_lamellae: float, seed: int, bar: Any
) -> Solved:
    """`of_lamellae` is the tolerance that lamellae would meet. `bar` advances by nearly 1."""
    _require_affordable(plan, request, solute, of_lamellae)
    try:
        solution, errors = solve(plan, seed, bar)
    except TooCostly as error:
        raise _refusal(error.seconds, min(error.reached, of_lamellae)) from None
    snapshots = solution.snapshots
    rows = [
        {name: value for name, value in each.curves.items() if name != "mass"} | {"error": own}
        for each, own in zip(snapshots, errors, strict=True)
    ]
    fields = [each.field for each in snapshots]
    return Solved(rows, list(map(as_blobs, snapshots)), fields, solution.median_mixing_time)
