"""p_v and the rms shear at any speed: measured where they can be, and by their laws below that."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import log_ndtr, ndtri

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import interval, replicated
from flowstretch.parameters.assumptions import Assumption, near
from flowstretch.parameters.record import SCORE_STEP
from flowstretch.parameters.slow_laws import SlowLaws
from flowstretch.parameters.speed_sums import FLUX, SpeedSums

SCORES = SCORE_STEP * np.arange(-76, 49)  # down to a probability of 1e-21
_CDF_MARGIN = 0.03  # the largest gap between two distribution functions that still agree


def tail_depths(beta: float, cutoff: float) -> tuple[Array, Array]:
    """Return depths ln(V₁/V), from the deepest up, and the tail's mass below each.

    The tail is V^β·exp(−cutoff·V/V₁) for each unit of ln V, and is 1 at V₁.
    """
    depth = np.concatenate([[0], np.geomspace(1e-7, 200 / max(beta, 1), 3000)])[::-1]
    density = np.exp(-beta * depth - cutoff * np.expm1(-depth))
    return depth[1:], cumulative_trapezoid(density, -depth)


def quantiles(sums: SpeedSums, laws: SlowLaws) -> Array:
    """Return replicates of the quantiles at SCORES. Without a β, none is below `laws.slowest`."""
    log_edges, tail = np.log(sums.edges), laws.tail
    first = int(np.searchsorted(sums.edges, laws.slowest))
    cutoffs = tail.cutoff * laws.slowest / laws.speeds[1]
    result = np.full((len(cutoffs), len(SCORES)), np.nan)
    for row, flux, beta, cutoff in zip(
        result, replicated(sums.sums[FLUX]), tail.slope, cutoffs, strict=True
    ):
        if not (held := first + np.flatnonzero(flux[first:] > 0)).size:
            continue
        ends = np.union1d(held, held + 1)
        shares = np.append(0, flux.cumsum())[ends] / flux.sum()
        row[:] = np.interp(SCORES, ndtri(np.clip(shares, 1e-30, 1 - 1e-9)), log_edges[ends])
        if beta > 0 and shares[0] > 0:
            depth, mass = tail_depths(beta, cutoff)
            wanted = log_ndtr(SCORES) - np.log(shares[0])
            row -= np.interp(wanted, np.log(np.maximum(mass / mass[-1], 1e-300)), depth)
    return np.exp(result)


def rms_shear_at(log_speed: Array, knots: Array, rms: Array, exponent: float) -> Array:
    """Interpolate the rms shear between `knots` in ln V. Below them, follow the law, if any."""
    beyond = np.nan_to_num(exponent) * np.minimum(log_speed - knots[0], 0)
    return np.exp(np.interp(log_speed, knots, np.log(rms)) + beyond)


def compare_with_lines(of_points: Array, of_lines: Array) -> Assumption:
    """Judge whether p_v ∝ V·p_e, by the largest gap between two distribution functions.

    Each is given by replicates of the flux in the same classes.
    """
    points, lines = (
        flux.cumsum(axis=1) / flux.sum(axis=1, keepdims=True) for flux in (of_points, of_lines)
    )
    widest = np.abs(lines[0] - points[0]).argmax()
    gap = interval(lines[:, widest] - points[0, widest])
    return Assumption(near(gap, 0, _CDF_MARGIN), f"their distribution functions differ by {gap}")
