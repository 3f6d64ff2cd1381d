"""3D maps are read whole, and flows, maps and lines are exported for VTK's own readers."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import flowstretch as fs

VALUES = np.exp(np.random.default_rng(0).normal(size=(5, 6, 7)))
X, Y, Z = 10 + 2.0 * np.arange(7), 3.0 * np.arange(6), -0.5 * np.arange(5)
MAP = xr.DataArray(VALUES, {"z": Z, "y": Y, "x": X}, name="K")
DECK = f"DIMENS\n7 6 5 /\nDX\n210*2 /\nDY\n210*3 /\nPERMX\n{' '.join(map(str, VALUES.flat))} /\n"


@pytest.mark.parametrize("order", ["zyx", "xyz", "yzx"])
def test_netcdf_in_any_order(order, tmp_path):
    MAP.transpose(*order).to_netcdf(path := tmp_path / "k.nc")
    xr.testing.assert_equal(fs.read(path), MAP.sortby("z"))
    xr.testing.assert_equal(fs.read_conductivity(path, crop=(11, 17, 0, 4)), MAP[::-1, :2, 1:4])


def test_elevations_place_the_layers(tmp_path):
    MAP.rename(z="elevation").to_netcdf(path := tmp_path / "k.nc")
    xr.testing.assert_equal(fs.read_conductivity(path), MAP.sortby("z"))


@pytest.mark.parametrize("shape", [(30, 20, 10), (20, 10, 30)])
def test_a_list_with_its_sizes_in_another_order_is_noticed(shape, tmp_path):
    values = fs.random_conductivity((12, 12, 12), log_variance=1, seed=1)[:10, :20, :30]
    np.savetxt(path := tmp_path / "k.txt", values.values.ravel())
    np.testing.assert_allclose(fs.read_conductivity(path, shape=(10, 20, 30)), values)
    with pytest.warns(fs.DataWarning, match=r"swapped, as \(10, 20, 30\)"):
        fs.read_conductivity(path, shape=shape)


def test_a_table_of_points_and_edges_in_hdf5(tmp_path):
    table = MAP.to_dataframe().reset_index().sample(frac=1, random_state=1)
    pd.DataFrame(table[["x", "y", "z", "K"]]).to_csv(tmp_path / "k.csv", index=False)
    xr.testing.assert_allclose(fs.read(tmp_path / "k.csv"), MAP.sortby("z"))
    with h5py.File(tmp_path / "k.h5", "w") as root:
        root.update({"x": X, "y": Y, "z": 0.25 - 0.5 * np.arange(6), "K": VALUES})
    xr.testing.assert_equal(fs.read(tmp_path / "k.h5"), MAP.sortby("z"))


def test_bare_arrays_take_their_spacing(tmp_path):
    np.save(path := tmp_path / "k.npy", VALUES)
    np.testing.assert_array_equal(fs.read_conductivity(path), VALUES)
    assert fs.read_conductivity(path, spacing=(2, 3, 0.5)).z.values[-1] == 2.25
    assert fs.read_conductivity(path, spacing=2).z.values[-1] == 9
    with pytest.raises(ValueError, match=r"\(dx, dy, dz\)"):
        fs.read_conductivity(path, spacing=(2, 3))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("DZ\n210*0.5 /", None),
        ("DZ\n210*0.5 /\nCOPY\nPERMX PERMZ /\n/", None),
        ("DZ\n42*1 168*0.5 /", "not of one stated thickness"),
        ("DZ\n210*0.5 /\nMULTZ\n210*0.1 /", "MULTZ changes the flow"),
        ("DZ\n210*0.5 /\nCOPY\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 0.1 /\n/", "changes PERMZ"),
    ],
)
def test_a_deck(more, words, tmp_path):
    (path := tmp_path / "k.grdecl").write_text(DECK + more)
    np.testing.assert_array_equal(fs.read(path, layer=2), VALUES[2])
    if words:
        with pytest.raises(ValueError, match=words):
            fs.read(path)
    else:
        np.testing.assert_array_equal(found := fs.read(path), VALUES)
        assert [found[dim].values[0] for dim in "xyz"] == [1, 1.5, 0.25]


@pytest.mark.parametrize("dim", ["time", "realization"])
def test_a_stack_of_maps_is_not_taken_for_layers(dim, tmp_path):
    MAP.rename(z=dim).to_netcdf(path := tmp_path / "k.nc")
    with pytest.raises(ValueError, match="choose one with `layer`"):
        fs.read_conductivity(path)


def opened(path):
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    reader = vtk.vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    mesh = reader.GetOutput()
    data, points = mesh.GetPointData(), map(mesh.GetPoint, range(mesh.GetNumberOfPoints()))
    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return mesh, np.array([*points]), {each.GetName(): vtk_to_numpy(each) for each in arrays}


def test_flows_are_exported_with_their_vectors(tmp_path):
    path = fs.export_vtk(
        fs.abc_flow(1, 2, 3), tmp_path / "abc", bounds=(0, 1, -2, 0, 1, 4), spacing=0.4
    )
    mesh, points, arrays = opened(path)
    x, y, z = points.T
    assert mesh.GetPointData().GetVectors().GetName() == "velocity"
    assert mesh.GetBounds() == pytest.approx((0, 1, -2, 0, 1, 4))
    exact = np.sin(z) + 3 * np.cos(y), 2 * np.sin(x) + np.cos(z), 3 * np.sin(y) + 2 * np.cos(x)
    np.testing.assert_allclose(arrays["velocity"].T, exact, atol=1e-12)
    path = fs.export_vtk(fs.shear_flow(2), tmp_path / "shear.vti", bounds=(0, 1, 2, 5), spacing=0.5)
    _, points, arrays = opened(path)
    np.testing.assert_allclose(arrays["velocity"], np.outer(points[:, 1], [2, 0, 0]))


def test_a_map_is_exported_and_read_back_and_its_name_stays_text(tmp_path):
    xr.testing.assert_allclose(fs.read(fs.export_vtk(MAP, tmp_path / "k")), MAP.sortby("z"))
    assert 'a<b>&"K"' in opened(fs.export_vtk(MAP[0].rename('a<b>&"K"'), tmp_path / "k"))[2]


def test_lines_are_exported_as_far_as_they_go(tmp_path):
    flow = fs.darcy_flow(np.ones((8, 8, 8)))
    lines = fs.trace(flow, [(1, 2, 3), (6.5, 4, 5)], times=[2, 0, 1])
    mesh, points, arrays = opened(fs.export_vtk(lines, tmp_path / "lines"))
    assert [mesh.GetCell(index).GetNumberOfPoints() for index in range(2)] == [3, 2]
    np.testing.assert_allclose(points[:, 0], [1, 2, 3, 6.5, 7.5])
    assert arrays["time"].tolist() == [0, 1, 2, 0, 1]
    np.testing.assert_allclose(arrays["F"], np.tile(np.eye(3).ravel(), (5, 1)), atol=1e-9)
    with pytest.raises(ValueError, match=r"suffix \.vtp"):
        fs.export_vtk(lines, tmp_path / "lines.vti")
