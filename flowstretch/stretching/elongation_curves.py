"""`elongation_curves`: averages of the elongation over a sample of lines or walkers."""

import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.metadata import labelled
from flowstretch.stretching.curve_sums import has_distance, sum_lines
from flowstretch.stretching.selection import LEAST_REACH, open_lines
from flowstretch.stretching.strand_warnings import Missed, missed_strands, withheld
from flowstretch.tracing.origin import Origin
from flowstretch.tracing.plain_lines import plain_lines


def sampled_curves(lines: xr.Dataset, closed: bool, least_reach: float) -> xr.Dataset:
    """Compute `elongation_curves` with the mean of the sample, whether or not it misses strands."""
    lines = plain_lines(lines, ("F",), "elongation")
    sums = sum_lines(open_lines(lines, closed))
    curves = sums.averages(sums.reached(least_reach)).dataset()
    if not has_distance(lines):
        curves = curves.drop_vars([name for name in curves if "distance_variance" in str(name)])
    curves["closed_share"] = float((lines["orbit"] == "closed").mean()) if "orbit" in lines else 0.0
    return labelled(curves, "curves", curves.attrs)


def missed_by(curves: xr.Dataset) -> Missed:
    """Find where the mean in these curves misses strands. They must have more than one time."""
    mean = curves["mean_elongation"]
    dim, saddles = str(mean.dims[0]), Origin.of(curves).saddles
    return missed_strands(saddles, dim, mean[dim].values, mean.values, int(curves["lines"]))


def elongation_curves(
    lines: xr.Dataset, *, closed: bool = False, least_reach: float = LEAST_REACH
) -> xr.Dataset:
    """Average the elongation over lines, and over strip angles uniform in [−π/2, π/2].

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`.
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

        Where the sample misses strands, `mean_elongation` and `growth_exponent` are NaN, and the
        attribute `not_measurable` says why. `sampled_mean_elongation` and `sampled_growth_exponent`
        are always those of these lines.

    Warns
    -----
    StrandWarning
        If the flow has saddles or solids, and the lines are long enough for their strands to
        matter. No sample finds those, but the function `mean_elongation` does.

    Examples
    --------
    In a simple shear, the geometric elongation is √(1 + t²/4):

    >>> lines = fs.trace(fs.shear_flow(), [(0, 1), (0, 2)], times=[2, 20])
    >>> curves = fs.elongation_curves(lines)
    >>> print(curves["geometric_elongation"].values.round(2))
    [ 1.41 10.05]
    """
    curves = sampled_curves(lines, closed, arguments.between("least_reach", least_reach, 0, 1))
    mask, reason = missed_by(curves)
    curves = withheld(curves, {"mean_elongation": mask, "growth_exponent": mask.any()}, reason)
    return labelled(curves, "curves", curves.attrs)
