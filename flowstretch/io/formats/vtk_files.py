"""VTK's legacy and XML files, with values at the points or in the cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowstretch.common.libraries import require_extra
from flowstretch.io.apart import run_apart
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.formats.vtk_meshes import Sites, read_mesh
from flowstretch.io.limits import require_readable_size
from flowstretch.io.names import is_like_conductivity, role_of


def _velocity_signs(sites: Sites) -> tuple[bool, bool]:
    """Whether an array is named like a velocity, and whether any is a vector."""
    roles = {role_of(name + ":0" * (each.ndim > 1)) for name, each in sites.arrays.items()}
    return "u" in roles, any(each.ndim > 1 for each in sites.arrays.values())


def _is_wanted(sites: Sites, selection: Selection) -> tuple[bool, ...]:
    """Rank the points and the cells of a mesh by whether they hold what is to be read."""
    named = {str(key).partition(":")[0] for key in selection.chosen.values()}
    has_map = not selection.of_vectors and any(map(is_like_conductivity, sites.arrays))
    is_named = any(
        name in named or name.lower() == (selection.variable or "?").lower()
        for name in sites.arrays
    )
    is_velocity, has_vector = _velocity_signs(sites)
    return is_named, is_velocity, has_map, has_vector, bool(sites.arrays)


@contextmanager
def open_vtk(file: Path, selection: Selection) -> Iterator[Contents]:
    require_extra("vtkmodules", "vtk", "reading VTK")
    require_readable_size(file.stat().st_size)
    found = run_apart(read_mesh, file)
    place = max(found, key=lambda at: _is_wanted(found[at], selection))
    positions, visible, arrays = found[place]
    stored, notes = [Stored.of("Points", positions)], [f"values at {place}"]
    for name, values in arrays.items():
        if role_of(f"{name}:0") != "x":
            shown = values if visible.all() else np.where(visible, values.T, np.nan).T
            stored.append(Stored.of(name, shown))
    if not visible.all():
        notes.append(f"{np.count_nonzero(~visible):,} of them are blanked")
    yield Contents(stored, notes=tuple(notes))
