"""Plain HDF5. Links and storage outside the file are not followed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Some wheels of the two bundle HDF5 under one name, and netCDF4 then works only if it is first.
import netCDF4  # noqa: F401

# isort: split
import h5py
import numpy as np

from flowstretch.io.formats.stored import Contents, Index, Selection, Stored
from flowstretch.io.limits import require_readable_shape


def names_its_dimensions(file: Path) -> bool:
    """Whether an HDF5 file is NetCDF-4, or as good as."""
    with h5py.File(file) as root:
        return any("DIMENSION_LIST" in each.attrs for each in datasets_in(root).values())


def datasets_in(root: Any) -> dict[str, Any]:
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            if item.external or item.is_virtual:
                raise ValueError(f"{name!r} is kept in another file; copy it into this one")
            found[name] = item

    root.visititems(visit)
    return found


def stored_dataset(label: str, dataset: Any) -> Stored:
    attrs = {key.lower(): np.ravel(dataset.attrs[key]) for key in dataset.attrs if _wanted(key)}
    units = attrs.get("units", attrs.get("unit", [""]))[0]

    def read(index: Index) -> Any:
        require_readable_shape(label, dataset.chunks or ())
        values = dataset[index]
        for key in attrs.keys() & {"_fillvalue", "missing_value"}:
            values = np.where(values == attrs[key][0], np.nan, values)
        if attrs.keys() & {"scale_factor", "add_offset"}:
            values = values * attrs.get("scale_factor", [1])[0] + attrs.get("add_offset", [0])[0]
        return values

    text = units.decode(errors="replace") if isinstance(units, bytes) else str(units)
    return Stored(label, dataset.shape, read, units=text)


def _wanted(attribute: str) -> bool:
    known = ("units", "unit", "_fillvalue", "missing_value", "scale_factor", "add_offset")
    return attribute.lower() in known


@contextmanager
def open_hdf5(file: Path, selection: Selection) -> Iterator[Contents]:
    with h5py.File(file) as root:
        datasets = datasets_in(root).items()
        arrays = [stored_dataset(*each) for each in datasets if each[1].dtype.kind in "fiub"]
        steps = (key for key in ("dx", "dy", "x0", "y0") if key in root.attrs)
        yield Contents(arrays + [Stored.of(key, np.asarray(root.attrs[key])) for key in steps])
