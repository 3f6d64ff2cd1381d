"""Random fields, written by each format's own library with its optional features, and read back."""

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
import scipy.io

import flowstretch as fs

pytestmark = pytest.mark.filterwarnings("ignore:.*(missing|georeferenc|Setting the shape)")
SHAPES = [(4, 5), (7, 4), (13, 21), (60, 49), (250, 400)]  # the last has 100,000 points
SEEDS = range(len(SHAPES))


class Case:
    """u, v and K on a random grid, with a few points lost."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.shape, self.steps = SHAPES[seed], rng.uniform(0.1, 3, 2)
        self.origin = rng.uniform(-100, 100, 2)
        self.x, self.y = (
            start + step * np.arange(n)
            for start, step, n in zip(self.origin, self.steps, self.shape[::-1], strict=True)
        )
        self.velocity = rng.uniform(-2, 2, (2, *self.shape))
        self.conductivity = np.exp(self.velocity[0])
        self.lost = np.zeros(self.shape, dtype=bool)
        self.lost.flat[rng.choice(self.lost.size, 1 + self.lost.size // 20, replace=False)] = True

    def check(self, data, tolerance=1e-6):
        expected = self.conductivity if hasattr(data, "name") else self.velocity
        found = data.values if hasattr(data, "name") else [data.u, data.v]
        np.testing.assert_allclose(found, np.where(self.lost, np.nan, expected), atol=tolerance)
        np.testing.assert_allclose(data.x, self.x, atol=1e-4)
        np.testing.assert_allclose(data.y, self.y, atol=1e-4)


def packed(case, values, style):
    """Sixteen-bit integers, and the attributes that say what they mean."""
    scale, offset = 1e-3, case.rng.uniform(-1, 1)
    numbers, attrs = np.round((values - offset) / scale), {}
    if style == "unsigned":
        numbers, offset = numbers + 40_000, offset - 40_000 * scale
        attrs["_Unsigned"] = "true"
    mark, statement = {
        "fill": (-30_000, {"missing_value": np.array([-30_000, -1 - 30_000], "i2")}),
        "range": (9000, {"valid_range": np.array([-8000, 8000], "i2")}),
        "bound on values": (-9000, {"valid_min": np.float64(-5)}),
        "unsigned": (65_535, {"missing_value": np.int16(-1)}),
    }[style]
    numbers = np.where(case.lost, mark, numbers).astype("i4").astype("i2")
    return numbers, attrs | statement | {"scale_factor": scale, "add_offset": offset}


STYLES = "fill", "range", "bound on values", "unsigned"
KINDS = (
    "NETCDF3_CLASSIC",
    "NETCDF3_64BIT_OFFSET",
    "NETCDF3_64BIT_DATA",
    "NETCDF4",
    "NETCDF4_CLASSIC",
)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seed", SEEDS)
def test_netcdf(seed, style, tmp_path):
    case, path = Case(seed), tmp_path / "field.nc"
    kind = KINDS[(seed + STYLES.index(style)) % len(KINDS)]
    with netCDF4.Dataset(path, "w", format=kind) as root:
        root.title = "x" * seed
        for name, axis in (("y", case.y), ("x", case.x)):
            root.createDimension(name, None if name == "y" and seed % 2 else len(axis))
            root.createVariable(name, "f8", (name,))[:] = axis
        for name, values in zip("uv", case.velocity, strict=True):
            variable = root.createVariable(name, "i2", ("y", "x"))
            variable[:], attrs = packed(case, values, style)
            variable.setncatts(attrs)
    case.check(fs.read_velocity(path), 1e-3)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match="cut short"):
        fs.read_velocity(path)


@pytest.mark.parametrize("format", ["hdf5", "zarr"])
@pytest.mark.parametrize("seed", SEEDS)
def test_arrays_with_attributes(seed, format, tmp_path):
    case, path = Case(seed), tmp_path / "field"
    if format == "zarr":
        root = pytest.importorskip("zarr").open_group(path, zarr_format=2 + seed % 2)
    else:
        root = h5py.File(path, "w")
    for name, values in (("x", case.x), ("y", case.y)):
        root[name] = values
    for name, values in zip("uv", case.velocity, strict=True):
        numbers, attrs = packed(case, values, STYLES[seed % 4])
        root[name] = numbers
        root[name].attrs.update({k: np.array(v).tolist() for k, v in attrs.items()})
    del root
    case.check(fs.read_velocity(path), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("blanking", ["points", "cells", "cell data"])
@pytest.mark.parametrize("seed", SEEDS)
def test_vtk(seed, blanking, tmp_path):
    vtk = pytest.importorskip("vtk")
    from vtkmodules.util.numpy_support import numpy_to_vtk

    case, in_cells = Case(seed), blanking == "cell data"
    x, y = (
        np.append(axis - step / 2, axis[-1] + step / 2) if in_cells else axis
        for axis, step in zip((case.x, case.y), case.steps, strict=True)
    )
    mesh, points = vtk.vtkStructuredGrid(), vtk.vtkPoints()
    mesh.SetDimensions(len(x), len(y), 1)
    points.SetData(numpy_to_vtk(np.stack(np.meshgrid(x, y, 0), -1).reshape(-1, 3), deep=True))
    mesh.SetPoints(points)
    vectors = numpy_to_vtk(np.c_[case.velocity.reshape(2, -1).T, np.zeros(case.lost.size)], True)
    vectors.SetName("velocity")
    (mesh.GetCellData() if in_cells else mesh.GetPointData()).SetVectors(vectors)
    if blanking == "cells":  # of the four cells in a corner, only the outer points are lost
        case.lost[:] = False
        case.lost[:2, :2] = True
    corner = [0, 1, len(x) - 1, len(x)]
    for index in corner if blanking == "cells" else np.flatnonzero(case.lost):
        (mesh.BlankPoint if blanking == "points" else mesh.BlankCell)(int(index))
    writer = vtk.vtkXMLStructuredGridWriter() if seed % 2 else vtk.vtkDataSetWriter()
    writer.SetFileName(str(tmp_path / "field"))
    writer.SetInputData(mesh)
    writer.Write()
    case.check(fs.read_velocity(tmp_path / "field"))


def test_a_legacy_mesh_of_many_cells(tmp_path):
    vtk = pytest.importorskip("vtk")
    grid, triangles, writer = (
        vtk.vtkPlaneSource(),
        vtk.vtkDataSetTriangleFilter(),
        vtk.vtkDataSetWriter(),
    )
    grid.SetResolution(120, 100)
    grid.Update()
    grid.GetOutput().GetPointData().GetNormals().SetName("U")
    grid.GetOutput().GetPointData().SetActiveVectors("U")
    grid.GetOutput().GetPointData().SetActiveNormals(None)
    triangles.SetInputData(grid.GetOutput())
    writer.SetInputConnection(triangles.GetOutputPort())
    writer.SetFileName(str(tmp_path / "mesh.vtk"))
    writer.Write()
    assert fs.read_velocity(tmp_path / "mesh.vtk").u.shape == (101, 121)


@pytest.mark.slow
@pytest.mark.parametrize("style", ["AAIGrid", "deflate", "lzw", "scaled", "masked", "points"])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_rasters(seed, style, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    case, path = Case(seed), tmp_path / "map"
    (dx, dy), values = case.steps, case.conductivity[::-1]
    settings = {"driver": "GTiff", "nodata": -1, "dtype": "float64", "crs": "EPSG:32633"}
    settings |= {
        "AAIGrid": {"driver": "AAIGrid", "crs": None},
        "lzw": {"compress": "lzw", "predictor": 3, "tiled": True},
        "scaled": {"dtype": "int16"},
        "masked": {"nodata": None},
    }.get(style, {"compress": "deflate"})
    corner = rasterio.Affine(dx, 0, case.x[0] - dx / 2, 0, -dy, case.y[-1] + dy / 2)
    height, width = case.shape
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(
            path, "w", width=width, height=height, count=1, transform=corner, **settings
        ) as target,
    ):
        if style == "scaled":
            target.scales, target.offsets, values = [1e-3], [0.1], np.round((values - 0.1) / 1e-3)
        target.write(values if style == "masked" else np.where(case.lost[::-1], -1, values), 1)
        if style == "masked":
            target.write_mask(~case.lost[::-1])
        if style == "points":
            target.update_tags(AREA_OR_POINT="Point")
    field = fs.read_conductivity(path)
    case.check(field, 1e-3 if style == "scaled" else 1e-9)
    assert field.x.attrs.get("units") == (None if style == "AAIGrid" else "m")


def rows_of(case, *fields):
    columns = (*np.meshgrid(case.x, case.y), *fields)
    return np.column_stack([each[~case.lost] for each in columns])


@pytest.mark.parametrize("seed", SEEDS[:-1])
def test_spreadsheets(seed, tmp_path):
    case, book = Case(seed), openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("data")
    for row in (["Run 7"], [], [None, "x (mm)", "y (mm)", "u (m/s)", "v (m/s)"]):
        sheet.append(row)
    for row in rows_of(case, *case.velocity).tolist():
        sheet.append([None, *row])
    book.save(tmp_path / "field.xlsx")
    case.check(data := fs.read_velocity(tmp_path / "field.xlsx"))
    assert (data.x.units, data.v.units) == ("mm", "m/s")

    book = openpyxl.Workbook()
    for row in case.conductivity.tolist():
        book.active.append(row)
    book.save(tmp_path / "map.xlsx")
    np.testing.assert_allclose(fs.read_conductivity(tmp_path / "map.xlsx"), case.conductivity)


@pytest.mark.parametrize("format", ["npz", "matlab", "hdf5", "table"])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_maps_with_their_positions(seed, format, tmp_path):
    case, path = Case(seed), tmp_path / "map"
    axes = np.meshgrid(case.x, case.y) if seed == 2 else (case.x, case.y)
    arrays = {"x": axes[0], "y": axes[1], "K": case.conductivity, "active": 1 * ~case.lost}
    with path.open("w+b") as target:
        if format == "npz":
            np.savez(target, **arrays)
        elif format == "matlab":
            scipy.io.savemat(target, arrays)
        elif format == "hdf5":
            with h5py.File(target, "w") as root:
                root.update({f"model/{name}": each for name, each in arrays.items()})
        else:
            rows = case.rng.permutation(rows_of(case, case.conductivity))
            np.savetxt(target, rows, delimiter=",", header="x,y,K", comments="")
    case.check(fs.read_conductivity(path))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["nodes", "cells", "elements"])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_tecplot_blocks(seed, layout, tmp_path):
    case = Case(seed)
    case.lost[:] = False
    x, y = (
        axis if layout == "nodes" else np.append(axis - step / 2, axis[-1] + step / 2)
        for axis, step in zip((case.x, case.y), case.steps, strict=True)
    )
    zone, elements = f"I={len(x)}, J={len(y)}", []
    if layout == "elements":
        first = 1 + np.arange(len(x) * len(y)).reshape(len(y), -1)[:-1, :-1].ravel()
        elements = np.add.outer(first, [0, 1, len(x) + 1, len(x)])
        zone = f"N={len(x) * len(y)}, E={len(first)}, ZONETYPE=FEQUADRILATERAL"
    zone += ", VARLOCATION=([3-4]=CELLCENTERED)" * (layout != "nodes")
    numbers = np.concatenate([each.ravel() for each in (*np.meshgrid(x, y), *case.velocity)])
    rows = [*np.array_split(numbers, len(numbers) // 5), *elements]
    lines = ['VARIABLES="X","Y","U","V"', f'ZONE T="I=1", {zone}', "DATAPACKING=BLOCK"]
    lines += [" ".join(map(str, row)) for row in rows]
    (tmp_path / "field.dat").write_text("\n".join(lines))
    case.check(fs.read_velocity(tmp_path / "field.dat"))
    (tmp_path / "field.dat").write_text("\n".join(lines[:-1]))
    with pytest.raises(ValueError, match="cut short"):
        fs.read_velocity(tmp_path / "field.dat")
