"""What a field that is too small for a verdict still shows: its own stretching."""

import numpy as np
import xarray as xr

from flowstretch.common.jackknife import Estimate
from flowstretch.common.table import Table

_ROWS = 4
_NORMAL_FACTOR = 1.96


def walk_ratios(curves: xr.Dataset) -> xr.Dataset:
    """Each walk's elongations over the traced ones, on (model, time)."""
    both = curves[["geometric_elongation", "mean_elongation"]]
    walks = both.drop_sel(source="traced").rename(source="model")
    return walks / both.sel(source="traced", drop=True)


def _own_elongation(traced: xr.Dataset) -> Estimate:
    """The lines are a random sample of this field's, so only their number limits it."""
    value, count = float(traced["geometric_elongation"]), float(traced["lines"] * traced["reach"])
    factor = float(np.exp(_NORMAL_FACTOR * traced["log_scatter"] / np.sqrt(count)))
    return Estimate(value, value / factor, value * factor)


def description(curves: xr.Dataset) -> Table:
    """At a few times, from when the flow has stretched by 1 % to when its lines end."""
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
        "lines, and another sample of the medium may differ by more."
    ]
    if in_sample := curves["model"].values[curves["in_sample"].values].tolist():
        notes.append(f"Made from the very flow that it is set beside: {', '.join(in_sample)}.")
    unit = curves["time"].attrs.get("units")
    header = (
        f"t ({unit})" if unit else "t",
        "traced",
        *(f"{model} / traced" for model in ratios["model"].values),
    )
    return Table(f"Geometric elongation of {subject} alone", rows, header, notes)
