"""The low-speed exponent β of p_v.

Below a threshold, p_v is fitted by maximum likelihood as V^(β−1)·exp(−bV). The second factor is
the first correction to any power law; without it, a Gamma distribution with β = 4.5 reads as 3.8
even in its slowest hundredth. The threshold is lowered in steps until β stops changing.
"""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.jackknife import NO_ESTIMATE, Estimate, interval, standard_error
from flowstretch.parameters.assumptions import Assumption
from flowstretch.parameters.binning import Binned

# Normal scores of the thresholds: the slowest 40 %, 11 %, 2.3 %, 0.43 %, 0.09 % and 0.014 %.
THRESHOLD_SCORES = (-0.25, -1.25, -2.0, -2.625, -3.125, -3.625)
# Between grains, the first two lie at the mean speed or above, far outside the layer on the walls.
WALL_THRESHOLD_SCORES = THRESHOLD_SCORES[2:]
_FEWEST_SAMPLES, _FEWEST_REGIONS = 200, 5
_LEAST_SPAN = 2.0  # over a smaller range of speeds, any curve passes for a power law
_SIGNIFICANT_ERRORS = 3.0  # standard errors between two fits that differ
# Two fits show a plateau if the change in β is bounded by these shares. A log-normal tail rises
# by a tenth or more from fit to fit, so a rise must be bounded more tightly.
_MOST_FALL, _MOST_RISE = 0.2, 0.1

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(96)
_DEPTHS = 10 * (_NODES + 1) ** 2  # quadrature in ln(threshold/V), over its mean
_LOG_WEIGHTS = np.log(_NODE_WEIGHTS * (_NODES + 1))


class Threshold(NamedTuple):
    """The fit below one threshold. `beta` and `cutoff` (b times the threshold) are replicates."""

    score: float
    speed: float
    beta: Array
    cutoff: Array


class Tail(NamedTuple):
    beta: Estimate
    chosen: Threshold
    fits: list[Threshold]
    power_law: Assumption
    neighbors: Pair  # β at the highest and the lowest threshold that its interval spans
    obstacle: str = ""  # why β cannot be measured


def _maximize_likelihood(depth: Array, ratio: Array) -> tuple[Array, Array]:
    """β and b, from the means of x = ln(threshold/V) and of e⁻ˣ, by damped Newton steps."""
    x = depth[:, None] * _DEPTHS
    # Scaled so that both features stay of order one, and distinct, in a narrow distribution.
    features = np.stack([x / depth[:, None], (np.expm1(-x) + x) / depth[:, None] ** 2], axis=1)
    observed = np.column_stack([np.ones_like(depth), (ratio - 1 + depth) / depth**2])
    rates = np.tile([1.0, 0.0], (len(depth), 1))
    for _ in range(200):
        exponent = _LOG_WEIGHTS - np.einsum("rf,rfn->rn", rates, features)
        weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        mean = np.einsum("rn,rfn->rf", weights, features)
        centered = features - mean[..., None]
        covariance = (weights[:, None] * centered) @ centered.mT + 1e-14 * np.eye(2)
        step = np.linalg.solve(covariance, (mean - observed)[..., None])[..., 0]
        decrement = np.sqrt(np.abs((step * (mean - observed)).sum(axis=1, keepdims=True)))
        rates += step / (1 + 4 * decrement)
        if not (decrement > 1e-9).any():
            break
    rates[~(decrement[:, 0] < 1e-6)] = np.nan
    cutoff = rates[:, 1] / depth**2
    return rates[:, 0] / depth + cutoff, cutoff


def _fit_below(binned: Binned, score: float) -> Threshold:
    bins = binned.below(score)
    threshold = float(binned.speeds[bins])
    count, log_speed, speed = (
        sums[:, :bins].sum(axis=1) for sums in (binned.samples, binned.log_speed, binned.speed)
    )
    with np.errstate(all="ignore"):  # an empty replicate is NaN, which makes the interval infinite
        fit = _maximize_likelihood(np.log(threshold) - log_speed / count, speed / count / threshold)
    return Threshold(score, threshold, *fit)


def _differ(upper: Threshold, lower: Threshold) -> bool:
    change = lower.beta - upper.beta
    return bool(abs(change[0]) > _SIGNIFICANT_ERRORS * standard_error(change))


def _judge_power_law(fits: list[Threshold], chosen: int) -> Assumption:
    """Judge whether p_v has a power-law tail, by whether β settles below the chosen threshold."""
    betas = [float(fit.beta[0]) for fit in fits]
    settles = False
    if chosen + 1 < len(fits):
        change = interval(fits[chosen + 1].beta - fits[chosen].beta)
        settles = (
            change.low / betas[chosen] > -_MOST_FALL and change.high / betas[chosen] < _MOST_RISE
        )
    # A log-normal tail steepens without end, but ever more slowly, which can pass for a plateau.
    steepens = chosen > 0 and bool((np.diff(betas[: chosen + 2]) > 0.05 * betas[chosen]).all())
    if settles and not steepens:
        return Assumption(
            True, f"β settles at {betas[chosen]:.3g} below V = {fits[chosen].speed:.3g}"
        )
    if chosen == 0:
        return Assumption(None, "there are too few slow samples to see whether β settles")
    path = " → ".join(f"{beta:.3g}" for beta in betas[: chosen + 2])
    return Assumption(False, f"β drifts with the threshold and is not seen to settle: {path}")


def fit_tail(binned: Binned, scores: tuple[float, ...] = THRESHOLD_SCORES) -> Tail:
    """Fit β below each threshold that has enough samples, and choose one of the fits."""
    fits = [_fit_below(binned, scores[0])]
    for score in scores[1:]:
        samples = binned.samples[0, : binned.below(score)].sum()
        if samples < _FEWEST_SAMPLES or binned.regions_below(score) < _FEWEST_REGIONS:
            break
        if not np.isfinite((fit := _fit_below(binned, score)).beta).all():
            break
        fits.append(fit)
    # Lepski's rule: the highest threshold from which no lower one differs.
    chosen = next(
        index
        for index, fit in enumerate(fits)
        if not any(_differ(fit, lower) for lower in fits[index + 1 :])
    )

    def unmeasured(why: str, holds: bool | None) -> Tail:
        return Tail(NO_ESTIMATE, fits[chosen], fits, Assumption(holds, why), (np.nan, np.nan), why)

    if (span := binned.speeds[binned.below(THRESHOLD_SCORES[0])] / binned.speeds[0]) < _LEAST_SPAN:
        return unmeasured(f"the slowest 40 % of speeds span a factor of only {span:.2f}", False)
    if fits[chosen].beta[0] <= 0:
        return unmeasured("the best fit to the slow speeds has β ≤ 0, and is no density", False)
    # The rule lets through a bias as large as the next fit's noise, so its interval counts too.
    # Where β drifts, so does that of the fit before.
    power_law = _judge_power_law(fits, chosen)
    first = max(0, chosen - (not power_law.holds))
    intervals = [interval(fit.beta) for fit in fits[first : chosen + 2]]
    beta = Estimate(
        float(fits[chosen].beta[0]),
        min(each.low for each in intervals),
        max(each.high for each in intervals),
    )
    if not np.isfinite(beta).all():
        return unmeasured("the slow samples are too few, or all lie in one place", None)
    return Tail(beta, fits[chosen], fits, power_law, (intervals[0].value, intervals[-1].value))
