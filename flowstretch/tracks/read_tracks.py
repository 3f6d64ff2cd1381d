"""`read_tracks`: paths of particles, from a file or a table."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.common.text import printable
from flowstretch.flow.units import canonical, named_length, named_time, unit_factors
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.track_files import Samples, read_samples, samples_of_frame

_SOURCES = {"table": "table", "modpath": "file of MODPATH", "modflow": "file of MODFLOW 6"}
_LEVEL = 1e-7  # of the extent; a smaller change of z is rounding


def _in_order(samples: Samples) -> pd.DataFrame:
    """Return the known samples by track and time, with the tracks numbered from 0."""
    names = [f"name {index}" for index in range(len(samples.track))]
    table = pd.DataFrame({**dict(zip(names, samples.track, strict=True)), **samples.values})
    table = table.rename(columns={"frame": "time"}).replace([np.inf, -np.inf], np.nan).dropna()
    table["track"] = table.groupby(names).ngroup()
    table = table.drop(columns=names).sort_values(["track", "time"]).drop_duplicates()
    is_repeat = table.duplicated(["track", "time"])
    if is_repeat.any() and samples.format == "table":  # a tracker may report two events at one time
        raise ValueError(
            f"a track is in two places at the time {table['time'][is_repeat].iloc[0]:g}; if "
            "several recordings reuse the numbers, give all the columns that name a track, as in "
            "columns={'track': ['video', 'particle']}"
        )
    table = table[~is_repeat]
    table = table[table.duplicated("track", keep=False)]
    if table.empty:
        raise ValueError(f"no track in this {_SOURCES[samples.format]} has two samples")
    return table.assign(track=np.unique(table["track"], return_inverse=True)[1])


def _named_units(given: Any, own: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError(f"`units` must be (length, time), as in ('mm', 's'), not {given!r}")
    named = {"length_units": named_length(given[0]), "time_units": named_time(given[1])}
    for key, count, remedy in (
        ("length_units", "px", "pixel_size"),
        ("time_units", "frame", "frame_interval"),
    ):
        if own.get(key) == count != named[key]:
            raise ValueError(f"it counts in {count!r}, so give the `{remedy}` in {named[key]}")
    return named


def _own_units(samples: Samples, scales_length: bool, scales_time: bool) -> dict[str, str]:
    """A unit of the file no longer holds for numbers that are scaled."""
    if len(lengths := {samples.units.get(axis, "") for axis in "xyz"} - {""}) > 1:
        raise ValueError(f"the positions are in {' and '.join(sorted(lengths))}; convert them")
    length = "" if scales_length else "".join(lengths)
    time = (
        ""
        if scales_time
        else "frame"
        if "frame" in samples.values
        else samples.units.get("time", "")
    )
    units = {"length_units": length, "time_units": time}
    return {key: canonical(unit) for key, unit in units.items() if canonical(unit)}


def read_tracks(
    path: FilePath | pd.DataFrame,
    *,
    columns: Mapping[str, Any] | str | None = None,
    frame_interval: float | None = None,
    pixel_size: float | None = None,
    units: Sequence[str] | None = None,
    direction: ArrayLike | None = None,
) -> xr.Dataset:
    """Read the paths of particles in a steady flow, for `estimate`, `breakthrough` or `dispersion`.

    Parameters
    ----------
    path : str, Path or DataFrame
        A table with a row for each sample, in any order, as trackpy and TrackMate write it. Or a
        pathline or time series file of MODPATH, or a track file of MODFLOW 6, as text or binary.
        Tracks may differ in length, and may have gaps.
    columns : dict or str, optional
        The name or the index of the column for any of "track", "time" or "frame", "x", "y" and "z".
        "track" may be a list of columns, and None leaves "z" out. For a table without names, list
        the roles in order, as in "track,frame,x,y". By default they are told from the names.
    frame_interval : float, optional
        The time between two frames, if the table counts frames.
    pixel_size : float, optional
        A factor on the positions.
    units : (length, time), optional
        Those of the result, as in ("mm", "s"), after `pixel_size` and `frame_interval`. A table
        that states its own is converted to them.
    direction : (2,) or (3,) array, optional
        A vector along the mean flow. By default it is the sum of the displacements, or an axis if
        that is within 3° of it.

    Returns
    -------
    Dataset
        `x`, `y`, `time` and `track` on `sample`, in the order of track and time, with `z` if that
        varies. Tracks are numbered from 0. Rows that lack a value, and lone samples, are left out.

    Examples
    --------
    >>> tracks = fs.read_tracks("data/tracks.csv.gz", frame_interval=0.02, pixel_size=0.01)
    >>> print(tracks["track"].max().item() + 1)
    200
    """
    factors = {
        name: 1.0 if value is None else arguments.positive(name, value)
        for name, value in (("frame_interval", frame_interval), ("pixel_size", pixel_size))
    }
    if direction is not None:
        direction = arguments.series("direction", direction)
        if len(direction) not in (2, 3) or not direction.any():
            raise ValueError(f"direction must be a vector of two or three numbers, not {direction}")
        direction = np.append(direction, 0)[:3]
    file = existing_file(path) if isinstance(path, str | os.PathLike) else None
    with nullcontext() if file is None else naming_the_file(file):
        if file is None:
            arguments.instance("path", path, pd.DataFrame, "give a file, or a table of samples")
        samples = samples_of_frame(path, columns) if file is None else read_samples(file, columns)
        if frame_interval is not None and "frame" not in samples.values:
            raise ValueError(
                "it has times of its own, so it takes no `frame_interval`; if a column counts "
                "frames, give it the role 'frame' in `columns`"
            )
        own = _own_units(samples, pixel_size is not None, frame_interval is not None)
        named = own if units is None else _named_units(units, own)
        length, time = np.multiply(
            unit_factors(own, named), (factors["pixel_size"], factors["frame_interval"])
        )
        table = _in_order(samples)
    values: dict[str, Array] = {
        axis: length * table[axis].to_numpy(float) for axis in "xyz" if axis in table
    }
    values["time"] = time * table["time"].to_numpy(float)
    # In one layer, each particle of a model keeps a height of its own.
    climbs = np.diff(values.get("z", 0 * values["x"]))[np.diff(table["track"]) == 0]
    if not np.abs(climbs).max() > _LEVEL * max(np.ptp(values["x"]), np.ptp(values["y"])):
        values.pop("z", None)
    variables = {name: ("sample", each) for name, each in values.items()}
    attrs = {
        "source": None if file is None else printable(file.name),
        "format": samples.format,
        "columns": printable(samples.columns),
        "mean_direction": direction,
        "sampled_at_faces": samples.at_faces,
    }
    data = xr.Dataset(variables, {"track": ("sample", table["track"].to_numpy())})
    return labelled(data, "tracks", attrs | named)
