"""Binary formats, written by their own libraries."""

import json
import pickle
import sys

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from support import gridded, run_python

import flowstretch as fs

X, Y = np.arange(12) * 0.5, np.arange(9) * 0.25
FLOW = fs.Flow.from_modes([[0.5, 0.8], [-0.3, 0.6]], [0.4, 0.3], [0, 1], (1, 0))
FIELD = gridded(FLOW, X, Y)[["u", "v"]].drop_attrs()
U, V = FIELD.u.values, FIELD.v.values
XX, YY = np.meshgrid(X, Y)
STEPS = {"spacing": (0.5, 0.25)}


def write_npz(path, arrays):
    with path.open("wb") as target:
        np.savez_compressed(target, **arrays)


def write_npy(path, array):
    with path.open("wb") as target:
        np.save(target, array)


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as root:
        root.update({f"run/{name}": array for name, array in arrays.items()})


def write_matlab(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def write_matlab_73(path, arrays):
    """As MATLAB does: a text header, reversed axes, and cells as references."""
    with h5py.File(path, "w", userblock_size=512) as root:

        def write(name, array):
            if isinstance(array, str):
                root[name] = np.array([[ord(each)] for each in array], np.uint16)
                root[name].attrs["MATLAB_class"] = np.bytes_("char")
            elif array.dtype == object:
                parts = [write(f"#refs#/{name}{k}", each) for k, each in enumerate(array.flat)]
                root.create_dataset(name, data=[parts], dtype=h5py.ref_dtype)
            elif array.size:
                root[name] = np.atleast_2d(array).T
            else:
                root[name] = np.zeros(2, np.uint64)
                root[name].attrs["MATLAB_empty"] = 1
            return root[name].ref

        for name, array in arrays.items():
            write(name, array)
    with path.open("r+b") as target:
        target.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")


def write_netcdf(path, data):
    data.to_netcdf(path)


def write_zarr(path, data, version=None):
    pytest.importorskip("zarr")
    data.to_zarr(path, consolidated=False, zarr_format=version)


@pytest.fixture
def read(tmp_path):
    def read(write, content, **options):
        path = tmp_path / f"field{len(list(tmp_path.iterdir()))}"
        write(path, content)
        return fs.read_velocity(path, **options)

    return read


@pytest.mark.slow
@pytest.mark.parametrize("write", [write_npz, write_hdf5, write_matlab, write_matlab_73])
@pytest.mark.parametrize(
    "arrays",
    [
        {"x": X, "y": Y, "u": U, "v": V, "p": U},
        {"x": X, "y": Y[::-1], "ux": U[::-1].T, "uy": V[::-1].T},
        {"X": XX.T, "Y": YY.T, "U": U.T, "V": V.T},
        {"x": XX.ravel(), "y": YY.ravel(), "vx": U.ravel(), "vy": V.ravel()},
        {"points": np.c_[XX.ravel(), YY.ravel()], "velocity": np.c_[U.ravel(), V.ravel()]},
        {"vel": np.stack([U, V, 0 * U], -1), "rho": U, "dx": np.array(0.5), "dy": np.array(0.25)},
        {"x": X, "y": Y, "u": np.stack([U, U]), "v": np.stack([V, V])},
    ],
)
def test_named_arrays(read, write, arrays):
    xr.testing.assert_equal(read(write, arrays), FIELD)


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (np.array([U, V]), STEPS),
        (np.stack([U, V], -1), STEPS),
        (np.array([U.T, V.T]), STEPS | {"axes": "xy"}),
        (np.array([XX, YY, U, V]), {"columns": ["x", "y", "u", "v"]}),
        (np.array([XX, YY, U, V]).reshape(4, -1).T, {}),
        (np.rec.fromarrays([V, U, XX, YY], names="v,u,x,y").ravel(), {}),
    ],
)
def test_one_bare_array(read, array, options):
    xr.testing.assert_equal(read(write_npy, array, **options), FIELD)


@pytest.mark.parametrize("write", [write_netcdf, write_zarr, lambda *both: write_zarr(*both, 2)])
@pytest.mark.parametrize(
    "saved",
    [
        FIELD.transpose().isel(y=slice(None, None, -1)),
        FIELD.rename(u="Ux", v="Uy", x="X", y="Y").expand_dims(time=[3.0], z=[0, 1]),
        FIELD[["v", "u"]]
        .to_dataarray("part")
        .assign_coords(part=np.array(["v", "u"], object))
        .to_dataset(name="field"),
        xr.Dataset(
            {name: (("a", "b"), each) for name, each in zip("xyuv", (XX, YY, U, V), strict=True)}
        ),
        FIELD.stack(node=["x", "y"]).reset_index("node"),
        xr.DataTree.from_dict({"run": FIELD}),
    ],
)
def test_labelled_arrays(read, write, saved):
    xr.testing.assert_equal(read(write, saved), FIELD)


def test_frames_of_a_series(read):
    series = xr.concat([2 * FIELD, FIELD], "time")
    with pytest.raises(ValueError, match=r"2 planes along 'time'.*`frame`"):
        read(write_netcdf, series)
    xr.testing.assert_equal(read(write_netcdf, series, frame=1), FIELD)


def test_time_is_not_taken_for_the_components(read):
    vectors = np.array([np.stack([k * U, k * V, 0 * U], -1) for k in (1, 2)])
    saved = xr.Dataset({"velocity": (("time", "y", "x", "part"), vectors)}, FIELD.coords)
    xr.testing.assert_equal(read(write_netcdf, saved, frame=0), FIELD)


def test_spacing_keeps_the_direction_of_an_axis(read):
    arrays = {"x": 2 * X, "y": Y[::-1], "u": U[::-1], "v": V[::-1]}
    xr.testing.assert_equal(read(write_npz, arrays, **STEPS), FIELD)


def test_half_precision_and_its_units(read):
    def write(path, _):
        with h5py.File(path, "w") as root:
            for name, values, unit in (
                ("x", X, b"mm"),
                ("y", Y, b"mm"),
                ("u", U, "m/s"),
                ("v", V, "m/s"),
            ):
                root.create_dataset(name, data=values.astype("f2")).attrs["units"] = unit

    data = read(write, None)
    xr.testing.assert_allclose(data, FIELD, rtol=2**-11)
    assert (data.u.dtype, data.x.units, data.v.units) == (float, "mm", "m/s")


@pytest.mark.parametrize("write", [write_matlab, write_matlab_73])
def test_pivlab_cells(read, write):
    def cells(*frames):
        result = np.empty((len(frames), 1), object)
        for index, frame in enumerate(frames):
            result[index, 0] = frame
        return result

    empty, kind = np.zeros((0, 0)), np.where(XX == 1, 0, 1)
    saved = {"x": cells(XX, XX), "y": cells(YY, YY), "units": "[m] respectively [m/s]"}
    saved |= {"typevector_original": cells(kind, kind), "typevector_filtered": cells(empty, kind)}
    for name, values in (("u", U), ("v", V)):
        saved[f"{name}_original"] = cells(values, 9 * values)
        saved[f"{name}_filtered"], saved[f"{name}_smoothed"] = (
            cells(empty, values),
            cells(empty, empty),
        )
    with pytest.raises(ValueError, match="2 frames"):
        read(write, saved)
    for frame in (0, 1):  # validated vectors where there are any, and else the raw ones
        data = read(write, saved, frame=frame)
        xr.testing.assert_equal(data, FIELD.where(FIELD.x != 1))
        assert (data.x.units, data.u.units) == ("m", "m/s")


@pytest.mark.parametrize("name", ["mask", "solid", "fluid"])
def test_masks_of_a_lattice(read, name):
    solid = np.hypot(XX - 2, YY - 1) < 0.6
    arrays = {"ux": U * ~solid, "uy": V * ~solid, name: solid if name == "solid" else ~solid}
    xr.testing.assert_equal(read(write_npz, arrays, **STEPS), FIELD.where(~solid))


def test_staggered_arrays(read):
    psi = gridded(FLOW, X, Y).psi.values
    faces = {"u": np.diff(psi, axis=0) / 0.25, "v": -np.diff(psi) / 0.5}
    data = read(write_npz, faces, **STEPS)
    xr.testing.assert_equal(read(write_npz, {k: a.T for k, a in faces.items()}, **STEPS), data)
    grouped = xr.DataTree.from_dict({"run": data.rename(x_face="XG", y_face="YG")})
    xr.testing.assert_equal(read(write_netcdf, grouped), data)
    for known in ({"x": data.x.values, "y": data.y.values}, {"xf": X, "yf": Y}):
        xr.testing.assert_equal(read(write_npz, faces | known), data)
    solid = np.arange(88).reshape(8, 11) == 14
    masked = read(write_npz, faces | {"solid": solid}, **STEPS)
    assert np.argwhere(masked.u.isnull().values).tolist() == [[1, 3], [1, 4]]

    packed = {"u": faces["u"][:, 1:], "v": faces["v"][1:], "x": data.x.values, "y": data.y.values}
    with pytest.warns(fs.DataWarning, match="faces='upper'"):
        fs.Flow.from_velocity(read(write_npz, packed))
    upper = data.isel(x_face=slice(1, None), y_face=slice(1, None))
    xr.testing.assert_equal(read(write_npz, packed, faces="upper"), upper)
    assert float(fs.Flow.from_velocity(data).sample(2, 1).u) == pytest.approx(
        float(FLOW.sample(2, 1).u), abs=1e-4
    )


@pytest.mark.parametrize("kind", ["image", "cells", "mesh", "legacy", "legacy binary mesh"])
def test_vtk(read, kind):
    vtk = pytest.importorskip("vtk")
    from vtkmodules.util.numpy_support import numpy_to_vtk

    mesh, vectors = (
        vtk.vtkImageData(),
        numpy_to_vtk(np.c_[U.ravel(), V.ravel(), 0 * U.ravel()], deep=True),
    )
    vectors.SetName("Velocity")
    in_cells = kind == "cells"
    mesh.SetDimensions(12 + in_cells, 9 + in_cells, 1 + in_cells)
    mesh.SetSpacing(0.5, 0.25, 1)
    mesh.SetOrigin(-0.25 * in_cells, -0.125 * in_cells, 0)
    (mesh.GetCellData() if in_cells else mesh.GetPointData()).AddArray(vectors)
    writer = vtk.vtkDataSetWriter() if "legacy" in kind else vtk.vtkXMLDataSetWriter()
    if "binary" in kind:
        writer.SetFileTypeToBinary()
    if "mesh" in kind:
        triangles = vtk.vtkDataSetTriangleFilter()
        triangles.SetInputData(mesh)
        triangles.Update()
        mesh = triangles.GetOutput()

    def write(path, share):
        writer.SetFileName(str(path))
        writer.SetInputData(mesh)
        writer.Write()
        path.write_bytes(path.read_bytes()[: round(share * path.stat().st_size)])

    xr.testing.assert_allclose(read(write, 1), FIELD)
    with pytest.raises(ValueError, match="damaged"):
        read(write, 0.7)


def write_bytes(path, content):
    path.write_bytes(content)


@pytest.mark.slow
def test_netcdf_still_works_after_a_reader_has_loaded_h5py(tmp_path):
    write_hdf5(tmp_path / "field.h5", {"x": X, "y": Y, "u": U, "v": V})
    code = """
        import flowstretch as fs
        fs.read_velocity("field.h5").to_netcdf("field.nc")
        print(fs.read_velocity("field.nc").u.shape)
    """
    assert run_python(code, cwd=tmp_path) == "(9, 12)"


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    with pytest.raises(ImportError, match=r"\.\[vtk\]"):
        read(write_bytes, b"# vtk DataFile Version 3.0\n")


@pytest.mark.parametrize(
    ("write", "content", "options", "words"),
    [
        (write_npy, np.array([U, V]), {}, "`spacing`"),
        (write_npy, np.array([U.T, V.T]), STEPS, "axes='xy'"),
        (write_npz, {"x": X, "y": Y[1:], "u": U, "v": V}, {}, "shape"),
        (
            write_npz,
            {"x": X, "y": Y, "u": np.ones((9, 12, 9)), "v": np.ones((9, 12, 9))},
            {},
            "either",
        ),
        (write_npz, {"a": U, "b": V}, STEPS, "`columns`"),
        (write_npz, {"u": U, "v": V, "mask": XX > 1}, STEPS, "valid or invalid"),
        (write_npz, {"u": 1j * U, "v": V}, STEPS, "complex"),
        (write_netcdf, FIELD.drop_vars("x"), {}, "`spacing`"),
        (write_netcdf, FIELD, {"frame": 2}, "from 0 to 0"),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, write, content, options, words):
    with pytest.raises(ValueError, match=words):
        read(write, content, **options)


@pytest.mark.parametrize("write", [write_npz, write_hdf5, write_matlab, write_matlab_73])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_file_that_is_cut_short(read, tmp_path, write, share):
    write(whole := tmp_path / "whole", {"x": X, "y": Y, "u": U, "v": V})
    with pytest.raises(ValueError, match="cannot read"):
        read(write_bytes, whole.read_bytes()[: int(share * whole.stat().st_size)])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(read, tmp_path):
    trap = Trap(tmp_path / "sprung")

    def write_pickled_zarr(path, _):
        write_zarr(path, FIELD, 2)
        description = json.loads((path / "x/.zarray").read_text())
        (path / "x/.zarray").write_text(json.dumps(description | {"compressor": {"id": "pickle"}}))
        (path / "x/0").write_bytes(pickle.dumps(trap))

    objects = np.array([trap])
    for write, content in (
        (write_npy, objects),
        (write_npz, {"u": objects}),
        (write_pickled_zarr, None),
    ):
        with pytest.raises(ValueError, match=r"Python objects|never run"):
            read(write, content)
    assert not trap.path.exists()


def declare_hdf5(path, side):
    with h5py.File(path, "w") as root:
        for name in "uv":
            root.create_dataset(name, (side, side), "f8", chunks=(64, 64))


def declare_netcdf(path, side):
    with netCDF4.Dataset(path, "w") as root:
        root.createDimension("x", side**2)
        for name in "xu":
            root.createVariable(name, "f8", ("x",), zlib=True)


def declare_vtk(path, side):
    path.write_text(
        "# vtk DataFile Version 3.0\na\nASCII\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {side} {side} 1\nORIGIN 0 0 0\nSPACING 1 1 1\n"
    )


@pytest.mark.parametrize("write", [declare_hdf5, declare_netcdf, declare_vtk])
def test_a_small_file_that_declares_a_huge_array(read, write):
    with pytest.raises(ValueError, match="at most 60,000,000"):
        read(write, 40_000, **STEPS)


@pytest.mark.slow
def test_a_matlab_file_that_unpacks_to_too_much(read):
    zeros = np.broadcast_to(0.0, (6_000, 6_000))
    with pytest.raises(ValueError, match="unpacks to over"):
        read(write_matlab, {"u": zeros, "v": zeros}, **STEPS)


def test_compressed_arrays_are_measured_before_they_are_unpacked(read, monkeypatch):
    monkeypatch.setattr("flowstretch.io.limits.MOST_BYTES", 10_000)
    with pytest.raises(ValueError, match="unpacks to over"):
        read(write_npz, {"u": np.ones((99, 99)), "v": np.ones((99, 99))}, **STEPS)
