"""`Flow3D`, and the textbook one."""

import copy
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Triple
from flowstretch.common.dimensions import ThreeDimensional
from flowstretch.common.display import html_picture
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled, provenance_of
from flowstretch.common.text import console_text, html_table, printable, short
from flowstretch.common.threads import run_chunks
from flowstretch.flow.cells.grazing import Faces, Planes
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.kernels.three_d.cells import REACH
from flowstretch.kernels.three_d.jets import velocity_and_gradient
from flowstretch.kernels.three_d.velocity import CELLS, LAYER, MODES, NO_AXIS, SPLINE, Velocity
from flowstretch.three_d.axes import cell_table
from flowstretch.three_d.box import Box

_POINTS_AT_ONCE = 2**15
_TABLE_DIMS = "component", "layer", "row", "column"
_MORE_COEFFICIENTS = {SPLINE: 7, CELLS: 3}  # than cells, along each axis of a saved table


def as_triple(values: ArrayLike) -> Triple:
    x, y, z = np.asarray(values, float).tolist()
    return x, y, z


class Flow3D(ThreeDimensional):
    """A steady, divergence-free flow in three dimensions.

    `darcy_flow` makes one from a conductivity on x, y and z, and `abc_flow` the textbook case. It
    is immutable, and can be pickled and saved.

    Examples
    --------
    >>> flow = fs.darcy_flow(fs.random_conductivity((16, 8, 8), log_variance=1, seed=1))
    >>> flow
    <Flow3D: darcy, periodic, 16 × 8 × 8>
    >>> fs.trace(flow, fs.inject(flow, 10, seed=2), times=[1, 5])["F"].shape
    (10, 2, 3, 3)
    """

    # This, `box`, `faces`, `kinematics` and `provenance` serve the library, and may change.
    field: Velocity
    _attrs: dict[str, Any]

    def __init__(self, field: Velocity, attrs: Mapping[str, Any]) -> None:
        """`attrs` must have the `mean` velocity."""
        arguments.instance("field", field, Velocity, "make a 3D flow with darcy_flow or abc_flow")
        table = np.ascontiguousarray(field.table, float).view()
        table.flags.writeable = False
        (nx, ny, nz), low, spacing = map(int, field.counts), *map(as_triple, field[2:4])
        # Exact types, so that every flow shares one compiled tracer.
        (px, py, pz), form, open_axis = map(int, field.parts), int(field.form), int(field.open_axis)
        field = Velocity(form, table, low, spacing, (nx, ny, nz), open_axis, (px, py, pz))
        known = {key: value for key, value in attrs.items() if value is not None}
        self.__dict__.update(field=field, _attrs=known)

    @property
    def attrs(self) -> dict[str, Any]:
        """A copy of the record of how the flow was made: its kind, parameters, seed and units."""
        return copy.deepcopy(self._attrs)

    @property
    def periodic(self) -> bool:
        """Whether the flow repeats beyond the box that `bounds` gives."""
        return self.field.open_axis == NO_AXIS

    @property
    def bounds(self) -> tuple[float, ...]:
        """(x_min, x_max, y_min, y_max, z_min, z_max) of the domain or the periodic box."""
        low, size = self.field.low, np.multiply(self.field.counts, self.field.spacing)
        return tuple(np.column_stack([low, low + size]).ravel().tolist())

    @property
    def mean(self) -> Triple:
        """The mean velocity. In a permeameter it is the flux through the inlet, over its area."""
        return as_triple(self._attrs["mean"])

    @cached_property
    def box(self) -> Box:
        """The flow's box and scales, from which defaults are taken."""
        return Box.of(self.field, np.array(self.mean))

    @property
    def is_cellwise(self) -> bool:
        """Whether it is the flow through a map of cells, which has its shear in their faces."""
        return self.field.form == CELLS

    @property
    def faces(self) -> Faces:
        """Those of the cells, if it is the flow through a map."""
        field, box, planes = self.field, self.box, []
        for axis, step in enumerate(field.spacing):
            places = field.low[axis] + step * np.arange(0, field.counts[axis], field.parts[axis])
            planes.append(Planes(axis, places, np.full(len(places), LAYER * step)))
        return Faces(
            self, lambda at: self.kinematics(at)[0], box.low, box.size, box.periodic, planes
        )

    @property
    def provenance(self) -> dict[str, Any]:
        """The attributes that a result stores to record which flow it came from."""
        return provenance_of(self._attrs)

    def kinematics(self, points: Array) -> tuple[Array, Array]:
        """Return the velocity and its gradient at points on (…, i). Outside, they are NaN."""
        flat, box = points.reshape(-1, 3), self.box
        velocity, gradient = np.empty(flat.shape), np.empty((len(flat), 3, 3))

        def work(chunk: slice) -> Iterator[None]:
            velocity[chunk], gradient[chunk] = velocity_and_gradient(self.field, flat[chunk])
            outside = ~box.contains(flat[chunk])
            velocity[chunk][outside] = gradient[chunk][outside] = np.nan
            yield

        run_chunks(work, len(flat), smallest=_POINTS_AT_ONCE, largest=_POINTS_AT_ONCE)
        return velocity.reshape(points.shape), gradient.reshape(*points.shape, 3)

    def sample(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> xr.Dataset:
        """Evaluate the flow at given positions.

        Parameters
        ----------
        x, y, z : float, array or DataArray
            The positions. Arrays broadcast as in NumPy, and DataArrays by name.

        Returns
        -------
        Dataset
            `u`, `v`, `w` and `speed` (length/time), and `gradient` on (…, i, j) (1/time). Outside a
            bounded flow, all is NaN.

        Examples
        --------
        >>> print(fs.abc_flow(1, 2, 3).sample(0, 0, 0)["u"].values)
        3.0
        """
        *places, dims, coords = arguments.positions(x, y, z)
        count = places[0].size
        require_memory(160 * count, f"sampling {count:,} points", "sample them in parts")
        velocity, gradient = self.kinematics(np.stack(places, axis=-1))
        variables: dict[str, Any] = {name: (dims, velocity[..., i]) for i, name in enumerate("uvw")}
        variables["speed"] = dims, np.linalg.norm(velocity, axis=-1)
        variables["gradient"] = (*dims, "i", "j"), gradient
        return labelled(xr.Dataset(variables, coords), "sample", self.provenance)

    def to_netcdf(self, path: FilePath) -> None:
        """Save the flow. `flowstretch.load` opens it."""
        form, table, low, spacing, counts, open_axis, _ = self.field
        if form == CELLS:  # a file has a narrower rim
            table = table[:, *(slice(REACH - 1, REACH + 2 + count) for count in counts[::-1])]
        data = xr.Dataset({"form": form, "table": (_TABLE_DIMS, table), "open_axis": open_axis})
        for name, values in (("low", low), ("spacing", spacing), ("counts", counts)):
            data[name] = "axis", np.array(values)
        write_netcdf(labelled(data, "flow_3d", self._attrs), path)

    @classmethod
    def _from_saved(cls, data: xr.Dataset, attrs: Mapping[str, Any]) -> "Flow3D":
        stored: list[Any] = [data[name].values for name in Velocity._fields[:-1]]
        flow = cls(
            Velocity(*stored)._replace(parts=tuple(np.resize(attrs.get("subdivision", 1), 3))),
            attrs,
        )
        form, table, _, _, counts, open_axis, parts = flow.field
        shape = (3, *np.add(counts[::-1], _MORE_COEFFICIENTS.get(form, -1)))
        # The kernels do not check their indices.
        is_whole = table.shape == ((1, 1, table.shape[2], 9) if form == MODES else shape)
        if not (is_whole and min(counts + parts) > 0 and NO_AXIS <= open_axis < 3):
            raise ValueError("the saved flow is damaged: its table does not fit its grid")
        if form != CELLS:
            return flow

        def flux_of(component: int) -> Array:
            x, y, z = np.add(counts, (np.arange(3) == component) & (not flow.periodic)) + 1
            return table[component, 1:z, 1:y, 1:x]

        return cls(
            flow.field._replace(table=cell_table(flux_of, counts[::-1], flow.periodic)), attrs
        )

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a Flow3D is immutable; make a new one to change {name!r}")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self.field, self._attrs)

    __str__ = console_text

    def __repr__(self) -> str:
        sides = " × ".join(f"{side:g}" for side in np.diff(self.bounds)[::2])
        sides = f"{sides} {self._attrs.get('length_units', '')}".rstrip()
        where = "periodic" if self.periodic else "bounded"
        return printable(f"<Flow3D: {self._attrs.get('kind')}, {where}, {sides}>")

    def _repr_html_(self) -> str:
        rows = ((name, short(value)) for name, value in self._attrs.items() if name != "kind")
        return html_table(repr(self)[1:-1], rows) + html_picture(self, "plot_flow")


def abc_flow(a: float = 1, b: float = 1, c: float = 1) -> Flow3D:
    """Arnold, Beltrami and Childress's flow, which is chaotic unless an amplitude is zero.

    It is u = (a sin z + c cos y, b sin x + a cos z, c sin y + b cos x), in a periodic box of 2π.

    Parameters
    ----------
    a, b, c : float
        The amplitudes, in length/time.

    Returns
    -------
    Flow3D

    Examples
    --------
    >>> flow = fs.abc_flow(3**0.5, 2**0.5, 1)
    >>> lines = fs.trace(flow, [(1, 2, 3)], times=20)
    >>> print(np.linalg.det(lines["F"]).round(6))
    [[1.]]
    """
    a, b, c = arguments.number("a", a), arguments.number("b", b), arguments.number("c", c)
    if not (a or b or c):
        raise ValueError("one of a, b and c must not be zero")
    modes = [[0, 0, 1, 0, a, 0, a, 0, 0], [1, 0, 0, 0, 0, b, 0, b, 0], [0, 1, 0, c, 0, 0, 0, 0, c]]
    side = 2 * math.pi
    field = Velocity(MODES, np.array([[modes]]), (0, 0, 0), (side, side, side), (1, 1, 1), NO_AXIS)
    return Flow3D(field, {"kind": "abc", "a": a, "b": b, "c": c, "mean": (0.0, 0.0, 0.0)})
