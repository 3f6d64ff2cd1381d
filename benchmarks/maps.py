"""Maps of cells: how their flow depends on the subdivision. See docs/flows.md.

    python benchmarks/maps.py

It takes about five minutes on two cores.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from realizations import row
from scipy import ndimage

import flowstretch as fs

SHAPE, TIME, LINES = (40, 80), 30, 10_000
PARTS = 3, 6, 12, 48  # the last is the reference


def media() -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(2)
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), 2, mode="wrap")
    for contrast in (10, 1e6):
        yield f"Two facies, 1 and {contrast:g}", np.where(field > field.std() / 2, contrast, 1)
    yield "Inactive patches", 1.0 * (field < field.std())
    for variance in (1, 4):
        settings = {"covariance": "exponential", "length_scale": 4, "spacing": 1, "seed": 2}
        rough = fs.random_conductivity(SHAPE[::-1], log_variance=variance, **settings)
        yield f"Exponential, ℓ of 4 cells, log-variance {variance}", rough.values
    yield "Independent cells, log-variance 2", np.exp(2**0.5 * rng.normal(size=SHAPE))
    yield "Independent cells of two facies, 1 and 100", np.where(rng.random(SHAPE) < 0.4, 100, 1)
    yield "A tenth of the cells at 1e4", np.where(rng.random(SHAPE) < 0.1, 1e4, 1)
    rows, columns = np.indices(SHAPE)
    yield "Diagonal fractures of 100", np.where((rows - columns) % 40, 1, 100)
    yield "A checkerboard, 1 and 100", np.where((rows + columns) % 2, 100, 1)


def measured(values: np.ndarray, parts: int) -> tuple[float, float, float]:
    """K_eff, the geometric elongation after a travel of `TIME` cells, and the corners' share."""
    flow = fs.darcy_flow(values, periodic=True, subdivision=parts)
    lines = fs.trace(flow, fs.inject(flow, LINES, seed=1), times=TIME, tolerance=1e-4)
    stretch = np.linalg.norm(lines["F"].values, axis=(2, 3))
    # The mean of ln ℓ over a strip's angles
    geometric = np.exp(np.nanmean(np.log(np.sqrt(stretch**2 + 2) / 2)))
    return flow.attrs["effective_conductivity"], float(geometric), flow.attrs["corner_share"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.WrapWarning)  # it is alike in every subdivision
    for name, values in media():
        *found, reference = np.array([measured(values, parts) for parts in PARTS])
        ratios = np.transpose(found / np.append(reference[:2], 1))
        row(name, *(", ".join(f"{each:.2f}" for each in own) for own in ratios))
