"""The spline through values on a grid, by a recursive filter along each axis."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.flows.splines import OVERHANG, difference_matrix, spline_matrix
from flowstretch.kernels.fields.weights import BASIS, DEGREE
from flowstretch.kernels.grids.crew import Crew
from flowstretch.kernels.grids.recursion import Feedback, filter_columns, filter_rows

_MEMORY = 64  # nodes, over which the filter forgets a value to rounding: its largest pole is −0.54


def _feedback() -> Feedback:
    roots = np.roots(BASIS[0, 0, :DEGREE]).real
    _, a, b, c = -np.poly(roots[np.abs(roots) < 1])
    return 1 - a - b - c, a, b, c


def _filter(crew: Crew, values: Array, axis: int) -> None:
    if axis:
        crew.over(values.shape, filter_rows, _feedback(), values)
    else:
        crew.over(values.shape[::-1], filter_columns, _feedback(), values)


def _not_a_knot(values: Array) -> Array:
    """Solve for the spline's coefficients along the first axis, with not-a-knot ends.

    That is, the seventh derivative does not jump at the three nodes next to each end.
    """
    points = len(values)
    jumps = difference_matrix(points + 2 * OVERHANG, DEGREE + 1, periodic=False)
    at_nodes = spline_matrix(np.arange(points), points - 1, 0, False)
    system = sparse.vstack([jumps[:OVERHANG], at_nodes, jumps[-OVERHANG:]])
    return splu(system.tocsc()).solve(np.pad(values, ((OVERHANG, OVERHANG), (0, 0))))


def _bounded_along(crew: Crew, values: Array, axis: int) -> Array:
    lines = values.swapaxes(0, axis)
    if len(lines) <= 4 * _MEMORY:
        return _not_a_knot(lines).swapaxes(0, axis)
    table = np.ascontiguousarray(np.pad(values, np.outer(np.arange(2) == axis, [OVERHANG] * 2)))
    _filter(crew, table, axis)
    # The filter is wrong near the ends, so those are solved for, on strips twice as wide.
    ends, kept = table.swapaxes(0, axis), _MEMORY + OVERHANG
    ends[:kept] = _not_a_knot(lines[: 2 * _MEMORY])[:kept]
    ends[-kept:] = _not_a_knot(lines[-2 * _MEMORY :])[-kept:]
    return table


def spline_table(values: Array, periodic: bool) -> Array:
    """Return the coefficients of the spline through `values`.

    A bounded spline keeps its full order up to the edges.
    """
    with Crew(values.shape) as crew:
        if not periodic:
            return _bounded_along(crew, _bounded_along(crew, values, 0), 1)
        rim = _MEMORY + OVERHANG
        table = np.ascontiguousarray(np.pad(values, (rim, rim + 1), "wrap"))
        _filter(crew, table, 0)
        _filter(crew, table[_MEMORY:-_MEMORY], 1)
    return table[_MEMORY:-_MEMORY, _MEMORY:-_MEMORY].copy()
