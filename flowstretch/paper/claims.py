"""Claims, and how a simulation is held to an exact value."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import exprel

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import replicated, standard_error
from flowstretch.common.seeds import stream
from flowstretch.report.verdict import describe_span
from flowstretch.stretching.curve import fitted_slope, late_window
from flowstretch.walks.levy import LevyWalk

SIGMAS = 4.0  # standard errors by which a simulation may miss an exact value
LATE = 1e20  # a time at which even the slowest corrections have died away
GROUPS = 20  # of walkers, for the jackknife of a slope
_CHUNK_SAMPLES = 2**19


class Claim(NamedTuple):
    """A statement, with the value that is predicted and the one that is found."""

    statement: str
    predicted: float
    measured: float
    allowed: float  # the largest difference that counts as agreement
    kind: str = "simulation"  # or "theory", which sets two formulas side by side; or "tracer"
    time: float = math.nan  # of the values shown
    finding: str = ""  # what it means if the claim fails, where that is no fault of the code

    @property
    def holds(self) -> bool:
        return bool(abs(self.measured - self.predicted) <= self.allowed)


class Settings(NamedTuple):
    alpha: float
    betas: tuple[float, ...]
    walkers: int
    last_time: float
    seed: int


class Ensemble(NamedTuple):
    """Sums of a quantity over walkers, by (group, ...), and its largest single value."""

    walkers: int
    sums: Array
    squares: Array
    largest: Array

    @property
    def mean(self) -> Array:
        return self.sums.sum(axis=0) / self.walkers

    @property
    def error(self) -> Array:
        return np.sqrt(np.maximum(self.squares / self.walkers - self.mean**2, 0) / self.walkers)


def simulate(
    walk: LevyWalk,
    times: Array,
    walkers: int,
    seed: int,
    quantities: Mapping[str, Callable[[xr.Dataset], Array]],
) -> dict[str, Ensemble]:
    """Average quantities, each on (line, ...), over walkers that are simulated chunk by chunk."""
    chunks = GROUPS * -(-walkers * len(times) // (GROUPS * _CHUNK_SAMPLES))
    size, rng = walkers // chunks, stream(seed, repr(walk))
    parts: dict[str, list[Array]] = {name: [] for name in quantities}
    for _ in range(chunks):
        walks = walk._simulate(times, size, int(rng.integers(2**63)))
        for name, quantity in quantities.items():
            values = np.asarray(quantity(walks), dtype=float)
            parts[name].append(
                np.array([values.sum(axis=0), (values**2).sum(axis=0), values.max(axis=0)])
            )
    results = {}
    for name, rows in parts.items():
        sums, squares, largest = np.stack(rows, axis=1)
        grouped = sums.reshape(GROUPS, -1, *sums.shape[1:]).sum(axis=1)
        results[name] = Ensemble(size * chunks, grouped, squares.sum(axis=0), largest.max(axis=0))
    return results


def gamma_walk(alpha: float, beta: float) -> LevyWalk:
    return LevyWalk(stats.gamma(beta), alpha=alpha)


def least_favorable(claims: Iterable[Claim]) -> Claim:
    """Return the claim that fails worst, or if all hold, the one that was the easiest to meet."""
    claims = list(claims)
    if failing := [claim for claim in claims if not claim.holds]:
        return max(failing, key=lambda claim: abs(claim.measured - claim.predicted) / claim.allowed)
    return max(claims, key=lambda claim: claim.allowed / abs(claim.predicted))


def follows(subject: str, times: Array, ensemble: Ensemble, exact: Array, error: Array) -> Claim:
    """Claim that a mean is within SIGMAS errors of the exact one, wherever that is not NaN.

    Now and then one walker in a very long step lifts a heavy-tailed mean by many errors. So a mean
    that is too high is also allowed the part of its largest walker.
    """
    allowed = SIGMAS * error + ensemble.largest / ensemble.walkers * (ensemble.mean > exact)
    known = np.flatnonzero(np.isfinite(exact + error))
    span = describe_span((times[known[0]], times[known[-1]]))
    statement = f"{subject} follows the exact curve, {span}"
    return least_favorable(
        Claim(statement, exact[k], ensemble.mean[k], allowed[k], time=times[k]) for k in known
    )


def has_the_exact_slope(subject: str, times: Array, ensemble: Ensemble, exact: Array) -> Claim:
    """Claim that a mean has the exact curve's slope, over the last decade of `times`."""
    window = late_window(times)
    slopes = fitted_slope(times, np.log(replicated(ensemble.sums)), window)
    factor = stats.t.isf(stats.norm.sf(SIGMAS), GROUPS - 1)  # as rare a miss as SIGMAS would be
    return Claim(
        f"{subject} has the exact curve's slope, {describe_span(window)}",
        fitted_slope(times, np.log([exact]), window)[0],
        slopes[0],
        factor * float(standard_error(slopes)),
    )


def late_slope(curve: Callable[[Array], xr.DataArray]) -> float:
    first, second = curve(np.array([LATE / 2, LATE])).values
    return float(np.log2(second / first))


def slope_tolerance(alpha: float, beta: float, order: float = 1) -> float:
    """How far an exact slope at LATE can be from its limit.

    A term that trails the leading one by t^−g shifts the slope by about g/(t^g − 1), which tends to
    the 1/ln t of a borderline case. Twice that is allowed, beside the error of the inversion.
    """
    bulk, tail = order * max(0.5, alpha / beta), alpha * order + 1 - beta
    gap = min(abs(alpha / beta - 0.5), abs(bulk - tail), 1 - 1 / beta)
    return 1e-3 + 2 / float(np.log(LATE) * exprel(gap * np.log(LATE)))
