"""Random conductivity in three dimensions."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.common.threads import thread_count
from flowstretch.flow.fourier import fast_size
from flowstretch.flow.splines import FEWEST_POINTS
from flowstretch.generators import lattice
from flowstretch.generators.conductivity import GRADIENT, checked_variance, conductivity_of
from flowstretch.generators.spectra import Spectrum, SpectrumLike, as_spectrum
from flowstretch.kernels.random import GOLDEN, scrambled

_BYTES_PER_POINT = 48
_INDEX_BITS = np.uint64(21)  # for a wavevector's number along each axis


def _in_scales(vectors: list[Array], factors: Array, angle: float) -> Array:
    """Return the length of x, y and z, once they are turned by −angle and multiplied."""
    turned = (vectors[0] + 1j * vectors[1][:, None]) * np.exp(-1j * angle)
    in_plane = (factors[0] * turned.real) ** 2 + (factors[1] * turned.imag) ** 2
    return np.sqrt(in_plane + (factors[2] * vectors[2][:, None, None]) ** 2)


def _noise(numbers: list[Array], seed: int) -> Array:
    """Complex normal numbers, set by the wavevector alone, so that a finer grid refines a field."""
    x, y, z = (each.astype(np.uint64) % (np.uint64(1) << _INDEX_BITS) for each in numbers)
    index = ((z[:, None, None] << _INDEX_BITS | y[:, None]) << _INDEX_BITS) | x
    keys = stream(seed, "conductivity").integers(2**64, size=2, dtype=np.uint64)
    size, turn = ((scrambled(key + GOLDEN * index) >> np.uint64(11)) * 2.0**-53 for key in keys)
    return np.asarray(np.sqrt(-np.log1p(-size)) * np.exp(2j * np.pi * turn))


def _warn_of_losses(spectrum: Spectrum, q: Array, shares: Array, resolved: float) -> None:
    """`shares` are the spectrum's parts on each wavevector, with the rings of `cumulative`."""
    for name, power in (("ln K", 0), ("its gradient", GRADIENT)):
        if not spectrum.converges(power + 1):
            continue
        edges, moments = spectrum.cumulative(power + 1)
        within = np.interp(resolved, edges, moments)
        held = np.sum(shares * q**power, where=q <= resolved)
        for loss, limit, culprit, remedy in (
            (1 - within / moments[-1], lattice.NOTICEABLE_GRID_LOSS, "grid", "finer `spacing`"),
            (abs(held - within) / moments[-1], lattice.NOTICEABLE_BOX_LOSS, "box", "larger `size`"),
        ):
            if loss > limit:
                message = f"the {culprit} misses {loss:.0%} of the variance of {name}"
                warn(f"{message}; use a {remedy}", ResolutionWarning)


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
    log_variance, seed = checked_variance(log_variance, marginal), resolve_seed(seed)
    sides, angle = arguments.positive_triple("size", size), arguments.number("angle", angle)
    scales = arguments.positive_triple("length_scale", length_scale)
    spectrum = as_spectrum("covariance", covariance).in_three_dimensions()
    # How fast q = |k|·ℓ can grow along each axis, for the rotated, stretched spectrum
    reach = np.diagonal(np.diagonal(_in_scales([*np.eye(3)], 1 / scales, angle)))
    is_rough = not spectrum.converges(GRADIENT + 1)
    finest = 2 * np.pi if is_rough else float(spectrum.quantile(GRADIENT + 1, 0.995))
    wanted = sides * reach / min(0.25, 0.5 * np.pi / finest)
    if spacing is not None:
        wanted = sides / arguments.positive_triple("spacing", spacing)
    request = "a grid of {:,.0f} × {:,.0f} × {:,.0f} points".format(*wanted)
    remedy = "use a smaller `size` or a larger `spacing`"
    require_memory(_BYTES_PER_POINT * np.maximum(wanted, FEWEST_POINTS).prod(), request, remedy)
    counts = [(fast_size if spacing is None else round)(max(n, FEWEST_POINTS)) for n in wanted]
    steps, workers = sides / counts, thread_count(None)

    numbers = [np.round(fft.fftfreq(count) * count).astype(int) for count in counts]
    lags = [own * step for own, step in zip(numbers, steps, strict=True)]
    numbers[0] = np.arange(counts[0] // 2 + 1)
    # Each wavevector stands for its mirror image too, except in the planes that hold both.
    images = np.where(2 * numbers[0] % counts[0], 2, 1)
    if is_rough and spectrum.covariance:  # it is then exact at the nodes
        sampled = spectrum.covariance(_in_scales(lags, 1 / scales, angle))
        sampled = fft.rfftn(sampled, workers=workers).real
        power = np.maximum(sampled, 0)
        lattice.warn_of_a_small_box(np.sum(images * power) / np.sum(images * sampled) - 1)
    else:
        waves = [2 * np.pi * own / side for own, side in zip(numbers, sides, strict=True)]
        power = spectrum(q := _in_scales(waves, scales, angle))
        cell = 4 * np.pi**3 * math.prod(scales / sides)
        resolved = lattice.RESOLVED * np.pi / (reach * steps).max()
        _warn_of_losses(spectrum, q, cell * images * power, resolved)
    if not power.any():
        raise ValueError(lattice.EMPTY_BAND)
    # The transform keeps only the real part of those planes, which has half of their variance.
    coefficients = _noise(numbers, seed) * np.sqrt(power * (2 / images) / np.sum(images * power))
    if not (is_rough and spectrum.covariance):  # sample it at the centers of the cells
        for own, count in zip(np.ix_(*numbers[::-1]), counts[::-1], strict=True):
            coefficients *= np.exp(1j * np.pi * own / count)
    scores = fft.irfftn(coefficients, counts[::-1], norm="forward", workers=workers)
    model = {"length_scale": tuple(scales), "angle": angle, "covariance": spectrum.name}
    return conductivity_of(scores, tuple(sides), log_variance, marginal, model | {"seed": seed})
