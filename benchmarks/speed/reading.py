"""How the time and the memory of reading a file grow with its size."""

import tempfile
import tracemalloc
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import tifffile
import xarray as xr
from timing import best_times, report, require

import flowstretch as fs

SHAPES = (250, 400), (1000, 1000)


def _table(path: Path, data: xr.Dataset) -> None:
    data.to_dataframe().to_csv(path, float_format="%.7g")


def _blocks(path: Path, data: xr.Dataset) -> None:
    numbers = np.ravel([*np.meshgrid(data.x, data.y), data.u, data.v]).reshape(-1, 5)
    header = f"VARIABLES=X,Y,U,V\nZONE I={data.x.size}, J={data.y.size}, F=BLOCK"
    np.savetxt(path, numbers, "%.7g", header=header, comments="")


def _matlab(path: Path, data: xr.Dataset) -> None:
    scipy.io.savemat(path, {name: data[name].values for name in "xyuv"}, appendmat=False)


def _esri(path: Path, data: xr.Dataset) -> None:
    header = f"ncols {data.x.size}\nnrows {data.y.size}\ncellsize 1"
    np.savetxt(path, data.u, "%.7g", header=header, comments="")


def _eclipse(path: Path, data: xr.Dataset) -> None:
    header = f"DIMENS\n{data.x.size} {data.y.size} 1 /\nPERMX"
    np.savetxt(path, data.u.values.reshape(-1, 5), "%.7g", header=header, footer="/", comments="")


FORMATS: dict[str, tuple[Callable, Callable]] = {
    "a table": (_table, fs.read_velocity),
    "Tecplot blocks": (_blocks, fs.read_velocity),
    "NetCDF": (lambda path, data: data.to_netcdf(path), fs.read_velocity),
    "MATLAB": (_matlab, fs.read_velocity),
    "an ESRI raster": (_esri, fs.read_conductivity),
    "TIFF": (lambda path, data: tifffile.imwrite(path, data.u.values), fs.read_conductivity),
    "Eclipse": (_eclipse, fs.read_conductivity),
}


def _peak(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth_with_size(options: Namespace) -> None:
    for name, (write, read) in FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            jobs = []
            for rows, columns in SHAPES:
                x, y = (
                    xr.DataArray(range(n), [(d, range(n))])
                    for d, n in (("x", columns), ("y", rows))
                )
                data = xr.Dataset(
                    {"u": 2 + np.sin(y / 9) * np.sin(x / 7), "v": np.cos(y / 9) * np.cos(x / 7)}
                )
                write(path := Path(folder, str(rows)), data)
                require(read(path).sizes["x"] == columns, f"{name} was misread")
                jobs.append(partial(read, path))
            small, large = best_times(*jobs, rounds=3)
            least, most = map(_peak, jobs)
        details = (
            f"{large:.2f} and {small:.2f} s; {most / least:.1f}× the memory, {most / 1e6:.0f} MB"
        )
        report(f"Reading {name}, ten times the points", large / small, details)
