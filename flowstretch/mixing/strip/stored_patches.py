"""A grid's field in a strip's dataset. Each patch is a row of the blobs, which says where it is."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.blobs import BLOB
from flowstretch.kernels.solutes.patches import SIDE, Grid
from flowstretch.material.nodes import Polyline
from flowstretch.mixing.grid.initial import InitialStrip
from flowstretch.mixing.grid.patches import Layout, Patches, new_pool, places_of
from flowstretch.mixing.grid.run import Snapshot

_DIMS = "patch", "node_y", "node_x"
_CLEARANCE_STEPS = 63  # to a node, so that two nodes fit into a byte
_SHARP = 1e-9  # of the width, as a blur
_MOST_SAMPLES = 5  # along the side of a pixel


def _unwrapped(places: Array, count: int, center: float) -> Array:
    """Cut a periodic row of patches at its widest gap, and put it around the strip's center."""
    occupied = np.unique(places)
    gaps = np.diff(occupied, prepend=occupied[-1:] - count)
    if gaps.max(initial=0) <= 1:
        return places
    places = (places - occupied[gaps.argmax()]) % count + occupied[gaps.argmax()]
    return np.asarray(places + count * round((center - places.mean()) / count))


def as_blobs(snapshot: Snapshot) -> Array:
    """Return each patch's middle, its mass, and its sides as `along` and `across`."""
    layout, grid = snapshot.field.layout, snapshot.field.layout.grid
    blobs = np.zeros(len(layout.places), BLOB)
    blobs["along"], blobs["across"] = SIDE * grid.dx, SIDE * grid.dy
    blobs["mass"] = (np.maximum(snapshot.field.values, 0) * layout.areas).sum(axis=(1, 2))
    for axis, name in enumerate("xy"):
        first, side, count, places = (
            grid[axis],
            SIDE * grid[2 + axis],
            grid[4 + axis],
            layout.places[:, axis],
        )
        if count:
            places = _unwrapped(places, int(count), (snapshot.center[axis] - first) / side)
        blobs[name] = first + side * (places + 0.5)
    return blobs


def patch_variables(fields: Sequence[Patches]) -> dict[str, Any]:
    clearance = [
        np.round(each.layout.clearance * _CLEARANCE_STEPS).astype(np.int8) for each in fields
    ]
    return {
        "patch_concentration": (_DIMS, np.concatenate([each.values for each in fields])),
        "patch_clearance": (_DIMS, np.concatenate(clearance)),
    }


class PatchField(NamedTuple):
    layout: Layout
    values: Array
    initial: InitialStrip | None  # at t = 0, when it gives the square ends that the nodes blur

    @classmethod
    def stored(
        cls, data: xr.Dataset, index: int, blobs: Array, period: Pair | None
    ) -> "PatchField":
        """Return the field at the time with this index, whose rows of the blobs are given."""
        counts = data["blob_count"].values * ~data["is_lamellar"].values
        own = slice(counts[:index].sum(), counts[: index + 1].sum())
        sides = (blobs["along"][0], blobs["across"][0]) if len(blobs) else period or (1.0, 1.0)
        shape = (
            (0, 0) if period is None else np.round(np.divide(period, sides)).astype(int).tolist()
        )
        x0, y0 = map(float, data.attrs["grid_corner"])
        grid = Grid(x0, y0, float(sides[0] / SIDE), float(sides[1] / SIDE), *shape)
        places = places_of(grid, blobs["x"], blobs["y"])
        clearance = data["patch_clearance"].values[own] / np.float32(_CLEARANCE_STEPS)
        layout = Layout(grid, places if period is None else places % shape, clearance)
        initial = None
        if data["time"][index] == 0:
            line = Polyline(np.column_stack([data["initial_x"], data["initial_y"]]))
            initial = InitialStrip(line, float(data.attrs["width"]), period)
        return cls(layout, data["patch_concentration"].values[own], initial)

    def at(self, x: Array, y: Array) -> Array:
        with new_pool() as pool:
            values = Patches(self.layout, self.values, pool).concentration(x, y)
        if self.initial is not None:
            some = values > 0
            values[some] = self.initial.at(x[some], y[some], _SHARP * self.initial.width)
        return values

    def over_pixels(self, x: Array, y: Array, pixel: float) -> Array:
        """Return about the mean over each pixel, given their middles."""
        count = min(math.ceil(pixel / self.layout.grid.dx / 1.5), _MOST_SAMPLES)
        offsets, total = pixel * ((np.arange(count) + 0.5) / count - 0.5), np.zeros(len(x))
        with new_pool() as pool:
            field = Patches(self.layout, self.values, pool)
            for right, up in product(offsets, offsets):
                total += field.at(x + right, y + up)
        return np.clip(total / count**2, 0, 1)
