"""Which lines, and which times, may go into an average."""

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData, TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.tracing.deformation import principal_stretches, require_variables
from flowstretch.tracing.origin import require_resolved, resolved_until
from flowstretch.tracing.plain_lines import plain_lines, warn_of_lost_variables
from flowstretch.tracing.strips import at_one_angle

# A time is averaged only if this share of the lines reach it, since fast lines drop out first.
LEAST_REACH = 0.98
HEAVY_TAILED = 0.05  # a mean of which one line makes this share has too narrow an interval


def clock_dimension(lines: xr.Dataset) -> str:
    require_variables(lines, ("F",), "elongation")
    for dim in ("time", "distance"):
        if set(lines["F"].dims) == {"line", dim, "i", "j"}:
            return dim
    raise ValueError(f"F must be on (line, time or distance, i, j), not {lines['F'].dims}")


def counted_lines(lines: xr.Dataset, *, closed: bool = False) -> Array:
    """Which lines belong in an average: those that could start, and by default are not closed."""
    counted = np.ones(lines.sizes["line"], dtype=bool)
    if "orbit" in lines and not closed:
        counted &= lines["orbit"].values != "closed"
    if "psi" in lines:
        counted &= np.isfinite(lines["psi"].values)
    if "status" in lines:
        sampled = lines["F"].isel(i=0, j=0).notnull().any(clock_dimension(lines)).values
        counted &= sampled | (lines["status"].values != "stagnant")
    return counted


def open_lines(lines: xr.Dataset, closed: bool, angle: float | None = None) -> xr.Dataset:
    """Select the lines to average. Raise if there are none, and warn if many could not start."""
    dim = clock_dimension(lines := plain_lines(lines, ("F",), "elongation"))
    require_resolved(lines[dim].values, dim, resolved_until(lines, dim))
    warn_of_lost_variables(lines, uses_psi=True)
    started = counted_lines(lines, closed=True)
    if not started.any():
        raise InsufficientData("no line could start; see their `status`")
    if not (counted := counted_lines(lines, closed=arguments.flag("closed", closed))).any():
        raise InsufficientData("all lines are closed; pass closed=True to average over them")
    if started.mean() < LEAST_REACH:
        dead = f"{(~started).sum():,} of {len(started):,}"
        warn(f"{dead} lines could not start, and are left out", TracingWarning)
    return at_one_angle(lines if counted.all() else lines.isel(line=counted), angle)


def reached_clock(reach: Array, least_reach: float, dim: str) -> Array:
    """Return a mask of the times or distances that enough lines reach. Raise if there are none."""
    if not (kept := (reach >= least_reach) & (reach > 0)).any():
        raise InsufficientData(
            f"no {dim} is reached by {least_reach:.0%} of the lines (the best by "
            f"{reach.max():.0%}), and averaging over the rest would favor the slow ones; "
            "sample earlier, or start the lines farther upstream"
        )
    return kept


def counted_stretches(
    lines: xr.Dataset, closed: bool, angle: float | None
) -> tuple[xr.Dataset, list[Array]]:
    """The counted lines at the times that nearly all reach, and their stretches on (line, time)."""
    dim, counted = clock_dimension(lines), open_lines(lines, closed, angle)
    stretches = principal_stretches(counted["F"].transpose("line", dim, "i", "j").values)
    kept = reached_clock(np.isfinite(stretches[0]).mean(axis=0), LEAST_REACH, dim)
    return counted.isel({dim: kept}), [each[:, kept] for each in stretches]
