"""The averages, moments and distribution of the elongation, over lines or walkers."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import hyp2f1

from flowstretch.common import arguments
from flowstretch.common.alerts import TailWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.intervals import bounds, replicated, with_ends
from flowstretch.common.metadata import labelled, labelled_array
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.curve import NORMAL_FACTOR, late_window
from flowstretch.stretching.sampled_mean import Missed, Sampled, in_rare_faces, missed_in, withheld
from flowstretch.stretching.selection import (
    HEAVY_TAILED,
    LEAST_REACH,
    clock_dimension,
    counted_stretches,
    open_lines,
)
from flowstretch.stretching.sums import has_distance, sum_lines
from flowstretch.tracing.deformation import RING_HEIGHTS, RING_SHARES, as_ellipses, ring_of
from flowstretch.tracing.origin import Origin
from flowstretch.tracing.plain_lines import plain_lines

_RINGS = 2**16  # of strips, over all 3D lines, for a density


def sampled_curves(
    lines: xr.Dataset, closed: bool, least_reach: float, angle: float | None
) -> tuple[xr.Dataset, Missed]:
    """Compute `elongation_curves` with the mean of the sample, and find where that misses much."""
    lines = plain_lines(lines, ("F",), "elongation")
    sums = sum_lines(counted := open_lines(lines, closed, angle))
    curves = sums.averages(sums.reached(least_reach)).dataset()
    if not has_distance(lines):
        curves = curves.drop_vars([name for name in curves if "distance_variance" in str(name)])
    curves["closed_share"] = float((lines["orbit"] == "closed").mean()) if "orbit" in lines else 0.0
    return labelled(curves, "curves", curves.attrs), missed_in(counted, sampled_mean_of(curves))


def sampled_mean_of(curves: xr.Dataset) -> Sampled:
    """The curves must keep their clock's dimension. Saved ones may lack `largest_share`."""
    mean = curves["mean_elongation"]
    dim, share = str(mean.dims[0]), curves.get("largest_share", 0 * mean)
    return Sampled(dim, mean[dim].values, int(curves["lines"]), mean.values, share.values)


def elongation_curves(
    lines: xr.Dataset,
    *,
    angle: float | None = None,
    closed: bool = False,
    least_reach: float = LEAST_REACH,
) -> xr.Dataset:
    """Average the elongation over lines, and by default over strip angles uniform in [−π/2, π/2].

    In three dimensions, the strips' directions are uniform on the sphere.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
    angle : float, optional
        The angle from the streamline to the strips at the start, in radians: π/2 is across the
        flow. By default the average is also over uniform angles.
    closed : bool
        Whether to count closed lines, which stretch linearly.
    least_reach : float
        A time is left out unless this share of the lines reach it. Fast lines drop out first, so a
        lower share biases the averages.

    Returns
    -------
    Dataset
        `mean_elongation`, `geometric_elongation` and `distance_variance` on `time`, and the slopes
        over the last decade, `growth_exponent` and `geometric_growth_exponent`; each has a 95 %
        interval in `…_low` and `…_high`. Also `elongation_quantiles`, `reach`, `closed_share`, and
        `largest_share`, the share of the mean that is due to one line. Where that is above a few
        percent, the mean is heavy-tailed and its interval is too narrow.

        Where the sample misses too much, `mean_elongation` and `growth_exponent` are NaN, and the
        attribute `not_measurable` says why. `sampled_mean_elongation` and `sampled_growth_exponent`
        are always those of these lines.

    Warns
    -----
    StrandWarning
        If the flow has saddles or solids, and the lines are long enough for their strands to
        matter. No sample finds those, but the function `mean_elongation` does. Likewise if the
        flow runs along faces of cells, and too few lines meet the shear there.

    Examples
    --------
    In a simple shear, the geometric elongation is √(1 + t²/4):

    >>> lines = fs.trace(fs.shear_flow(), [(0, 1), (0, 2)], times=[2, 20])
    >>> curves = fs.elongation_curves(lines)
    >>> print(curves["geometric_elongation"].values.round(2))
    [ 1.41 10.05]
    """
    least_reach = arguments.between("least_reach", least_reach, 0, 1)
    curves, (mask, reason) = sampled_curves(lines, closed, least_reach, angle)
    clock = np.abs(curves[clock_dimension(lines)].values)
    is_fitted = clock >= late_window(clock)[0]
    masks = {"mean_elongation": mask, "growth_exponent": mask[is_fitted].any()}
    curves = withheld(curves, masks, reason)
    return labelled(curves, "curves", curves.attrs)


def _moment(stretches: Sequence[Array], order: float) -> Array:
    """Return ⟨ℓ^order⟩ over uniform strip directions, for each line."""
    if len(stretches) == 3:
        rings = [_moment(ring_of(stretches, height), order) for height in RING_HEIGHTS]
        return np.tensordot(RING_SHARES, rings, 1)
    largest, smallest = stretches
    return np.asarray(largest**order * hyp2f1(-order / 2, 0.5, 1, 1 - (smallest / largest) ** 2))


def elongation_moments(
    lines: xr.Dataset,
    orders: ArrayLike,
    *,
    beta: float | None = None,
    angle: float | None = None,
    closed: bool = False,
) -> xr.Dataset:
    """Return the moments ⟨(ℓ/ℓ₀)^q⟩ over lines and strip angles.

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
    angle : float, optional
        The angle from the streamline to the strips at the start, in radians: π/2 is across the
        flow. By default the average is also over uniform angles.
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
    counted, stretches = counted_stretches(lines, closed, angle)
    origin, largest = Origin.of(counted), stretches[0]
    beta = origin.beta if beta is None else arguments.positive("beta", beta)
    bands, dim = Bands.of(counted), clock_dimension(lines)
    labels = bands.label(counted)

    def totals(values: Array) -> Array:
        return replicated(
            np.array([np.nansum(values[labels == band], axis=0) for band in np.unique(labels)])
        )

    moments, shares, count = [], [], totals(np.isfinite(largest))
    for q in powers:
        values = _moment(stretches, q)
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
    data = xr.Dataset(variables, {"order": powers, dim: clock}, counted.attrs)
    missed = []
    for index, q in enumerate(powers):
        mean, share = data["moment"].values[index], shares[index]
        unseen = in_rare_faces(counted, clock, len(largest), q)
        data["moment_high"][index] += (1 + NORMAL_FACTOR) * unseen  # as a `Curve` allows for it
        missed.append(
            missed_in(counted, Sampled(dim, clock, len(largest), mean, share, q, longest))
        )
    mask = np.array([each.mask for each in missed])
    data = withheld(data, {"moment": mask}, missed[mask.sum(axis=1).argmax()].reason)
    return labelled(data, "moments", data.attrs)


def elongation_pdf(
    lines: xr.Dataset,
    time: float,
    *,
    bins: int = 60,
    angle: float | None = None,
    closed: bool = False,
) -> xr.DataArray:
    """The density of ℓ/ℓ₀ over lines and strip angles.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
    time : float
        One of the sampled times, or of the sampled distances.
    bins : int
        The number of classes, which are evenly spaced in ln ℓ.
    angle : float, optional
        The angle from the streamline to the strips at the start, in radians: π/2 is across the
        flow. By default the average is also over uniform angles.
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
    counted, stretches = counted_stretches(lines.isel({dim: [nearest]}), closed, angle)
    largest, smallest = as_ellipses([each[np.isfinite(each)] for each in stretches], _RINGS)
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
        xr.DataArray(density, coords, "elongation"), "elongation_pdf", counted.attrs
    )
