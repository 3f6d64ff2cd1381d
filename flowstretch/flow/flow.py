"""The Flow class."""

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.dimensions import require_two_dimensions
from flowstretch.common.display import html_picture
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled, provenance_of
from flowstretch.common.text import console_text, html_table, printable, short
from flowstretch.common.threads import run_chunks
from flowstretch.flow.domain import Domain, Scales, main_axis, measure_scales
from flowstretch.flow.gridding import gridded_modes, is_sum_of_modes, streamfunction_field
from flowstretch.flow.kinematics import Kinematics
from flowstretch.flow.outline import Outline
from flowstretch.flow.region import region_within
from flowstretch.io.netcdf import write_netcdf
from flowstretch.io.paths import FilePath
from flowstretch.kernels.field import JET, Field
from flowstretch.kernels.fields.modes import MODES, mode_table
from flowstretch.kernels.jets import jets_at, jets_per_slice

_SCALARS = {
    name: kind for name, kind in Field.__annotations__.items() if kind in (int, float, bool)
}


def _frozen(array: Array, dtype: type) -> Array:
    view: Array = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


class Flow:
    """A steady, divergence-free 2D flow, with u = ∂ψ/∂y and v = −∂ψ/∂x.

    Make one with `spectral_flow`, `kraichnan_flow`, a textbook flow such as `cellular_flow`, or
    one of the `from_` methods. A flow is immutable, and can be pickled and saved.

    Examples
    --------
    >>> flow = fs.spectral_flow((64, 32), velocity_std=0.5, seed=1)
    >>> print(flow.periodic, flow.bounds, flow.mean)
    True (0.0, 64.0, 0.0, 32.0) (1.0, 0.0)
    >>> flow.to_netcdf("flow.nc")
    >>> fs.load("flow.nc")
    <Flow: spectral, periodic, 64 × 32>
    """

    # These, `scales`, `axis`, `kinematics` and `provenance` serve the library, and may change.
    field: Field
    domain: Domain
    is_darcy: bool  # the head falls along every line, so none closes
    stand_in: Field | None = None  # see `with_stand_in`
    _attrs: dict[str, Any]

    def __init__(
        self,
        field: Field,
        attrs: Mapping[str, Any],
        is_darcy: bool = False,
        outline: Outline | None = None,
    ) -> None:
        arguments.instance("field", field, Field, "make a flow with one of the Flow.from_ methods")
        # Exact types, so that every flow shares one compiled tracer.
        scalars = {name: kind(getattr(field, name)) for name, kind in _SCALARS.items()}
        arrays: dict[str, Any] = {
            "table": _frozen(field.table, float),
            "clearance": _frozen(field.clearance, np.float32),
            "faces": _frozen(field.faces, float),
        }
        known = {key: value for key, value in attrs.items() if value is not None}
        field = Field(**scalars, **arrays)
        self.__dict__.update(field=field, is_darcy=is_darcy, _attrs=known)
        self.__dict__["domain"] = Domain.of(field, outline)

    @classmethod
    def from_modes(
        cls,
        wavevectors: ArrayLike,
        amplitudes: ArrayLike,
        phases: ArrayLike,
        mean: ArrayLike = (0, 0),
    ) -> "Flow":
        """The flow ψ = U_x·y − U_y·x + Σ a cos(k·x + φ), on the whole plane.

        Parameters
        ----------
        wavevectors : (n, 2) array
            The wavevector k of each mode, in radians/length.
        amplitudes : (n,) array
            The amplitude a of each mode, in length²/time.
        phases : (n,) array
            The phase φ of each mode, in radians.
        mean : (U_x, U_y)
            The mean velocity, in length/time.

        Returns
        -------
        Flow

        Examples
        --------
        The flow ψ = y + cos(2x)/2 has u = 1 and v = sin(2x).

        >>> flow = fs.Flow.from_modes([[2, 0]], amplitudes=[0.5], phases=[0], mean=(1, 0))
        >>> local = flow.sample(np.pi / 12, 0)
        >>> print(f"{local.u:.3f} {local.v:.3f}")
        1.000 0.500
        """
        k = arguments.finite_array("wavevectors", wavevectors)
        k = k.reshape(0, 2) if k.size == 0 else k
        if k.ndim != 2 or k.shape[1] != 2:
            raise ValueError(f"wavevectors must have shape (n, 2), not {k.shape}")
        columns = []
        for name, given in (("amplitudes", amplitudes), ("phases", phases)):
            columns.append(np.atleast_1d(arguments.finite_array(name, given)))
            if (shape := columns[-1].shape) != (len(k),):
                raise ValueError(
                    f"{name} must have one entry per wavevector ({len(k)}), but has shape {shape}"
                )
        drift = arguments.pair("mean", mean)
        field = Field(MODES, mode_table(k, *columns), *drift)
        return cls(field, {"kind": "modes", "modes": len(k), "mean": drift})

    @classmethod
    def from_streamfunction(
        cls, psi: xr.DataArray, *, periodic: bool = False, mean: ArrayLike = (0, 0)
    ) -> "Flow":
        """The flow whose stream function is a degree-7 spline through gridded values.

        Parameters
        ----------
        psi : DataArray
            The stream function, in length²/time. Its coordinates x and y must be evenly spaced,
            with at least 8 points each.
        periodic : bool
            If True, the period is the number of points times their spacing, so the last row and
            column must not repeat the first. If False, lines end at the outermost points.
        mean : (U_x, U_y)
            A uniform velocity that is added to the flow of `psi`.

        Returns
        -------
        Flow

        Examples
        --------
        >>> nodes = np.linspace(0, 2, 21)
        >>> psi = xr.DataArray(np.outer(nodes, nodes), {"y": nodes, "x": nodes})  # ψ = xy
        >>> local = fs.Flow.from_streamfunction(psi).sample(0.25, 1.5)
        >>> print(f"{local.u:.3f} {local.v:.3f}")
        0.250 -1.500
        """
        return cls(*streamfunction_field(psi, periodic, arguments.pair("mean", mean)))

    @classmethod
    def from_velocity(
        cls,
        data: xr.Dataset,
        *,
        periodic: bool = False,
        smoothing: float | None = None,
        period: ArrayLike | None = None,
        walls: bool | None = None,
        drop_outliers: bool = False,
    ) -> "Flow":
        """The divergence-free flow nearest to measured or simulated velocities.

        Face flows that balance in each cell, such as a MODFLOW model's, are not fitted: the flow
        keeps them as they are, and slips along the cells that pass nothing.

        Velocities are converted to the coordinates' unit of length where both have `units`.

        Parameters
        ----------
        data : Dataset
            `u` and `v` with coordinates x and y, as from `read_velocity`: on a uniform or
            stretched grid, at scattered points, or across the faces of a staggered grid. NaN, or
            an area of exact zeros, marks a solid or a gap. Fills, scales, valid ranges and flags
            such as `valid` are obeyed as in a file, and so are pint's units.
        periodic : bool
            Whether the data is periodic. If so, the last row and column must not repeat the first.
        smoothing : float, optional
            A length. Waves of wavenumber 1/smoothing are halved, and shorter ones are removed. By
            default it is chosen by cross-validation; 0 asks for the least possible. Face flows that
            balance get none by default, and are fitted if it is above 0.
        period : (Lx, Ly), optional
            The size of the periodic box. Scattered points need it; a grid's own is the default.
        walls : bool, optional
            Whether the holes in the data are solids, which lines go around, or gaps, at which they
            end. By default, a hole is a solid if the flow goes around it.
        drop_outliers : bool
            Leave out the vectors that are far from both the fit and their neighbors.

        Returns
        -------
        Flow
            Its `attrs` give the `misfit` (the rms difference from the data, over the rms speed),
            the `smoothing`, and the numbers of `solids` and `gaps`. Face flows also give their
            mean `cell_size`, unless they are smooth throughout.

        Warns
        -----
        DataWarning
            If the data has outliers, or is far from divergence-free. It names the likely cause.

        Examples
        --------
        >>> flow = fs.Flow.from_velocity(fs.read_velocity("data/micromodel.csv.gz"))
        >>> flow
        <Flow: velocity, bounded, 5.18 × 1.98 mm>
        >>> print(round(flow.attrs["misfit"], 2), flow.attrs["gaps"])
        0.01 0
        """
        from flowstretch.fit.velocity_field import Settings, velocity_field  # slow to import

        settings = Settings(
            arguments.flag("periodic", periodic) or period is not None,
            None if period is None else arguments.positive_pair("period", period),
            smoothing,
            None if walls is None else arguments.flag("walls", walls),
            arguments.flag("drop_outliers", drop_outliers),
        )
        return cls(*velocity_field(data, settings))

    @property
    def attrs(self) -> dict[str, Any]:
        """A copy of the record of how the flow was made: its kind, parameters, seed and units."""
        return copy.deepcopy(self._attrs)

    @property
    def periodic(self) -> bool:
        """Whether the flow repeats beyond the box that `bounds` gives."""
        return self.field.periodic

    @property
    def bounds(self) -> tuple[float, float, float, float] | None:
        """(x_min, x_max, y_min, y_max) of the domain or periodic box; None on the whole plane."""
        return self.domain.bounds

    @property
    def mean(self) -> Pair:
        """The mean velocity. In a bounded domain it is an average over 4096 points."""
        return self.scales.mean

    def sample(self, x: ArrayLike, y: ArrayLike) -> xr.Dataset:
        """Evaluate the flow at given positions.

        Parameters
        ----------
        x, y : float, array or DataArray
            The positions. Arrays broadcast as in NumPy, and DataArrays by name.

        Returns
        -------
        Dataset
            `psi` (length²/time); `u`, `v` and `speed` (length/time); `shear`, and `gradient` on (…,
            i, j) (1/time). Where there is no fluid or no data, all is NaN.

        Examples
        --------
        >>> local = fs.shear_flow(rate=2).sample(x=0, y=[1, 2, 3])
        >>> print(local.u.values, local.shear.values)
        [2. 4. 6.] [2. 2. 2.]
        """
        xs, ys, dims, coords = arguments.positions(x, y)
        require_memory(160 * xs.size, f"sampling {xs.size:,} points", "sample them in parts")
        local = self.kinematics(xs, ys)
        variables: dict[str, Any] = {
            name: (dims, getattr(local, name)) for name in ("psi", "u", "v", "speed", "shear")
        }
        variables["gradient"] = ((*dims, "i", "j"), local.gradient)
        return labelled(xr.Dataset(variables, coords), "sample", self.provenance)

    def gridded(self, bounds: ArrayLike, *, tolerance: float = 1e-6) -> "Flow":
        """Convert a sum of modes to a spline, which is faster to trace if the modes are many.

        Parameters
        ----------
        bounds : (x_min, x_max, y_min, y_max)
            The rectangle that the grid covers. Lines end at its edges, so leave them room.
        tolerance : float
            The typical relative error of F, along lines that pass up to about a hundred eddies.

        Returns
        -------
        Flow

        Examples
        --------
        >>> modes = fs.kraichnan_flow(512, velocity_std=0.5, seed=1)
        >>> spline = modes.gridded((0, 40, -10, 10))
        >>> spline
        <Flow: kraichnan, bounded, 40 × 20>
        >>> print(f"{abs(spline.sample(5, 2).u - modes.sample(5, 2).u):.5f}")
        0.00000
        """
        if not is_sum_of_modes(self.field):
            raise TypeError(f"only a sum of modes can be gridded, and this is {self!r}")
        (x, y), (width, height), _ = region_within(bounds)
        if not (width and height):
            raise ValueError(f"bounds must enclose an area, but are {bounds!r}")
        tolerance = arguments.between("tolerance", tolerance, 1e-12, 0.1)
        field = gridded_modes(self.field, (x, x + width, y, y + height), tolerance)
        return Flow(field, self._attrs | {"spacing": (field.dx, field.dy), "tolerance": tolerance})

    def to_netcdf(self, path: FilePath) -> None:
        """Save the flow. `flowstretch.load` opens it."""
        data = xr.Dataset({name: getattr(self.field, name) for name in _SCALARS})
        data["periodic"], data["is_darcy"] = int(self.periodic), int(self.is_darcy)
        data["table"] = ("row", "column"), self.field.table
        if self.field.clearance.size:
            data["clearance"] = ("node_y", "node_x"), self.field.clearance
        if self.field.faces.size:
            data["faces"] = ("axis", "face"), self.field.faces
        if (outline := self.domain.walls.outline) is not None:
            data["wall_x"] = ("piece", "power"), outline.powers.real
            data["wall_y"] = ("piece", "power"), outline.powers.imag
            data["wall_grain"] = "piece", outline.grain
        write_netcdf(labelled(data, "flow", self._attrs), path)

    def kinematics(self, x: Array, y: Array) -> Kinematics:
        """Evaluate the flow as `sample` does, but on plain arrays and without labels."""
        xs, ys, jets = x.ravel(), y.ravel(), np.empty((JET, x.size))

        def work(chunk: slice) -> Iterator[None]:
            jets[:, chunk] = jets_at(self.field, xs[chunk], ys[chunk])
            if (in_solid := self.domain.walls.in_solid(xs[chunk], ys[chunk])) is not None:
                jets[:, chunk][:, in_solid] = np.nan
            yield

        size = min(jets_per_slice(self.field), 2**15)
        run_chunks(work, x.size, smallest=size, largest=size)
        return Kinematics(jets.reshape(JET, *x.shape))

    @property
    def can_have_saddles(self) -> bool:
        """Whether its zeros are true ones. A Darcy flow is a spline only if it has none."""
        return self.domain.is_cellwise or not self.is_darcy

    @property
    def axis(self) -> float:
        """The direction along which transport is measured, in radians from x."""
        return main_axis(self.domain, self.scales)

    @property
    def provenance(self) -> dict[str, Any]:
        """The attributes that a result stores to record which flow it came from."""
        return provenance_of(self._attrs)

    @cached_property
    def scales(self) -> Scales:
        """The flow's length, speed and other scales, from which defaults are taken."""
        return measure_scales(self.field, self.domain, is_darcy=self.is_darcy)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a Flow is immutable; make a new one to change {name!r}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Flow is immutable")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self.field, self._attrs, self.is_darcy, self.domain.walls.outline)

    __str__ = console_text

    def __repr__(self) -> str:
        where = "on the whole plane"
        if self.bounds is not None:
            width, height = self.domain.region.size
            units = f" {self._attrs['length_units']}" if "length_units" in self._attrs else ""
            where = f"{'periodic' if self.periodic else 'bounded'}, {width:g} × {height:g}{units}"
        return printable(f"<Flow: {self._attrs.get('kind')}, {where}>")

    def _repr_html_(self) -> str:
        rows = ((name, short(value)) for name, value in self._attrs.items() if name != "kind")
        return html_table(repr(self)[1:-1], rows) + html_picture(self, "plot_flow")


def require_flow(flow: Any) -> None:
    require_two_dimensions(flow, "this call")
    hint = "make one with spectral_flow, or from data with Flow.from_velocity"
    arguments.instance("flow", flow, Flow, hint)
