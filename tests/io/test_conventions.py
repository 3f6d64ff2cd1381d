"""What a format means without saying it in each file: its fills, its ends, its rows and units."""

import gzip

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import flowstretch as fs

MAP = np.random.default_rng(0).uniform(1, 60, (3, 4)).round(2)


def text_of(*arrays):
    return "".join(" ".join(f"{each:.2f}" for each in row) + "\n" for a in arrays for row in a)


@pytest.mark.parametrize("variable", [None, "K"])
def test_a_tecplot_map_in_cells(variable, tmp_path):
    x, y = np.meshgrid(2 * np.arange(5.0), np.arange(4.0))
    zone = "ZONE I=5, J=4, DATAPACKING=BLOCK, VARLOCATION=([3]=CELLCENTERED)\n"
    names, more = ('"K" "Head"', [9 - x]) if variable else ('"K"', [])
    (path := tmp_path / "k.dat").write_text(
        f'VARIABLES="X" "Y" {names}\n{zone}{text_of(x, y, MAP, *more)}'
    )
    found = fs.read_conductivity(path, variable=variable)
    np.testing.assert_array_equal(found, MAP)
    np.testing.assert_array_equal(found.x, [1, 3, 5, 7])


@pytest.mark.parametrize(
    "beside", ["", "POINT_DATA 20\nSCALARS head float\nLOOKUP_TABLE default\n"]
)
@pytest.mark.parametrize("variable", [None, "perm"])
def test_a_vtk_map_in_cells(variable, beside, tmp_path):
    grid = "DATASET STRUCTURED_POINTS\nDIMENSIONS 5 4 1\nORIGIN 0 0 0\nSPACING 2 1 1\n"
    cells = f"CELL_DATA 12\nSCALARS perm double\nLOOKUP_TABLE default\n{text_of(MAP)}"
    points = beside and beside + text_of(np.ones((4, 5)).cumsum(axis=1))
    (path := tmp_path / "k.vtk").write_text(
        f"# vtk DataFile Version 3.0\nk\nASCII\n{grid}{cells}{points}"
    )
    found = fs.read(path, variable=variable)
    np.testing.assert_array_equal(found, MAP)
    np.testing.assert_array_equal(found.x, [1, 3, 5, 7])


@pytest.mark.parametrize("names", ["K", "uv"])
@pytest.mark.parametrize("layout", ["axes", "transposed", "mesh", "netcdf"])
def test_values_in_cells_between_given_edges(layout, names, tmp_path):
    x, y = np.array([0, 2, 4, 6, 8.0]), np.array([5, 4, 3, 2.0])
    arrays = dict.fromkeys(names, MAP.T if layout == "transposed" else MAP)
    if layout == "netcdf":
        variables = {name: (("row", "cell"), each) for name, each in arrays.items()}
        xr.Dataset(variables, {"x": x, "y": y}).to_netcdf(path := tmp_path / "field.nc")
    else:
        x, y = np.meshgrid(x, y) if layout == "mesh" else (x, y)
        np.savez(path := tmp_path / "field.npz", x=x, y=y, **arrays)
    found = fs.read(path) if names == "K" else fs.read(path).u
    np.testing.assert_array_equal(found, MAP[::-1])
    assert (found.x.values.tolist(), found.y.values.tolist()) == ([1, 3, 5, 7], [2.5, 3.5, 4.5])


@pytest.mark.parametrize(("kind", "format"), [("i2", "NETCDF3_CLASSIC"), ("u2", "NETCDF4")])
def test_netcdf_has_a_fill_where_none_is_named(kind, format, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "k.nc", "w", format=format) as root:
        for name, size in (("y", 3), ("x", 4)):
            root.createDimension(name, size)
            root.createVariable(name, "f8", (name,))[:] = np.arange(size)
        packed = root.createVariable("K", kind, ("y", "x"))
        packed.scale_factor, packed.add_offset = 0.01, 0.5
        packed[1:] = MAP[1:]
    found = fs.read_conductivity(path).values
    assert np.isnan(found[0]).all()
    np.testing.assert_allclose(found[1:], MAP[1:], atol=0.006)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("rows", [3, 600_000])
def test_a_classic_netcdf_file_that_lacks_its_last_value_is_refused(rows, format, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "k.nc", "w", format=format) as root:
        root.createDimension("y", None)
        root.createDimension("x", 4)
        root.createVariable("K", "f8", ("y", "x"))[:] = np.resize(MAP, (rows, 4))
    assert fs.read_conductivity(path, spacing=1).shape == (rows, 4)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(ValueError, match="cut short"):
        fs.read_conductivity(path, spacing=1)


@pytest.mark.parametrize(
    ("tail", "expected"),
    [
        ("END\nPERMX\n6*50 /\nMULTIPLY\n", [100, 200, 300]),
        ("PORO\n0.2 0 4*0.2 /\n", [100, np.nan, 300]),
        ("PORO\n0.2 0 4*0.2 /\nACTNUM\n0 5*1 /\n", [np.nan, np.nan, 300]),
        ("EQUALS\nPORO 0.25 /\n/\n", [100, 200, 300]),
        ("a remark\nactnum\n0 5*1 /\n", [np.nan, 200, 300]),
    ],
)
def test_a_deck_ends_at_end_and_has_no_flow_without_pores(tail, expected, tmp_path):
    (path := tmp_path / "k.data").write_text(
        f"DIMENS\n3 2 1 /\nPERMX\n100 200 300 400 500 600 /\n{tail}"
    )
    np.testing.assert_array_equal(fs.read_conductivity(path)[0], expected)


@pytest.mark.parametrize(("edit", "value"), [("EQUALS", "0.0"), ("ADD", -0.2)])
def test_a_deck_that_closes_pores_in_a_box_is_refused(edit, value, tmp_path):
    text = (
        f"DIMENS\n3 2 1 /\nPERMX\n6*10 /\nPORO\n6*0.2 /\n{edit}\n'PORO' {value} 1 1 1 2 1 1 /\n/\n"
    )
    (path := tmp_path / "k.data").write_text(text)
    with pytest.raises(ValueError, match=f"{edit} keyword changes PORO"):
        fs.read_conductivity(path)


@pytest.mark.parametrize(
    ("record", "factor"),
    [("1.0D-3 (FREE) -1 hk", 1e-3), ("iprn 3 factor 2.5", 2.5), ("IPRN 3", 1), ("0 (FREE) 1", 1)],
)
def test_a_modflow_array_starts_in_the_north_and_has_a_factor(record, factor, tmp_path):
    (path := tmp_path / "k.txt").write_text(f"INTERNAL {record}\n{text_of(MAP)}")
    np.testing.assert_allclose(fs.read_conductivity(path), factor * MAP[::-1])


@pytest.mark.parametrize(
    ("length", "speed", "factor", "symbol"),
    [
        ("feet", "ft/d", 1, "ft"),
        ("Inches", "feet per day", 12, "in"),
        ("microns", "millimetres/second", 1000, "um"),
        ("yards", "foot s-1", 1 / 3, "yd"),
        ("pixels", "px/frame", 1, "px"),
    ],
)
def test_units_that_are_spelled_out(length, speed, factor, symbol):
    ones, places = np.ones((12, 12)), np.arange(12.0)
    data = xr.Dataset(
        {name: (("y", "x"), each * ones, {"units": speed}) for name, each in (("u", 1), ("v", 0))},
        {name: (name, places, {"units": length}) for name in "xy"},
    )
    flow = fs.Flow.from_velocity(data)
    assert flow.attrs["length_units"] == symbol
    assert flow.sample(5, 5).u == pytest.approx(factor)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(("name", "pack"), [("k.csv", gzip.compress), ("k.csv.gz", bytes)])
def test_text_is_told_by_its_content(name, pack, encoding, tmp_path):
    rows = "".join(f"{i},{j},{MAP[j, i]}\n" for j, i in np.ndindex(MAP.shape))
    (path := tmp_path / name).write_bytes(pack(f"x [µm],y [µm],K\n{rows}".encode(encoding)))
    found = fs.read(path)
    np.testing.assert_array_equal(found, MAP)
    assert found.x.attrs["units"] == "µm"


def test_a_typeset_minus_in_a_workbook(tmp_path):
    rows = [(i, j, f"\u2212{MAP[j, i]}") for j, i in np.ndindex(MAP.shape)]
    pd.DataFrame(rows, columns=["x", "y", "K"]).to_excel(path := tmp_path / "k.xlsx", index=False)
    np.testing.assert_allclose(fs.read(path, log="ln"), np.exp(-MAP))
