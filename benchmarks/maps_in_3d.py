"""Maps of cells in 3D: how far their stretching is resolved. See docs/three-dimensions.md.

    python benchmarks/maps_in_3d.py

It takes about five minutes on two cores.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from realizations import row
from scipy import ndimage

import flowstretch as fs

SHAPE, LINES, FINEST = (8, 8, 10), 4000, 30


def media() -> Iterator[tuple[str, np.ndarray | xr.DataArray]]:
    noise = np.random.default_rng(12).normal(size=SHAPE)
    field = ndimage.gaussian_filter(noise, 1, mode="wrap")
    field /= field.std()
    for variance in (1, 4):
        settings = {"covariance": "exponential", "length_scale": 2, "spacing": 1, "seed": 12}
        rough = fs.random_conductivity(SHAPE[::-1], log_variance=variance, **settings)
        yield f"Exponential, ℓ of 2 cells, log-variance {variance}", rough.values
    yield "Independent cells, log-variance 2", np.exp(2**0.5 * noise)
    for width in (5, 50):
        centers = [side * np.arange(n) for side, n in zip((1 / width, 1, 1), SHAPE, strict=True)]
        flat = xr.DataArray(np.exp(field), centers, ("z", "y", "x"))
        yield f"Cells {width} times as wide as thick, log-variance 1", flat
    for contrast in (10, 1e4):
        yield f"Two facies, 1 and {contrast:g}", np.where(field > 0.5, contrast, 1)
    yield "Lenses of 1e-4", np.where(field > 0.8, 1e-4, 1)
    yield "A tenth of the cells at 1e4", np.where(noise > 1.28, 1e4, 1)
    yield "A checkerboard, 1 and 100", np.where(np.indices(SHAPE).sum(axis=0) % 2, 100, 1)


def geometric_norm(flow: fs.Flow3D, starts: np.ndarray, time: float) -> float:
    lines = fs.trace(flow, starts, times=time, tolerance=1e-4, variables="F")
    return float(np.exp(np.log(np.linalg.norm(lines["F"], axis=(2, 3))).mean()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.WrapWarning)  # it is alike in every subdivision
    for name, values in media():
        flow, finest = (fs.darcy_flow(values, periodic=True, subdivision=n) for n in (None, FINEST))
        starts, last = fs.inject(finest, LINES, seed=1), flow.attrs["resolved_time"]
        ratio = geometric_norm(flow, starts, last) / geometric_norm(finest, starts, last)
        row(name, str(flow.attrs["subdivision"]), f"{last:.2g}", f"{ratio:.2f}")
