"""How shear depends on speed: rms σ = σ_c (V/v_c)^α̂ at low speed."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import interval
from flowstretch.parameters.assumptions import Assumption, near
from flowstretch.parameters.binning import Binned

LOW_SPEED = -0.625  # normal score below which the law is fitted: the slowest 27 %
_VERY_LOW_SPEED = -1.75  # the slowest 4 %, on which it is checked
_DRIFT_MARGIN = 0.15  # in α̂, as for its distance from the paper's value
_FEWEST_IN_BIN = 30  # samples, for an rms shear that is good to about 15 %
_STEEPEST = 16.0  # the largest α̂ tried, times the standard deviation of ln V
_LEAST_SPAN = 1.01  # over a smaller range of speeds, an exponent only measures rounding and noise


class ShearLaw(NamedTuple):
    """Replicates of α̂ and σ_c. If they cannot be measured, `obstacle` says why."""

    exponent: Array
    scale: Array
    obstacle: str = ""


def fit_shear_law(binned: Binned, speed_scale: Array, below: float = LOW_SPEED) -> ShearLaw:
    """Fit the mean of σ² by quasi-likelihood, so that each sample has the same relative weight.

    A regression of ln |σ| would give the geometric mean instead, and fail on σ = 0.
    """
    bins = slice(binned.below(below))
    count, squares = binned.samples[:, bins], binned.shear_squared[:, bins]
    unknown = np.full(len(count), np.nan)
    slowest = f"the slowest {100 * ndtr(below):.0f} % of samples"
    if binned.speeds[bins.stop] < _LEAST_SPAN * binned.speeds[0]:
        return ShearLaw(unknown, unknown, f"{slowest} all have the same speed, to within 1 %")
    if not squares.any():
        return ShearLaw(unknown, np.zeros(len(count)), f"{slowest} have no shear")
    with np.errstate(all="ignore"):  # a replicate without shear or samples gives NaN
        center = binned.log_speed[:, bins].sum(axis=1) / count.sum(axis=1)
        offset = np.where(count > 0, binned.log_speed[:, bins] / count - center[:, None], 0)
        spread = np.sqrt((count * offset**2).sum(axis=1) / count.sum(axis=1))
        # At the solution σ²/V^(2α̂) is uncorrelated with ln V; that falls as α̂ grows, so bisect.
        exponent, width = np.zeros(len(count)), _STEEPEST / spread / 2
        for _ in range(60):
            normalized = squares * np.exp(-2 * exponent[:, None] * offset)
            exponent += width * np.sign((normalized * offset).sum(axis=1))
            width = width / 2
        exponent[~(np.abs(exponent) * spread < 0.99 * _STEEPEST) | ~squares.any(axis=1)] = np.nan
        level = np.sqrt(normalized.sum(axis=1) / count.sum(axis=1))
        scale = level * np.exp(exponent * (np.log(speed_scale) - center))
    return ShearLaw(exponent, np.where(squares.any(axis=1), scale, 0.0))


def judge_shear_law(binned: Binned, law: ShearLaw, speed_scale: Array) -> Assumption:
    deeper = fit_shear_law(binned, speed_scale, _VERY_LOW_SPEED).exponent
    if np.isnan(deeper[0] + law.exponent[0]):
        return Assumption(None, "α̂ is not measurable in the slowest 4 %")
    return Assumption(
        near(interval(deeper - law.exponent), 0, _DRIFT_MARGIN),
        f"α̂ is {law.exponent[0]:.2f} in the slowest 27 % and {deeper[0]:.2f} in the slowest 4 %",
    )


def rms_shear_at(log_speed: Array, knots: Array, rms: Array, exponent: float) -> Array:
    """Interpolate the rms shear between `knots` in ln V. Below them, use the fitted power law."""
    beyond = exponent * np.minimum(log_speed - knots[0], 0)
    return np.exp(np.interp(log_speed, knots, np.log(rms)) + beyond)


def measured_rms_shear(binned: Binned, law: ShearLaw, speed: Array) -> Array:
    """The rms of σ at each speed. It is 1 throughout if some speeds have no shear at all."""
    known = binned.samples[0] >= min(_FEWEST_IN_BIN, binned.samples[0].max())
    count = binned.samples[0, known]
    rms = np.sqrt(binned.shear_squared[0, known] / count)
    if not rms.all():
        return np.ones(speed.shape)
    knots = binned.log_speed[0, known] / count
    return rms_shear_at(np.log(speed), knots, rms, np.nan_to_num(law.exponent[0]))
