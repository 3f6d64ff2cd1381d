"""The distribution p_v of speeds along lines: its density, and its quantiles with a tail."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import log_ndtr, ndtri

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import interval
from flowstretch.parameters.assumptions import Assumption, near
from flowstretch.parameters.binning import Binned
from flowstretch.parameters.record import SCORE_STEP
from flowstretch.parameters.tail import Threshold

SCORES = SCORE_STEP * np.arange(-76, 49)  # down to a probability of 1e-21
_BINS_PER_CLASS = 2
_CDF_MARGIN = 0.03  # the largest gap between two distribution functions that still agree


def class_edges(binned: Binned) -> Array:
    """Indices of the edges of speed classes: a few bins each, none empty or of zero width."""
    edges = np.arange(0, len(binned.speeds), _BINS_PER_CLASS)
    edges = edges[np.unique(binned.speeds[edges], return_index=True)[1]]
    below = np.concatenate([[0], np.cumsum(binned.samples[0])])
    edges = edges[np.unique(below[edges], return_index=True)[1]]
    return np.append(edges[: max(1, len(edges) - 1)], len(binned.speeds) - 1)


def by_class(sums: Array, edges: Array) -> Array:
    return np.add.reduceat(sums, edges[:-1], axis=1)


def density(counts: Array, binned: Binned, edges: Array) -> Array:
    with np.errstate(invalid="ignore"):
        shares = by_class(counts, edges) / counts.sum(axis=1, keepdims=True)
    return shares / np.diff(binned.speeds[edges])


def _tail_log_ratio(beta: float, cutoff: float, log_share: Array) -> Array:
    """ln(V/threshold) below which the fitted tail holds exp(log_share) of its samples."""
    depth = np.concatenate([[0], np.geomspace(1e-7, 200 / min(beta, 1), 3000)])[::-1]
    exponent = -beta * depth - cutoff * np.expm1(-depth)
    mass = cumulative_trapezoid(np.exp(exponent - exponent.max()), -depth, initial=0)
    held = mass > 0
    return np.interp(log_share, np.log(mass[held] / mass[-1]), -depth[held])


def quantiles(binned: Binned, tail: Threshold, join: float) -> Array:
    """Replicates of the quantiles at SCORES: measured above the score `join`, and fitted below."""
    result = np.full((len(binned.samples), len(SCORES)), np.nan)
    log_speeds, fitted = np.log(binned.speeds), join > SCORES
    for row, counts, beta, cutoff in zip(
        result, binned.samples, tail.beta, tail.cutoff, strict=True
    ):
        if not counts.any():
            continue
        below = np.concatenate([[0], np.cumsum(counts)]) + 0.5
        row[:] = np.interp(SCORES, ndtri(below / (counts.sum() + 1)), log_speeds)
        if beta > 0:
            shares = log_ndtr(np.append(SCORES[fitted], join)) - log_ndtr(tail.score)
            ratios = _tail_log_ratio(beta, cutoff, shares)
            row[fitted] = row[fitted.sum()] + ratios[:-1] - ratios[-1]
    return np.exp(result)


def compare_with_eulerian(binned: Binned, eulerian: Array) -> Assumption:
    """Whether p_v ∝ V·p_e, from the largest gap between the two cumulative distributions."""
    with np.errstate(invalid="ignore"):
        along, across = (
            np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True)
            for counts in (binned.samples, eulerian)
        )
    gaps = along - across
    gap = interval(gaps[:, np.abs(gaps[0]).argmax()])
    return Assumption(near(gap, 0, _CDF_MARGIN), f"their distribution functions differ by {gap}")
