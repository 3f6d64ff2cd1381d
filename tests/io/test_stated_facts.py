"""What a map's file states beside its numbers is obeyed, or else warned of."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import flowstretch as fs

K = np.random.default_rng(0).lognormal(3, 0.3, (6, 9))
X, Y = np.meshgrid(5 * np.arange(9.0), 2 * np.arange(6.0))
ROWS = "\n".join(" ".join(map(str, row)) for row in K)


def table(path, *names, values=K, **options):
    columns = dict(zip(names, (X.ravel(), Y.ravel(), values.ravel()), strict=True))
    pd.DataFrame(columns).to_csv(path, **{"index": False} | options)
    return path


def assert_is_the_map(field, values=K):
    np.testing.assert_allclose(field, values)
    assert (float(field.x[1] - field.x[0]), float(field.y[1] - field.y[0])) == (5, 2)


@pytest.mark.parametrize("names", ["x z K", "X Y Z", "x y K"])
@pytest.mark.parametrize("index", [False, True])
def test_tables_of_points(names, index, tmp_path):
    path = table(tmp_path / "k.csv", *names.split(), index=index and "Z" not in names)
    assert_is_the_map(fs.read(path))


def test_positions_of_other_names(tmp_path):
    with pytest.warns(fs.DataWarning, match="'UTM_E' is taken as x"):
        assert_is_the_map(fs.read_conductivity(table(tmp_path / "k.csv", "UTM_E", "UTM_N", "K")))
    with pytest.warns(fs.DataWarning, match="'row' is taken as y"):
        assert fs.read_conductivity(table(tmp_path / "k.csv", "row", "col", "K")).shape == (9, 6)


def test_other_lines_above_a_matrix(tmp_path):
    (path := tmp_path / "k.txt").write_text(f"multiplier = 0.1\n{ROWS}")
    with pytest.warns(fs.DataWarning, match="'multiplier = 0.1' above"):
        fs.read_conductivity(path)
    path.write_text(f"north: 12\nsouth: 0\neast: 45\nwest: 0\nrows: 6\ncols: 9\n{ROWS}")
    with pytest.raises(ValueError, match="GRASS"):
        fs.read_conductivity(path)


@pytest.mark.parametrize(("layers", "of_mask"), [((2,), ()), ((), (1,))])
def test_a_mask_of_one_layer(layers, of_mask, tmp_path):
    arrays = {"hk": K * np.ones((*layers, 1, 1)), "ibound": (K > 18).reshape(*of_mask, 6, 9)}
    np.savez(path := tmp_path / "model.npz", **arrays, delr=np.full(9, 5.0), delc=2.0)
    field = fs.read_conductivity(path, layer=1 if layers else None)
    assert_is_the_map(field, np.where(K > 18, K, np.nan))


def test_logarithms_that_are_all_positive(tmp_path):
    path = table(tmp_path / "k.csv", "x", "y", "log10Ks", values=np.log10(K))
    assert_is_the_map(fs.read_conductivity(path))
    np.save(path := tmp_path / "lnK.npy", np.log(K))
    with pytest.warns(fs.DataWarning, match="file is named as a logarithm"):
        fs.read_conductivity(path)


def test_cells_in_an_arrays_attributes_or_in_a_title(tmp_path):
    with h5py.File(path := tmp_path / "k.h5", "w") as root:
        root.create_dataset("K", data=K).attrs.update(dx=5.0, dy=2.0)
    assert_is_the_map(fs.read_conductivity(path))
    values = "\n".join(map(str, K.ravel()))
    (path := tmp_path / "k.gslib").write_text(f"9 6 1 5.0 2.0 1.0 0 0 0\n1\nK\n{values}")
    assert_is_the_map(fs.read_conductivity(path))


@pytest.mark.parametrize("attrs", [{"scale_factor": 1e-3}, {"length_unit": "mm"}])
def test_attributes_of_the_whole_file(attrs, tmp_path):
    with h5py.File(plain := tmp_path / "k.h5", "w") as root:
        root["K"] = K
        root.attrs.update(attrs)
    coords = {"x": X[0], "y": Y[:, 0]}
    xr.Dataset({"K": (("y", "x"), K)}, coords, attrs).to_netcdf(netcdf := tmp_path / "k.nc")
    for path in (plain, netcdf):
        with pytest.warns(fs.DataWarning, match="file's attribute"):
            fs.read_conductivity(path)


@pytest.mark.parametrize("cell", ["cellsize 0.00083", "dx 0.0016\ndy 0.00083"])
def test_a_raster_in_degrees(cell, tmp_path):
    header = f"ncols 9\nnrows 6\nxllcorner 10\nyllcorner 60\n{cell}"
    (path := tmp_path / "k.asc").write_text(f"{header}\n{ROWS}")
    with pytest.warns(fs.DataWarning, match="degrees"):
        fs.read_conductivity(path)


def test_facies_in_an_eclipse_deck(tmp_path):
    (path := tmp_path / "a.grdecl").write_text("SPECGRID\n3 2 1 /\nFACIES\n4*1 2*2 /\n")
    field = fs.read_conductivity(path, variable="FACIES", facies={1: 5, 2: 7})
    assert field.values.tolist() == [[5, 5, 5], [5, 7, 7]]
