"""The media of the benchmarks, by name. Each is a function of a seed and a size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from realizations import darcy
from scipy import special, stats

import flowstretch as fs

Medium = Callable[..., fs.Flow]


def _spectral(seed: int, size: tuple[int, int], **settings: Any) -> fs.Flow:
    return fs.spectral_flow(size, seed=seed, **settings)


def _mapped(
    log_conductivity: Callable[[np.ndarray], np.ndarray], seed: int, size: tuple[int, int]
) -> fs.Flow:
    """Darcy flow in a function of a standard Gaussian field. Its edges are smoothed over a cell."""
    field = fs.random_conductivity(size, log_variance=1, length_scale=3, spacing=0.5, seed=seed)
    mapped = field.copy(data=np.exp(log_conductivity(np.log(field.values))))
    return fs.darcy_flow(mapped, smoothing=0.5)


def _facies(contrast: float) -> Medium:
    """Two, with equal shares of the area."""
    return partial(_mapped, lambda scores: np.log(contrast) * (scores >= 0))


def _connected(deviation: float) -> Medium:
    """Zinn and Harvey's map. High K is connected if `deviation` is positive, and else low K is."""
    return partial(_mapped, lambda z: -deviation * special.ndtri(special.erf(np.abs(z) / 2**0.5)))


# The forms of the walks, and the rules of the report, were chosen on these.
FAMILIAR: dict[str, Medium] = {
    "spectral 0.2": partial(_spectral, velocity_std=0.2),
    "spectral 0.5": partial(_spectral, velocity_std=0.5),
    "spectral 1": partial(_spectral, velocity_std=1),
    "log-normal 1": partial(darcy, log_variance=1),
    "log-normal 4": partial(darcy, log_variance=4),
    "Gamma 3.5": partial(darcy, marginal=stats.gamma(3.5)),
    "Gamma 1.5": partial(darcy, marginal=stats.gamma(1.5)),
    "Gamma 0.5": partial(darcy, marginal=stats.gamma(0.5)),
    "layers 5:1": partial(darcy, log_variance=2, length_scale=(5, 1)),
    "layers 4:1, tilted": partial(darcy, log_variance=2, length_scale=(4, 1), angle=0.6),
    "layers 1:4": partial(darcy, log_variance=2, length_scale=(1, 4)),
    "two facies": _facies(100),
}
# These played no part in any choice. One that comes to do so moves to the table above.
FRESH: dict[str, Medium] = {
    "layers 8:1": partial(darcy, log_variance=1, length_scale=(8, 1)),
    "layers 3:1, steep": partial(darcy, log_variance=3, length_scale=(3, 1), angle=-1.0),
    "Matérn": partial(darcy, log_variance=2, covariance="matern", length_scale=1.5),
    "connected channels": _connected(2**0.5),
    "Weibull": partial(darcy, marginal=stats.weibull_min(1.2)),
    "log-normal 6": partial(darcy, log_variance=6),
    "spectral shell": partial(_spectral, velocity_std=0.4, spectrum="shell"),
    "spectral 2:1, tilted": partial(_spectral, velocity_std=0.6, length_scale=(2, 1), angle=0.3),
}
MEDIA = FAMILIAR | FRESH


def cropped(flow: fs.Flow, size: tuple[float, float]) -> fs.Flow:
    """The bounded flow in a window of this size, at four points to a unit length."""
    x, y = (np.arange(0, side, 0.25) for side in size)
    window = flow.sample(xr.DataArray(x, {"x": x}), xr.DataArray(y, {"y": y}))["psi"]
    return fs.Flow.from_streamfunction(window.drop_attrs())
