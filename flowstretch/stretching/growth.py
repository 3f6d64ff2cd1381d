"""Growth exponents of an ensemble of lines or walkers."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from flowstretch.common import arguments
from flowstretch.common.alerts import TailWarning, warn
from flowstretch.common.arrays import Pair
from flowstretch.common.intervals import Estimate, stored_estimate, with_ends
from flowstretch.common.metadata import labelled
from flowstretch.common.text import console_text
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.stretching.curve import fitted_slope, late_window, local_slope
from flowstretch.stretching.sampled_mean import Sampled, missed_in, withheld
from flowstretch.stretching.selection import HEAVY_TAILED, clock_dimension, open_lines
from flowstretch.stretching.sums import sum_lines


@dataclass(frozen=True, repr=False)
class Growth:
    """The result of `growth`. `dataset` also has the 95 % interval of the local slope."""

    dataset: xr.Dataset

    @property
    def exponent(self) -> Estimate:
        """The slope fitted over `window`. Exponents arrive late, so this need not be the limit."""
        return stored_estimate(self.dataset, "exponent")

    @property
    def window(self) -> Pair:
        """The first and the last time in the fit."""
        first, last = self.dataset.attrs["window"]
        return float(first), float(last)

    @property
    def local_slope(self) -> xr.DataArray:
        """d ln ℓ/d ln t at each time."""
        return self.dataset["local_slope"]

    def to_netcdf(self, path: FilePath) -> None:
        """Save the result. `flowstretch.load` opens it."""
        write_netcdf(self.dataset, path)

    __str__ = console_text

    def __repr__(self) -> str:
        span = f"{self.window[0]:.3g} to {self.window[1]:.3g}"
        why = self.dataset.attrs.get("not_measurable")
        found = f"not measurable from {span}: {why}" if why else f"{self.exponent}, from {span}"
        return f"<Growth of the {self.dataset.attrs['of']} elongation: {found}>"


def growth(
    lines: xr.Dataset,
    *,
    of: str = "mean",
    window: ArrayLike | None = None,
    angle: float | None = None,
    closed: bool = False,
) -> Growth:
    """Measure the slope of elongation against time on log axes, locally and by a late-time fit.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
    of : {"mean", "geometric"}
        Which average of the elongation to take the slope of.
    window : (first, last), optional
        The times of the fit. The default is the last decade that the lines reach.
    angle : float, optional
        The angle from the streamline to the strips at the start, in radians: π/2 is across the
        flow. By default the average is also over uniform angles.
    closed : bool
        Whether to count closed lines, which stretch linearly.

    Returns
    -------
    Growth

    Warns
    -----
    StrandWarning
        If `of` is "mean", and the sample misses strands; see `elongation_curves`. The exponent is
        then NaN, and that of these lines alone is `sampled_exponent` in the result's `dataset`.

    Examples
    --------
    A simple shear stretches linearly at late times:

    >>> flow = fs.shear_flow()
    >>> lines = fs.trace(flow, fs.inject(flow, 50, seed=1), times=np.geomspace(1, 1000, 13))
    >>> print(f"{fs.growth(lines).exponent.value:.2f}")
    1.00
    """
    arguments.choice("of", of, ("mean", "geometric"))
    dim = clock_dimension(lines)
    sums = sum_lines(counted := open_lines(lines, closed, angle), quantiles=False)
    averages = sums.averages(sums.reached())
    clock, order = np.unique(np.abs(averages.clock), return_index=True)
    clock, order = clock[clock > 0], order[clock > 0]
    first, last = (
        late_window(np.append(0, clock)) if window is None else arguments.pair("window", window)
    )
    inside = (clock >= first) & (clock <= last)
    if inside.sum() < 2:
        raise ValueError(
            f"a slope needs two {dim}s within the window, {first:g} to {last:g}, that nearly all "
            f"lines reach, and there are {inside.sum()}; sample more, or give another `window`"
        )
    curve = getattr(averages.curves, of).at(order)
    if of == "mean" and (share := averages.largest_share[order][inside].max()) > HEAVY_TAILED:
        warn(
            f"one line makes {share:.0%} of the mean, so the exponent's interval is too narrow; "
            'use more lines, or of="geometric"',
            TailWarning,
        )
    fitted = curve.mapped(partial(fitted_slope, clock, window=(first, last)))
    variables = with_ends("exponent", (), fitted.bounds())
    variables |= with_ends("local_slope", dim, curve.mapped(partial(local_slope, clock)).bounds())
    attrs = counted.attrs | {"of": of, "window": (clock[inside][0], clock[inside][-1])}
    data = xr.Dataset(variables, {dim: clock}, attrs)
    if of == "mean":
        mean, share = np.exp(curve.value), averages.largest_share[order]
        sampled = Sampled(dim, clock, averages.lines, mean, share)
        mask, reason = missed_in(counted, sampled)
        # A local slope also rests on the times beside it.
        masks = {"exponent": mask[inside].any(), "local_slope": ndimage.binary_dilation(mask)}
        data = withheld(data, masks, reason if masks["exponent"] else "")
    return Growth(labelled(data, "growth", data.attrs))
