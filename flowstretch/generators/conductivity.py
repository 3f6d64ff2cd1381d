"""Random conductivity fields."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.common.distributions import describe, tail_quantiles
from flowstretch.common.metadata import stamp
from flowstretch.common.seeds import Seed, resolve_seed
from flowstretch.flow import fourier
from flowstretch.generators.lattice import Lattice
from flowstretch.generators.spectra import SpectrumLike, as_spectrum

GRADIENT = 2  # shear in Darcy flow follows ∇ln K, whose spectrum has this power of k
_QUANTILE_KNOTS = 2049  # odd, so that every other knot spans the same range, to test the spline


def _log_quantiles(marginal: Any, scores: Array) -> Array:
    values = np.empty(scores.shape)
    for upper in (False, True):
        side = (scores > 0) == upper
        values[side] = tail_quantiles("marginal", marginal, ndtr(-np.abs(scores[side])), upper)
    if not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"marginal {describe(marginal)} gives K that is zero or not finite")
    return np.log(values)


def _transformed(marginal: Any, scores: Array) -> Array:
    """ln K at each normal score. Quantile functions are slow, so a smooth one is interpolated."""
    knots = np.linspace(scores.min() - 0.01, scores.max() + 0.01, _QUANTILE_KNOTS)
    exact = _log_quantiles(marginal, knots)
    if np.abs(CubicSpline(knots[::2], exact[::2])(knots) - exact).max() >= 1e-8:
        return _log_quantiles(marginal, scores)
    # The knots are even, which saves the search that calling the spline would make.
    piece = ((scores - knots[0]) / (knots[1] - knots[0])).astype(np.intp)
    offset, result = scores - knots[piece], np.zeros(scores.shape)
    for coefficients in CubicSpline(knots, exact).c:
        result *= offset
        result += coefficients[piece]
    return result


def checked_variance(log_variance: float | None, marginal: Any) -> float | None:
    if (log_variance is None) == (marginal is None):
        raise TypeError("give either `log_variance` or `marginal`, and not both")
    return None if log_variance is None else arguments.between("log_variance", log_variance, 0, 400)


def conductivity_of(
    scores: Array,
    size: tuple[float, ...],
    log_variance: float | None,
    marginal: Any,
    model: dict[str, Any],
) -> xr.DataArray:
    """Map a periodic field of normal scores to K, and label it with its `model`."""
    log = _transformed(marginal, scores) if log_variance is None else np.sqrt(log_variance) * scores
    parameters = {
        "long_name": "conductivity",
        "log_variance": log_variance,
        "marginal": None if marginal is None else describe(marginal),
        **model,
        "period": size,
    }
    axes = zip("xyz", size, scores.shape[::-1], strict=False)
    coords = [(name, side / count * (np.arange(count) + 0.5)) for name, side, count in axes]
    attrs = stamp("conductivity", parameters)
    return xr.DataArray(np.exp(log, out=log), coords[::-1], name="conductivity", attrs=attrs)


@also_in_three_d("media", lambda size: arguments.real_array("size", size).shape == (3,))
def random_conductivity(
    size: ArrayLike,
    *,
    log_variance: float | None = None,
    marginal: Any = None,
    length_scale: ArrayLike = 1,
    angle: float = 0,
    covariance: SpectrumLike = "gaussian",
    spacing: ArrayLike | None = None,
    seed: Seed = None,
) -> xr.DataArray:
    """A periodic conductivity field K on (y, x): a Gaussian field, mapped to a marginal.

    Parameters
    ----------
    size : float, (Lx, Ly) or (Lx, Ly, Lz)
        The size of the box, in units of length. Lines repeat after one box, so make it long. With
        three sides, K is on (z, y, x), and `length_scale` and `spacing` take one number or three.
    log_variance : float, optional
        The variance of ln K, for a log-normal K with geometric mean 1.
    marginal : frozen SciPy distribution, optional
        The distribution of K, in place of `log_variance`. Its values must be positive. A Gamma
        distribution gives the speed a power-law tail, with a β that grows with its shape.
    length_scale : float or pair
        The length ℓ of the covariance. A pair is along and across the direction `angle`.
    angle : float
        The direction of the first length scale, in radians anticlockwise from the x axis.
    covariance : str, Spectrum or callable
        The covariance of the Gaussian field: as `spectrum` in `spectral_flow`, or "exponential".
        That is exact at the nodes of any grid, and `darcy_flow` solves it as a map of cells.
    spacing : float or (dx, dy), optional
        The grid spacing, rounded to fit the box. The default resolves the shear, and is ℓ/4 for the
        Gaussian covariance. A finer one with the same seed refines the same field. A rough field
        gets ℓ/4 too, and its stretching depends on the spacing.
    seed : int, optional
        The random seed. The one used is recorded in the result's `attrs`.

    Returns
    -------
    DataArray
        K on (y, x), at the centers of cells that fill the box. Only its ratios matter to
        `darcy_flow`, so it has no unit.

    Warns
    -----
    ResolutionWarning
        If the grid misses over 2 %, or the box over 5 %, of the variance of ln K or its gradient.

    Examples
    --------
    >>> k = fs.random_conductivity((64, 32), log_variance=1, seed=1)
    >>> print(k.dims, k.shape)
    ('y', 'x') (128, 256)
    >>> from scipy import stats
    >>> k = fs.random_conductivity((64, 32), marginal=stats.gamma(2), seed=1)
    """
    log_variance = checked_variance(log_variance, marginal)
    spectrum, seed = as_spectrum("covariance", covariance), resolve_seed(seed)
    scales, angle = (
        arguments.positive_pair("length_scale", length_scale),
        arguments.number("angle", angle),
    )
    lattice = Lattice(size, spacing, spectrum, scales, angle, GRADIENT)
    lattice.warn_of_losses(
        {"ln K": 0} | ({"gradient": GRADIENT} if spectrum.converges(GRADIENT) else {})
    )

    coefficients = lattice.at_centers(lattice.realization(seed, "conductivity"))
    scores = fourier.synthesize(coefficients, lattice.shape)
    del coefficients
    scores /= np.sqrt(lattice.total(lattice.power))
    model = {"length_scale": scales, "angle": angle, "covariance": spectrum.name, "seed": seed}
    return conductivity_of(scores, lattice.size, log_variance, marginal, model)
