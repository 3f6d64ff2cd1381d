"""The DiffusiveStrip class."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import describe_spreading, labelled_array
from flowstretch.common.text import Table, console_text
from flowstretch.flow.flow import Flow
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.kernels.blobs import BLOB
from flowstretch.mixing.strip.field import BlobField
from flowstretch.mixing.strip.stored_patches import PatchField

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flowstretch.mixing.strip.picture import Bounds
    from flowstretch.plot.concentration import Picture

_MOST_ROWS = 8
_COLUMNS = {
    "time": "t",
    "peak_concentration": "mean peak",
    "squared_concentration": "∫c² dA",
    "dilution_index": "dilution index",
    "product": "product",
    "error": "error",
}
BLOB_VARIABLES = {
    name: f"blob_{name}" for name in BLOB.names or () if name not in ("arc", "own_arc")
}


@dataclass(frozen=True, repr=False)
class DiffusiveStrip:
    """The result of `diffusive_strip`.

    Attributes
    ----------
    dataset : Dataset
        The curves, and on `blob` the pieces of the field, one time after the other.
    """

    dataset: xr.Dataset

    @property
    def curves(self) -> xr.Dataset:
        """The curves of `mixing_curves` for the whole strip, and some more, on `time`.

        Those are `product`, `highest_concentration`, `lost_share`, and the estimated `error`, which
        is within the tolerance. `is_lamellar` says where the theory of lamellae gave them, and
        `doubtful_time` is the first time at which it did not hold. Its own ∫c² is
        `lamellar_squared_concentration`, and how far it holds is in `overlap`, `bending`,
        `wall_share`, `merged_front_share` and `field_excess`. Those are NaN where it was not tried.
        """
        pieces = {"blob", "vertex", "patch"} & set(self.dataset.dims)
        return self.dataset.drop_dims(pieces).drop_vars("blob_count")

    @property
    def _period(self) -> Pair | None:
        box = self.dataset.attrs.get("box")
        return None if box is None else (float(box[0]), float(box[1]))

    def _blobs(self, index: int) -> Array:
        ends = np.append(0, np.cumsum(self.dataset["blob_count"].values))
        blobs = np.zeros(ends[index + 1] - ends[index], BLOB)
        for name, stored in BLOB_VARIABLES.items():
            blobs[name] = self.dataset[stored].values[ends[index] : ends[index + 1]]
        return blobs

    def _field(self, index: int) -> BlobField | PatchField:
        if self.dataset["is_lamellar"][index]:
            highest = float(self.dataset["highest_concentration"][index])
            return BlobField(self._blobs(index), self._period, highest)
        return PatchField.stored(self.dataset, index, self._blobs(index), self._period)

    def concentration(self, x: ArrayLike, y: ArrayLike, time: float) -> xr.DataArray:
        """Return the concentration over the initial peak. In a periodic flow it is periodic.

        Parameters
        ----------
        x, y : float, array or DataArray
            Where to evaluate the field. Arrays broadcast as in NumPy, and DataArrays by name.
        time : float
            One of the times that were asked for.

        Returns
        -------
        DataArray
            It is 0 in solids and beyond the edges. But a lamella that touches a wall reaches across
            it by its own width; the share that does is `wall_share`, which counts in the `error`.

        Examples
        --------
        >>> flow, line = fs.shear_flow(), [(0, 1), (0, 11)]
        >>> strip = fs.diffusive_strip(flow, line, 1, width=0.1, diffusivity=1e-4)
        >>> print(strip.concentration([6, 6.1, 7], 6, time=1).values.round(2))
        [0.97 0.38 0.  ]
        """
        index = self._index(time)
        xs, ys, dims, coords = arguments.positions(x, y)
        require_memory(100 * xs.size, f"the field at {xs.size:,} points", "take them in parts")
        values, finite = np.full(xs.shape, np.nan), np.isfinite(xs + ys)
        values[finite] = self._field(index).at(xs[finite], ys[finite])
        field = xr.DataArray(values, coords, dims).assign_coords(time=self.dataset["time"][index])
        return labelled_array(field, "concentration", self.dataset.attrs)

    def _index(self, time: float) -> int:
        return arguments.one_of_times(time, self.dataset["time"].values, "the strip's")

    def _picture(self, time: float, flow: Flow | None, view: "Bounds | None" = None) -> "Picture":
        from flowstretch.mixing.strip.picture import picture_of, view_of  # matplotlib is slow

        blobs = self._blobs(index := self._index(time))
        view = view or view_of([blobs], self._period)
        return picture_of(self._field(index), self.dataset.isel(time=index), view, flow)

    def plot(self, *, flow: Flow | None = None) -> "Figure":
        """Plot the field at the last time, and the curves. With the `flow`, solids show in gray."""
        return plot_strips({"the strip": self}, flow)

    def animate(
        self, path: FilePath, *, times: ArrayLike | None = None, flow: Flow | None = None
    ) -> None:
        """Write a GIF of the field at `times`, by default all. With the `flow`, solids show."""
        from flowstretch.mixing.strip.picture import view_of
        from flowstretch.plot.concentration import save_animation

        if Path(path).suffix.lower() != ".gif":
            raise ValueError(f"path must end in .gif, but is {Path(path).name}")
        clock = (
            np.unique(self.dataset["time"]) if times is None else arguments.series("times", times)
        )
        view = view_of([self._blobs(self._index(time)) for time in clock], self._period)
        save_animation(
            Path(path), lambda index: self._picture(clock[index], flow, view), len(clock)
        )

    def summary(self) -> dict[str, Any]:
        """The curves at the last time, as plain values, with the strip's width and its D."""
        last = self.curves.drop_dims("concentration").sortby("time").isel(time=-1)
        own = {name: self.dataset.attrs[name] for name in ("width", "diffusivity", "dispersivity")}
        return own | {str(name): float(value) for name, value in last.variables.items()}

    def to_netcdf(self, path: FilePath) -> None:
        """Save the curves and the field, without the flow. `flowstretch.load` opens it."""
        write_netcdf(self.dataset, path)

    def _table(self) -> Table:
        curves, attrs = self.curves, self.dataset.attrs
        title = (
            f"Strip of length {attrs['initial_length']:.4g} and width {attrs['width']:.4g}, "
            f"with {describe_spreading(attrs)}"
        )
        shown = np.unique(np.linspace(0, curves.sizes["time"] - 1, _MOST_ROWS).round().astype(int))
        rows = [
            [f"{curves[name].values[at]:.4g}".replace("nan", "–") for name in _COLUMNS]
            for at in shown
        ]
        notes = []
        if np.isfinite(median := float(curves["median_mixing_time"])):
            notes.append(
                f"The median mixing time is {median:.3g} along this one strip, and another may "
                "differ."
            )
            if attrs["diffusivity"]:
                unstirred = attrs["width"] ** 2 / (4 * attrs["diffusivity"])
                notes[0] += f" Diffusion alone would take {unstirred:.3g}."
        if not curves["is_lamellar"].all():
            first = float(curves["doubtful_time"])
            notes.append(
                f"From t = {first:.4g}, lamellae do not describe it, and it is solved on a grid."
            )
        if curves[["peak_concentration", "highest_concentration"]].isnull().any().to_array().any():
            notes.append(
                "A peak is NaN where its line has left the data, or the grids did not agree on it."
            )
        if reason := attrs.get("no_product"):
            notes.append(f"There is no product {reason}.")
        return Table(title, rows, list(_COLUMNS.values()), notes)

    __str__ = console_text

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def plot_strips(strips: Mapping[str, DiffusiveStrip], flow: Flow | None) -> "Figure":
    """The last field of each strip, all in one view, above their curves."""
    from flowstretch.mixing.strip.picture import view_of
    from flowstretch.plot.concentration import plot_summary

    first = next(iter(strips.values()))
    times = first.dataset["time"]
    time = float(times.where(first.dataset["blob_count"] > 0, times.min()).max())  # with some left
    view = view_of([each._blobs(each._index(time)) for each in strips.values()], first._period)
    pictures = [each._picture(time, flow, view) for each in strips.values()]
    return plot_summary(pictures, {label: each.curves for label, each in strips.items()})
