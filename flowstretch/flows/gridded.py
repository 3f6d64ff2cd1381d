"""A field from gridded values of the stream function."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.arrays import Pair
from flowstretch.flows.grid import require_periodic, uniform_grid
from flowstretch.flows.spline_table import spline_table
from flowstretch.flows.units import streamfunction_units
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.spline import SPLINE


def streamfunction_field(
    psi: xr.DataArray, periodic: bool, mean: Pair
) -> tuple[Field, dict[str, Any]]:
    periodic = arguments.flag("periodic", periodic)
    grid = uniform_grid("psi", psi)
    if (missing := ~np.isfinite(grid.values)).any():
        raise ValueError(
            f"psi is NaN or infinite at {grid.describe(missing)}; "
            "for data with gaps, use Flow.from_velocity"
        )
    factor, units = streamfunction_units(psi)
    values = factor * grid.values
    if periodic:
        require_periodic("psi", values, "take the mean flow out of psi and pass it as `mean`")
    table = spline_table(values, periodic)
    field = Field(SPLINE, table, *mean, *grid.origin, *grid.spacing, periodic)
    return field, {"kind": "streamfunction", "spacing": grid.spacing, "mean": mean, **units}
