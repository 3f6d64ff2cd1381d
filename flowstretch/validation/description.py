"""What a field that is too small for a verdict still shows: its own stretching."""

import numpy as np
import xarray as xr

from flowstretch.common.estimates import Estimate
from flowstretch.common.table import Table
from flowstretch.stretching.curve import NORMAL_FACTOR

_ROWS = 4


def walk_ratios(curves: xr.Dataset) -> xr.Dataset:
    """Each walk's elongations over the traced ones, on (model, time)."""
    both = curves[["geometric_elongation", "mean_elongation"]]
    walks = both.drop_sel(source="traced").rename(source="model")
    return walks / both.sel(source="traced", drop=True)


def _own_elongation(traced: xr.Dataset) -> Estimate:
    """Return this field's geometric elongation, with the interval due to the lines alone."""
    value, count = float(traced["geometric_elongation"]), float(traced["lines"] * traced["reach"])
    factor = float(np.exp(NORMAL_FACTOR * traced["log_scatter"] / np.sqrt(count)))
    return Estimate(value, value / factor, value * factor)


def description(curves: xr.Dataset) -> Table:
    """Tabulate the elongation at a few times, from 1 % of stretching to the end of the lines."""
    traced, ratios = curves.sel(source="traced"), walk_ratios(curves)["geometric_elongation"]
    last = curves.sizes["time"] - 1
    first = min(int((traced["geometric_elongation"] > 1.01).values.argmax()), last - _ROWS + 1)
    rows = [
        [
            f"{float(curves['time'][at]):.3g}",
            repr(_own_elongation(traced.isel(time=at))),
            *(f"{ratio:.2f}" for ratio in ratios.isel(time=at).values),
        ]
        for at in np.unique(np.linspace(max(first, 0), last, _ROWS).round().astype(int))
    ]
    subject = "these fields" if "fields" in curves.attrs else "this field"
    notes = [
        f"This describes {subject}, and not the medium. The intervals cover only the choice of "
        "lines, and another sample of the medium may differ by more. The next table's intervals "
        "allow for that, as far as this sample shows it."
    ]
    if in_sample := curves["model"].values[curves["in_sample"].values].tolist():
        names = ", ".join(in_sample)
        notes.append(f"These walks are compared with the flow that they were made from: {names}.")
    unit = curves["time"].attrs.get("units")
    header = (
        f"t ({unit})" if unit else "t",
        "traced",
        *(f"{model} / traced" for model in ratios["model"].values),
    )
    return Table(f"Geometric elongation of {subject} alone", rows, header, notes)
