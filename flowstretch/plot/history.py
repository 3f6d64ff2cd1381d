"""The speed, the shear and the elongation along one line."""

import xarray as xr
from matplotlib.axes import Axes

from flowstretch.plot.style import BLACK, BLUE, GRAY, log_ticks, with_units


def plot_history(ax: Axes, line: xr.Dataset, elongation: xr.DataArray) -> Axes:
    clock = line[line["speed"].dims[0]]
    first = line["speed"][int(abs(clock.values).argmin())]
    drawn = ax.plot(clock, elongation, color=BLACK, label=r"elongation $\ell/\ell_0$")
    drawn += ax.plot(clock, line["speed"] / first, "--", color=BLUE, label="speed $V/V_0$")
    ax.set(yscale="log", xlabel=with_units(str(clock.name), clock), ylabel="ratio to the start")
    log_ticks(ax.yaxis)
    if "shear" in line:
        twin = ax.twinx()
        drawn += twin.plot(clock, line["shear"], ":", color=GRAY, lw=1, label=r"shear $\sigma$")
        twin.set_ylabel(with_units(r"shear $\sigma$", line["shear"]))
    ax.legend(
        handles=drawn,
        frameon=False,
        fontsize="small",
        ncols=3,
        loc="lower left",
        bbox_to_anchor=(0, 1),
    )
    return ax
