"""What a raster's projection says of its lengths: their unit, and their size on the ground."""

import itertools

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array

_EARTH_CENTERED = "EPSG:4978"  # Cartesian axes in meters
_UNITS = {"m": 1.0, "ft": 0.3048, "km": 1000.0}
_TRUE_ENOUGH = 0.01  # UTM and national grids are true to a few thousandths, and so are kept


def _units_on_the_ground(system: object, places: Array, step: float) -> Array:
    """Return a step along x and one along y at each place, in meters, on (place, 2, 3)."""
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    x, y = (places[:, None] + step * np.eye(3, 2, -1)).reshape(-1, 2).T
    try:
        ends = np.transpose(transform(system, _EARTH_CENTERED, x, y, 0 * x)).reshape(-1, 3, 3)
    except CPLE_BaseError:  # positions that lie nowhere on Earth are a model's own
        return np.full((len(places), 2, 3), np.nan)
    return np.asarray((ends[:, 1:] - ends[:, :1]) / step)


def _lengths_in(projection: str, placement: Array, shape: tuple[int, ...]) -> tuple[str, Array]:
    """Return the unit of x and y, and the true length of one such unit along each.

    `placement` maps (column, row, 1) to (x, y). The lengths are NaN if they vary.
    """
    if not projection:
        return "", np.ones(2)
    from rasterio.crs import CRS  # slow to import

    if (system := CRS.from_wkt(projection)).is_geographic:
        return "degrees", np.ones(2)
    name, meters = system.units_factor
    unit = next((key for key, size in _UNITS.items() if abs(meters / size - 1) < 1e-4), name)
    if not system.is_projected:
        return unit, np.ones(2)
    rows, columns = shape
    marks = list(itertools.product((columns / 2, 0, columns), (rows / 2, 0, rows), [1]))
    steps = _units_on_the_ground(system, marks @ placement.T, 1 / meters) / meters
    metric = steps @ steps.swapaxes(1, 2)
    for lengths in (np.ones(2), np.sqrt(metric[0].diagonal())):
        if not np.abs(metric / np.outer(lengths, lengths) - np.eye(2)).max() > 2 * _TRUE_ENOUGH:
            return unit, lengths
    return unit, np.full(2, np.nan)


def true_lengths(
    projection: str, placement: Array, shape: tuple[int, ...], has_spacing: bool
) -> tuple[str, Array, list[str]]:
    """Return the unit of x and y, the factors that make its cells true, and notes."""
    unit, lengths = _lengths_in(projection, placement, shape)
    if has_spacing or (lengths == 1).all():
        return unit, np.ones(2), []
    if np.isnan(lengths).any():
        raise ValueError(
            "its projection distorts its cells unevenly, by over 1 %; warp it to a local one such "
            "as UTM, or give `spacing`"
        )
    note = (
        f"a unit of its projection is {lengths[0]:.4g} × {lengths[1]:.4g} {unit} on the ground, so "
        "its cells are given their true size, and only its first corner keeps its position"
    )
    warn(note, DataWarning)
    return unit, lengths, [note]
