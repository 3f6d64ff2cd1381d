"""Plain HDF5. A file with links or storage outside itself is refused."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

# Some wheels of netCDF4 and h5py bundle HDF5 under the same name. netCDF4 then works only if it is
# imported first.
import netCDF4  # noqa: F401

# isort: split
import h5py
import numpy as np

from flowstretch.io.decoding import unit_among, warn_of_group_attributes
from flowstretch.io.formats.stored import Contents, Index, Selection, Stored
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.survey import survey

_GRID_ATTRS = "dx", "dy", "x0", "y0"


def datasets_in(root: Any) -> dict[str, Any]:
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = item

    root.visititems(visit)
    return found


def _attributes(item: Any) -> dict[str, Any]:
    attrs = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):  # a type that NumPy lacks holds no scale or fill
            attrs[name] = item.attrs[name]
    return attrs


def stored_dataset(label: str, dataset: Any) -> Stored:
    def read(index: Index) -> Any:
        require_readable_shape(label, dataset.chunks or ())
        return dataset[index]

    attrs = _attributes(dataset)
    if dataset.dtype.kind in "fiu" and dataset.fillvalue:  # of the parts that were never written
        attrs["fill"] = dataset.fillvalue
    return Stored(label, dataset.shape or (), read, (), unit_among(attrs), attrs)


def _without_grid_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in _GRID_ATTRS}


@contextmanager
def open_hdf5(file: Path, selection: Selection) -> Iterator[Contents]:
    survey(file)
    with h5py.File(file) as root:
        datasets = datasets_in(root).items()
        arrays = [stored_dataset(*each) for each in datasets if each[1].dtype.kind in "fiub"]
        has_units, steps = any(each.units for each in arrays), dict[str, Any]()
        for name in {"/", *(name.rpartition("/")[0] or "/" for name, _ in datasets)}:
            warn_of_group_attributes(_attributes(root[name]), has_units=has_units)
        for attrs in (*(each.attrs for each in arrays), root.attrs):
            steps |= {key: np.asarray(attrs[key]) for key in _GRID_ATTRS if key in attrs}
        arrays = [replace(each, attrs=_without_grid_attrs(each.attrs)) for each in arrays]
        yield Contents(arrays + [Stored.of(*each) for each in steps.items()])
