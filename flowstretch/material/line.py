"""The MaterialLine class."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.text import console_text, html_table, printable
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 12


@dataclass(frozen=True, repr=False)
class MaterialLine:
    """The result of `material_line`.

    Attributes
    ----------
    dataset : Dataset
        On `time`: `length`, `lost_share`, `stuck_share`, `point_count`, and for a closed curve its
        `area`. `x` and `y` hold all the shapes, one after the other, on `point`.
    """

    dataset: xr.Dataset

    @property
    def length(self) -> xr.DataArray:
        """The length, on `time`, of all of the line that is still within the data."""
        return self.dataset["length"]

    @property
    def elongation(self) -> xr.DataArray:
        """The length over the initial length, on `time`."""
        ratio = self.length / self.dataset.attrs["initial_length"]
        return ratio.rename("elongation").drop_attrs(deep=False)

    @property
    def lost_share(self) -> xr.DataArray:
        """The share of the initial length that has left the domain or entered a gap, on `time`."""
        return self.dataset["lost_share"]

    def points(self, time: float) -> Array:
        """Return the shape of the line at one time.

        Parameters
        ----------
        time : float
            One of the times that were asked for.

        Returns
        -------
        (m, 2) array
            x and y, in order along the line, and never wrapped into a periodic box. Where a part
            of the line is lost, a row of NaN stands between the parts that remain.

        Examples
        --------
        >>> line = fs.material_line(fs.shear_flow(), [(0, 1), (0, 2)], [1, 3])
        >>> print(line.points(3)[[0, -1]].round(2))  # the two ends
        [[3. 1.]
         [6. 2.]]
        """
        nearest = arguments.one_of_times(time, self.dataset["time"].values, "the line's")
        ends = np.append(0, np.cumsum(self.dataset["point_count"].values))
        rows = slice(ends[nearest], ends[nearest + 1])
        return np.column_stack([self.dataset[name].values[rows] for name in "xy"])

    def plot(self) -> "Figure":
        """Plot the line at the start and at up to four times, and its length against time."""
        from flowstretch.plot.lines import plot_overview  # matplotlib is slow to import

        return plot_overview(self.dataset, self.points)

    def to_netcdf(self, path: FilePath) -> None:
        """Save the line with all its shapes. `flowstretch.load` opens it."""
        write_netcdf(self.dataset, path)

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        data = self.dataset
        initial = f"{data.attrs['initial_length']:.4g} {data.attrs.get('length_units', '')}"
        tolerance = data.attrs["tolerance"]
        title = f"Material line of length {initial.rstrip()}, to a tolerance of {tolerance:g}"
        names = [name for name in ("time", "length", "area") if name in data]
        names += [name for name in ("lost_share", "stuck_share") if data[name].any()]
        shown = np.unique(np.linspace(0, data.sizes["time"] - 1, _MOST_ROWS).round().astype(int))
        return title, names, [[f"{data[name].values[k]:.6g}" for name in names] for k in shown]

    __str__ = console_text

    def __repr__(self) -> str:
        title, names, rows = self._table()
        lines = ["".join(f"{cell:>14}" for cell in row) for row in (names, *rows)]
        return printable("\n".join([title, *lines]))

    def _repr_html_(self) -> str:
        title, names, rows = self._table()
        return html_table(title, rows, names)
