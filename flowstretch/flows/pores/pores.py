"""The Pores class."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.text import console_text, printable
from flowstretch.flows.pores.discs import disc_outline, neighbors
from flowstretch.flows.pores.nearest_wall import NearestWall
from flowstretch.flows.pores.outline import Outline

_CELLS_PER_RADIUS = 12  # with these, the shear on a disc among others is good to about 0.3 %
_PICTURE_PIXELS = 400_000
_SMALL_DISCS = 0.1  # the quantile of the radii that sets the grid


@dataclass(frozen=True, repr=False, eq=False)
class Pores:
    """A porous medium. Make one with `disc_pack`, `Pores.from_discs` or `read_pores`.

    Attributes
    ----------
    size : (Lx, Ly)
        The size of the box, which starts at the origin.
    periodic : bool
        If False, it is a channel along x, with a wall along each side.
    porosity : float
        The share of the box that is fluid. Sealed pores do not count.
    centers : (n, 2) array
        The centers of the discs. It is empty for an image.
    radii : (n,) array
        The radii of the discs. It is empty for an image.
    attrs : dict
        How it was made. It has the numbers of `grains` and of `sealed_pores`.
    """

    size: Pair
    periodic: bool
    porosity: float
    centers: Array
    radii: Array
    attrs: Mapping[str, Any]
    # These serve the library, and may change.
    outline: Outline  # in a channel, the grains 0 and 1 are its lower and upper wall
    spacing: float  # of a grid that resolves the grains
    span: complex = 0j  # the direction in which grains run around a periodic box, if any do
    pixel_size: float | None = None  # of an image

    @classmethod
    def from_discs(cls, centers: ArrayLike, radii: ArrayLike, size: ArrayLike) -> "Pores":
        """Discs in a periodic box. Those that overlap make one grain.

        Parameters
        ----------
        centers : (n, 2) array
            The centers of the discs. Any that lie outside the box are brought into it.
        radii : float or (n,) array
            One radius for all the discs, or one for each.
        size : float or (Lx, Ly)
            The size of the box, which starts at the origin.

        Returns
        -------
        Pores

        Raises
        ------
        ValueError
            If no path leads through the discs.

        Examples
        --------
        >>> pores = fs.Pores.from_discs([[2, 2], [3, 2], [7, 6]], radii=1, size=10)
        >>> print(pores.attrs["discs"], pores.attrs["grains"], round(pores.porosity, 3))
        3 2 0.918
        """
        box, xy = arguments.positive_pair("size", size), arguments.finite_array("centers", centers)
        if (xy := np.atleast_2d(xy)).shape[1:] != (2,) or not len(xy):
            raise ValueError(f"centers must have shape (n, 2), with n above 0, not {xy.shape}")
        if (given := arguments.series("radii", radii)).size not in (1, len(xy)):
            raise ValueError(f"radii must be one number or {len(xy)}, not {given.size}")
        arguments.positive("each of radii", given.min())
        if given.max() >= math.hypot(*box) / 2:
            raise ValueError(f"a disc of radius {given.max():g} fills the whole box of {box}")
        xy, sizes = xy % box, given * np.ones(len(xy))
        found = disc_outline(xy @ [1, 1j], sizes, box)
        gaps = neighbors(xy @ [1, 1j], sizes, box, sizes.max()).gap
        attrs = {
            "geometry": "discs",
            "discs": len(xy),
            "grains": int(found.outline.grain.max()) + 1,
            "sealed_pores": found.sealed_pores,
            **({"narrowest_gap": float(gaps[gaps > 0].min())} if (gaps > 0).any() else {}),
        }
        spacing = float(np.quantile(sizes, _SMALL_DISCS)) / _CELLS_PER_RADIUS
        return cls(box, True, found.porosity, xy, sizes, attrs, found.outline, spacing, found.span)

    @property
    def solid_fraction(self) -> float:
        """The share of the box that is solid or sealed: 1 − porosity."""
        return 1 - self.porosity

    def picture(self) -> tuple[Array, Array]:
        """A mask of the solid, on (y, x); and the walls as complex points, on (piece, point)."""
        pixel = math.sqrt(math.prod(self.size) / _PICTURE_PIXELS)
        counts = (max(2, round(side / pixel)) for side in self.size)
        x, y = ((np.arange(n) + 0.5) * side / n for n, side in zip(counts, self.size, strict=True))
        nearest = NearestWall(self.outline, self.spacing, self.size if self.periodic else None)
        is_solid = nearest((x + 1j * y[:, None]).ravel()).distance < 0
        walls = self.outline.at(np.linspace(-1, 1, 3))
        if self.periodic:
            middle, (width, height) = walls[:, 1:2], self.size
            walls = walls - width * (middle.real // width) - 1j * height * (middle.imag // height)
        return is_solid.reshape(len(y), len(x)), walls

    __str__ = console_text

    def __repr__(self) -> str:
        attrs, box = self.attrs, "{:g} × {:g}".format(*self.size)
        parts = [
            f"{attrs['grains']:,} grain(s) in a {'periodic box' if self.periodic else 'channel'} "
            f"of {box}",
            f"porosity {self.porosity:.4g}",
            *[f"{attrs['sealed_pores']:,} sealed pore(s) dropped"] * bool(attrs["sealed_pores"]),
            *([f"{attrs['solid_value']:g} is solid"] if "solid_value" in attrs else []),
        ]
        return printable(f"<Pores: {', '.join(parts)}>")
