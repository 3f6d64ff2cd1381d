"""`elongation_moments`: moments of the elongation, and whether they exist."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import hyp2f1

from flowstretch.common import arguments
from flowstretch.common.alerts import TailWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import bounds, replicated, with_ends
from flowstretch.common.metadata import labelled
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.selection import HEAVY_TAILED, clock_dimension, counted_stretches
from flowstretch.stretching.strand_warnings import missed_strands, withheld
from flowstretch.tracing.origin import Origin


def elongation_moments(
    lines: xr.Dataset, orders: ArrayLike, *, beta: float | None = None, closed: bool = False
) -> xr.Dataset:
    """Return the moments ⟨(ℓ/ℓ₀)^q⟩ over lines and uniform strip angles.

    In the walk the moment is infinite for q ≥ β, and its sample value means nothing. Such orders
    have `exists` False and give a TailWarning, as does a moment that rests on one line. A moment
    that misses strands is NaN, with a StrandWarning, as the mean is in `elongation_curves`.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
    orders : float or (k,) array
        Positive values of q.
    beta : float, optional
        The estimated β, for traced lines. Simulated walks record their own.
    closed : bool
        Whether to count closed lines, which stretch linearly.

    Returns
    -------
    Dataset
        `moment` on (order, time), with its 95 % interval, and `exists`. `largest_share` is the
        share of each moment that is due to one line. `sampled_moment` is that of these lines.

    Examples
    --------
    In a simple shear, the second moment is 1 + t²/2:

    >>> flow = fs.shear_flow()
    >>> lines = fs.trace(flow, fs.inject(flow, 50, seed=1), times=[2, 4])
    >>> moments = fs.elongation_moments(lines, [1, 2])
    >>> print(moments["moment"].sel(order=2).values.round(2))
    [3. 9.]
    """
    powers = arguments.series("orders", orders)
    if powers.min() <= 0:
        raise ValueError(f"orders must be positive, but go down to {powers.min():g}")
    counted, largest, smallest = counted_stretches(lines, closed)
    origin = Origin.of(lines)
    beta = origin.beta if beta is None else arguments.positive("beta", beta)
    bands, dim = Bands.of(counted), clock_dimension(lines)
    labels = bands.label(counted)

    def totals(values: Array) -> Array:
        return replicated(
            np.array([np.nansum(values[labels == band], axis=0) for band in np.unique(labels)])
        )

    moments, shares, count = [], [], totals(np.isfinite(largest))
    for q in powers:
        values = largest**q * hyp2f1(-q / 2, 0.5, 1, 1 - (smallest / largest) ** 2)
        with np.errstate(invalid="ignore"):
            moments.append((sums := totals(values)) / count)
        shares.append(np.nanmax(values, axis=0) / sums[0])
    exists, dominated = powers < beta * (1 - 1e-3), np.max(shares, axis=1) > HEAVY_TAILED
    if not exists.all():
        listed = ", ".join(f"{q:g}" for q in powers[~exists])
        warn(
            f"the moments of order {listed} do not exist, as they need q < β = {beta:.3g}",
            TailWarning,
        )
    if (exists & dominated).any():
        listed = ", ".join(f"{q:g}" for q in powers[exists & dominated])
        warn(f"the moments of order {listed} rest on a few lines, and may not exist", TailWarning)
    variables = with_ends("moment", ("order", dim), bounds(np.stack(moments, axis=1), log=True))
    variables |= {"exists": ("order", exists), "largest_share": (("order", dim), shares)}
    clock, longest = counted[dim].values, np.nanmax(largest, axis=0)
    data = xr.Dataset(variables, {"order": powers, dim: clock}, lines.attrs)
    missed = [
        missed_strands(origin.saddles, dim, clock, moment[0], len(largest), q, longest)
        for q, moment in zip(powers, moments, strict=True)
    ]
    mask = np.array([each.mask for each in missed])
    data = withheld(data, {"moment": mask}, missed[mask.sum(axis=1).argmax()].reason)
    return labelled(data, "moments", data.attrs)
