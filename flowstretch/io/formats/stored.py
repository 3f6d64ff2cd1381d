"""Arrays in a file, which are read only once the part that is needed is known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.choice import Choice
from flowstretch.io.decoding import decoded, unit_among
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.names import Chosen

Index = tuple[int | slice, ...]


@dataclass(frozen=True, eq=False)
class Stored:
    label: str  # the name, which may end in a unit
    shape: tuple[int, ...]
    read: Callable[[Index], Any] | None  # None for a dimension without a coordinate
    dims: tuple[str, ...] = ()  # empty where the format does not name them
    units: str = ""
    attrs: Mapping[Any, Any] = field(default_factory=dict)  # what the file says of the numbers

    @classmethod
    def of(
        cls,
        label: str,
        array: Any,
        attrs: Mapping[Any, Any] | None = None,
        dims: tuple[str, ...] = (),
    ) -> "Stored":
        attrs = attrs or {}
        return cls(label, array.shape, array.__getitem__, dims, unit_among(attrs), attrs)

    @property
    def name(self) -> str:
        """The label, without the groups that hold the array."""
        return self.label.rpartition("/")[2]

    def take(self, axis: int, position: int, label: str | None = None) -> "Stored":
        read = self.read
        return replace(
            self,
            label=self.label if label is None else label,
            shape=self.shape[:axis] + self.shape[axis + 1 :],
            dims=self.dims[:axis] + self.dims[axis + 1 :],
            read=read and (lambda index: read((*index[:axis], position, *index[axis:]))),
        )

    def squeezed(self) -> "Stored":
        return self.take(self.shape.index(1), 0).squeezed() if 1 in self.shape else self

    def values(self) -> Array:
        """Read the array as floats, scaled, and with NaN where the file has no value."""
        if self.read is None:
            raise ValueError(f"the dimension {self.label!r} has no coordinate; give `spacing`")
        require_readable_shape(self.label, self.shape)
        array = np.asarray(self.read((slice(None),) * len(self.shape)))
        if array.dtype.kind not in "fiub":
            raise ValueError(f"{self.label!r} holds {array.dtype}, and not real numbers")
        return decoded(self.label, array, self.attrs)


class Contents(NamedTuple):
    """The arrays of a file, and the conventions of the program that wrote it."""

    arrays: list[Stored]
    # Whether 0 means valid in an array named flags, status or mask. True: the program is known to
    # write it so. None: that is assumed. False: it is unknown, and has to show in the data.
    zero_flag_is_valid: bool | None = False
    zeros_are_missing: bool = False
    notes: tuple[str, ...] = ()
    grid: tuple[int, ...] | None = None  # (nz, ny, nx), if its arrays are lists and it says so
    cell: tuple[float, ...] | None = None  # (dz, dy, dx) likewise, with NaN for one that varies
    is_darcy: bool = False  # whether its velocities are known to be those of a Darcy flow
    rows_descend: bool = False  # whether an array without positions starts at the largest y
    factor: Stored | None = None  # of each cell's K, once its fills and codes are resolved


def states_darcy_flow(attrs: Mapping[Any, Any]) -> bool:
    """Whether a Dataset's or a file's own attributes say that it holds a Darcy flow."""
    return str(attrs.get("format")) == "modflow" or str(attrs.get("is_darcy")) == "1"


class Selection(NamedTuple):
    """What the caller has settled about a file, as far as opening it needs to know."""

    chosen: Chosen
    frame: Choice
    of_vectors: bool = True
    variable: str | None = None  # the name of the map to read
    has_spacing: bool = False  # whether the caller gives the size of the cells
    layers: int | None = None  # how many the user says that a list of values has
