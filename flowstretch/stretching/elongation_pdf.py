"""`elongation_pdf`: the distribution of the elongation at one time."""

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.metadata import labelled_array
from flowstretch.stretching.selection import clock_dimension, counted_stretches


def elongation_pdf(
    lines: xr.Dataset, time: float, *, bins: int = 60, closed: bool = False
) -> xr.DataArray:
    """The density of ℓ/ℓ₀ over lines and uniform strip angles.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
    time : float
        One of the sampled times, or of the sampled distances.
    bins : int
        The number of classes, which are evenly spaced in ln ℓ.
    closed : bool
        Whether to count closed lines, which stretch linearly.

    Returns
    -------
    DataArray
        On `elongation`, with the width of each class in `class_width`.

    Examples
    --------
    >>> lines = fs.trace(fs.shear_flow(), [(0, 1), (0, 2)], times=[1, 5])
    >>> density = fs.elongation_pdf(lines, 5, bins=40)
    >>> print(f"{(density * density['class_width']).sum().item():.2f}")
    1.00
    """
    dim = clock_dimension(lines)
    time, bins = arguments.number("time", time), arguments.count("bins", bins)
    nearest = int(np.abs(lines[dim].values - time).argmin())
    if not np.isclose(found := float(lines[dim][nearest]), time, rtol=1e-6, atol=0):
        raise ValueError(f"time must be a sampled {dim}; the nearest to {time:g} is {found:.7g}")
    _, largest, smallest = counted_stretches(lines.isel({dim: [nearest]}), closed)
    largest, smallest = (part[np.isfinite(largest)] for part in (largest, smallest))
    # Lengths near the smallest stretch take up a vanishing range of angles.
    edges = np.geomspace(
        0.99 * max(smallest.min(), 1e-3 * largest.min()), 1.01 * largest.max(), bins + 1
    )
    gap = np.maximum(largest**2 - smallest**2, np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        below = [
            np.arcsin(np.sqrt(np.clip((edge**2 - smallest**2) / gap, 0, 1))).mean()
            for edge in edges
        ]
    density = 2 / np.pi * np.diff(below) / np.diff(edges)
    coords = {
        "elongation": np.sqrt(edges[1:] * edges[:-1]),
        "class_width": ("elongation", np.diff(edges)),
        dim: found,
    }
    return labelled_array(
        xr.DataArray(density, coords, "elongation"), "elongation_pdf", lines.attrs
    )
