"""Files that say more about their values, look like something else, or bend their format.

Those in tests/cases are made from one analytic velocity field and one analytic map.
"""

import json
import re
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from support import ROOT, run_command

import flowstretch as fs

CASES = ROOT / "tests/cases"
X, Y = 0.25 * np.arange(1, 25), 0.25 * np.arange(1, 17)
XX, YY = np.meshgrid(X, Y)
FIELD = xr.Dataset(
    {
        "u": (("y", "x"), 1 + 0.3 * np.sin(XX) * np.cos(YY)),
        "v": (("y", "x"), -0.3 * np.cos(XX) * np.sin(YY)),
    },
    {"x": X, "y": Y},
)
GEOMETRIC_MEAN, LOG_VARIANCE = 0.927963, 0.2345


@pytest.mark.parametrize(
    ("name", "valid", "units", "tolerance"),
    [
        ("valid_range.nc", 375, None, 1e-6),
        ("blanked.vts", 375, None, 1e-6),
        ("lost_vectors.dat", 375, ("mm", "m/s"), 1e-6),
        ("packed.zarr", 384, ("mm", "m/s"), 1e-4),
        ("unit_null.txt", 384, None, 1e-6),
        ("zero_padded.mat", 384, None, 1e-6),
        ("block_packing.dat", 384, None, 1e-6),
        ("labelled_components.nc", 384, None, 1e-6),
        ("points_only.vtk", 384, None, 1e-5),
        ("piv_with_derived.mat", 384, None, 1e-6),
        ("block_seam.csv", 384, None, 4e-3),
        ("numbered_names.txt", 384, None, 1e-6),
    ],
)
def test_velocity_files(name, valid, units, tolerance):
    data = fs.read_velocity(CASES / name)
    assert int(data.u.count()) == valid
    xr.testing.assert_allclose(data, FIELD.where(data.u.notnull()), atol=tolerance)
    assert (data.x.attrs.get("units"), data.u.attrs.get("units")) == (units or (None, None))


@pytest.mark.parametrize("columns", [None, "x,y,u,v", {"x": 0, "y": 1, "u": 2, "v": 3}])
@pytest.mark.parametrize("spoiled", [False, True])
def test_no_option_drops_a_unit(columns, spoiled, tmp_path):
    text = (CASES / "comma_in_name.csv").read_text()
    (path := tmp_path / "field.csv").write_text(text.replace("d(c,x)", "c,x") if spoiled else text)
    if spoiled and columns is None:
        with pytest.raises(ValueError, match="does not match"):
            fs.read_velocity(path)
        return
    data = fs.read_velocity(path, columns=columns, spacing=0.25)
    assert (data.x.units, data.u.units) == ("mm", "m/s")
    np.testing.assert_allclose(1000 * data.u, FIELD.u, rtol=1e-6)


def test_what_was_chosen_or_mended_is_noted():
    assert "u = 'u_filtered'" in fs.read_velocity(CASES / "piv_with_derived.mat").columns
    assert "averaged" in fs.read_velocity(CASES / "block_seam.csv").notes


def test_sections_and_cell_data():
    xr.testing.assert_allclose(
        fs.read_velocity(CASES / "grid_sections.txt"), FIELD.isel(x=slice(16)), atol=1e-5
    )
    data = fs.read_velocity(CASES / "normals_beside_cells.vti")
    np.testing.assert_allclose(data.x, X[:-1] + 0.125)
    np.testing.assert_allclose(data.u.T, FIELD.u.interp(data.coords).T, rtol=1e-6)


def test_the_only_vector_is_a_guess_that_can_be_confirmed():
    with pytest.warns(fs.DataWarning, match="'f_7', its only vector"):
        guessed = fs.read_velocity(CASES / "one_vector.vtk")
    xr.testing.assert_allclose(guessed, FIELD, atol=1e-5)
    told = fs.read_velocity(CASES / "one_vector.vtk", columns={"u": "f_7:0", "v": "f_7:1"})
    xr.testing.assert_equal(told, guessed)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cut_short.nc", "cut short"),
        ("field.xdmf", "XDMF.*VTK"),
        ("foam_U", "OpenFOAM.*foamToVTK"),
        ("many_arrays.h5", "result/shift_a"),
        ("edited.grdecl", "MULTIREG"),
        ("huge_repeat.grdecl", "at most 60,000,000"),
        ("ux.txt", "component u of a velocity"),
    ],
)
def test_refusals_name_the_true_cause(name, words):
    result = run_command("inspect", CASES / name)
    assert result.exit_code == 1
    assert re.search(words, result.output)


def test_u_and_v_in_two_files(tmp_path):
    files = CASES / "ux.txt", CASES / "uy.txt"
    data = fs.read_velocity(files, spacing=0.25)
    np.testing.assert_allclose(data.to_dataarray(), FIELD.to_dataarray(), atol=1e-5)
    with pytest.raises(ValueError, match="named like v, but given as u"):
        fs.read_velocity(files[::-1], spacing=0.25)
    facts = json.loads(run_command("inspect", *files[::-1], "--spacing", 0.25, "--json").stdout)
    assert (facts["taken_for"], facts["source"]) == ("a velocity field", "ux.txt and uy.txt")

    for name in "uv":
        FIELD[name].assign_attrs(units="m/s").rename("a").to_netcdf(tmp_path / f"{name}.nc")
    both = fs.read_velocity([tmp_path / "u.nc", tmp_path / "v.nc"])
    xr.testing.assert_equal(both, FIELD)
    assert both.v.units == "m/s"
    FIELD.v.assign_coords(x=X + 1).rename("a").to_netcdf(tmp_path / "v.nc")
    with pytest.raises(ValueError, match="differ in their x"):
        fs.read_velocity([tmp_path / "u.nc", tmp_path / "v.nc"])


@pytest.mark.parametrize(
    ("name", "options", "factor"),
    [
        ("k_with_axes.csv", {}, 1),
        ("k_points.csv", {}, 1),
        ("raster.asc", {}, 1),
        ("size_in_title.gslib", {}, 1),
        ("k_wrapped.ref", {"shape": (16, 24)}, 1),
        ("copy_to_permy.inc", {"shape": (16, 24)}, 1),
        ("log_conductivity.txt", {"log": "ln"}, 1),
        ("log10_named.nc", {}, 100),
    ],
)
def test_maps(name, options, factor):
    field = fs.read_conductivity(CASES / name, **options)
    assert float(np.exp(np.log(field).mean())) == pytest.approx(factor * GEOMETRIC_MEAN, rel=1e-5)
    assert float(np.log(field).var()) == pytest.approx(LOG_VARIANCE, rel=1e-3)
    # The first value of each file is that of its cell in the south-west, but for the raster's.
    assert (field.shape, float(field[0, 0])) == ((16, 24), pytest.approx(factor * 1.471, rel=1e-3))
    words = [
        word for key, value in options.items() for word in (f"--{key}", str(value).strip("()"))
    ]
    assert "a conductivity map" in run_command("inspect", CASES / name, *words).output


def test_a_table_of_points_may_have_remarks_but_no_row_without_a_position(tmp_path):
    header, *rows = (CASES / "k_points.csv").read_text().splitlines()
    path, rows = tmp_path / "k.csv", [f"{header},remark,", *(f"{row},checked," for row in rows)]
    path.write_text("\n".join(rows))
    xr.testing.assert_equal(*map(fs.read_conductivity, (path, CASES / "k_points.csv")))
    path.write_text("\n".join([*rows, ",1,2,checked,"]))
    with pytest.raises(ValueError, match="row 385 of its data has no position"):
        fs.read_conductivity(path)


@pytest.mark.parametrize("name", ["map_v2", "K_v", "perm_u", "aquifer-v1.0"])
def test_a_map_is_not_taken_for_a_component_by_a_stray_letter(name, tmp_path):
    shutil.copy(CASES / "ux.txt", path := tmp_path / f"{name}.txt")
    assert run_command("inspect", path).exit_code == 0


@pytest.mark.parametrize("corner", ["", "y\\x", "0"])
def test_the_corner_of_a_matrix_with_axes_may_hold_anything(corner, tmp_path):
    text = (CASES / "k_with_axes.csv").read_text()
    (path := tmp_path / "k.csv").write_text(corner + text[text.index(",") :])
    xr.testing.assert_equal(*map(fs.read_conductivity, (path, CASES / "k_with_axes.csv")))


def test_a_shape_may_repeat_what_the_coordinates_say():
    assert fs.read_conductivity(CASES / "k_points.csv", shape=(16, 24)).shape == (16, 24)
    with pytest.raises(ValueError, match="leave `shape` out"):
        fs.read_conductivity(CASES / "k_points.csv", shape=(12, 32))


def test_positions_and_units_of_maps():
    raster = fs.read_conductivity(CASES / "raster.asc")
    assert (float(raster.x[0]), float(raster.y[0]), float(raster.y[1])) == (102.5, 202.5, 207.5)
    np.testing.assert_array_equal(fs.read_conductivity(CASES / "k_with_axes.csv").y, Y)
    assert fs.read_conductivity(CASES / "log10_named.nc").units == "mD"
    assert fs.read_conductivity(CASES / "k_points.csv", crop=(1, 2, 0, 1)).shape == (4, 5)


@pytest.mark.filterwarnings("default::flowstretch.DataWarning")
def test_unnamed_logarithms_are_recognized_and_not_guessed_at():
    with pytest.warns(fs.DataWarning, match="look like logarithms"):
        field = fs.read_conductivity(CASES / "log_conductivity.txt")
    with pytest.raises(ValueError, match="logarithms"):
        fs.darcy_flow(field)
    output = run_command("inspect", CASES / "log_conductivity.txt").output
    assert "--log" in output and "variance" not in output


@pytest.mark.parametrize(
    ("name", "base"),
    [("lnK", np.e), ("log10K", 10), ("ln_conductivity", np.e), ("K [log10(m/s)]", 10)]
    + [(name, None) for name in ("K", "geologic_k", "well_logs_k", "alnk")],
)
def test_names_of_logarithms(name, base, tmp_path):
    np.savez(tmp_path / "map.npz", **{name.replace("/", " per "): FIELD.u.values})
    expected = FIELD.u if base is None else base**FIELD.u
    np.testing.assert_allclose(fs.read_conductivity(tmp_path / "map.npz"), expected)


def test_each_facies_gets_its_conductivity():
    with pytest.warns(fs.DataWarning, match="facies codes"):
        codes = fs.read_conductivity(CASES / "facies.gslib")
    field = fs.read_conductivity(CASES / "facies.gslib", facies={0: 1e-6, 1: 1e-4})
    np.testing.assert_array_equal(field, np.where(codes, 1e-4, 1e-6))
    with pytest.raises(ValueError, match=r"no K for the code\(s\) 0"):
        fs.read_conductivity(CASES / "facies.gslib", facies={1: 1e-4})
    words = "inspect", CASES / "facies.gslib", "--json", "--facies"
    facts = json.loads(run_command(*words, "0=1,1=100").stdout)
    assert facts["geometric_mean"] == pytest.approx(100 ** (108 / 384))
    assert run_command(*words, "sand").exit_code == 2


@pytest.mark.filterwarnings("ignore:.*is taken as a fill")
@pytest.mark.parametrize(
    ("value", "is_fill"), [(1e30, True), (9999, True), (-999, True), (1e4, False), (0.5, False)]
)
def test_a_fill_among_small_conductivities(value, is_fill, tmp_path):
    values = 1e-5 * FIELD.u.values
    values[3, 4] = value
    np.save(tmp_path / "k.npy", values)
    assert int(fs.read_conductivity(tmp_path / "k.npy").count()) == 384 - is_fill


DECK = "DIMENS\n3 2 1 /\nPERMX\n1.5 2 3 3*4 /\n"


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("ACTNUM\n5*1 0 /\nPORO\n6*0.2 / a remark\nNOECHO", [1.5, 2, 3, 4, 4, np.nan]),
        ("EQUALS\n'PORO' 0.2 /\n/\nCOPY\nPERMX PERMZ /\n/", [1.5, 2, 3, 4, 4, 4]),
        ("EQUALS\n'ACTNUM' 0 1 1 1 1 1 1 /\n/", "EQUALS keyword changes ACTNUM"),
        ("COPY\nPORO PERMX /\n/", "COPY keyword changes PERMX"),
        ("BOX\n1 1 1 1 1 1 /\nPERMX\n7 /\nENDBOX", "BOX keyword changes PERMX"),
        ("INCLUDE\n'more.inc' /", "INCLUDE"),
        ("PERMMULT\n6*2 /", "PERMMULT"),
        ("NTG\n1 0.5 0 3*0.25 /", [1.5, 1, 0, 1, 1, 1]),
        ("NTG\n6*1 /\nMULTIPLY\nNTG 0.5 1 1 /\n/", "MULTIPLY keyword changes NTG"),
        ('NTG\n6*1 /\nEQUALS\n"NTG", 0.5 /\n/', "EQUALS keyword changes NTG"),
        ("EQUALS\n'MULTPV' 0 2 2 2 2 1 1 /\n/", "EQUALS keyword changes MULTPV"),
        ("EDIT\nEQUALS\n'PORV' 0 2 2 2 2 1 1 /\n/", "EQUALS keyword changes PORV"),
        ("MULTPV\n0 5*1 /\nEDIT\nMULTPV\n6*2 /", "second MULTPV"),
        ("COPY\nPERMX PERMY /\n/\nMULTIPLY\nPERMY 0.1 /\n/", "MULTIPLY keyword changes PERMY"),
        ("DIMENS\n3 1 2 /\nNTG\n6*0.1 /", "NTG keyword changes PERMX but not PERMZ"),
        (
            "DIMENS\n3 1 2 /\nMULTIPLY\nPERMZ 0.1 /\n/\nCOPY\nPERMX PERMZ 1 1 /\n/",
            "MULTIPLY keyword changes PERMZ",
        ),
        ("DIMENS\n3 2 1 /\nDZ\n1 10 4*1 /", "DZ varies from 1 to 10"),
        ("MULTX\n6*1 /\nMULTZ\n6*0 /\nMULTPV\n3 0 4*3 /", [1.5, np.nan, 3, 4, 4, 4]),
        ("FAULTS\n'F' 1 1 1 2 1 1 X /\n/", [1.5, 2, 3, 4, 4, 4]),
        ("MULTX\n1 0.01 4*1 /", "its MULTX changes the flow"),
        ("EQUALS\nMULTY 0 1 2 1 1 1 1 /\n/", "its MULTY changes the flow"),
        ("DIMENS\n3 1 2 /\nMULTZ\n6*0 /", "its MULTZ changes the flow"),
        ("MULTFLT\n'F' 0.1 /\n/", "its MULTFLT changes the flow"),
    ],
)
def test_eclipse_keywords_are_obeyed_or_refused(more, expected, tmp_path):
    (path := tmp_path / "deck").write_text(DECK + more)
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            fs.read_conductivity(path)
    else:
        np.testing.assert_array_equal(fs.read_conductivity(path).values.ravel(), expected)


def test_the_net_share_applies_to_the_conductivity_and_not_to_its_code(tmp_path):
    deck = "DIMENS\n4 3 1 /\nPERMX\n5*2 {0} 6*3 /\nNTG\n5*0.5 {0} 6*0.25 /"
    (path := tmp_path / "deck").write_text(deck.format(-999))
    for reading, (first, last) in (
        ({"log": "log10"}, (50, 250)),
        ({"facies": {2: 8, 3: 4}}, (4, 1)),
    ):
        with pytest.warns(fs.DataWarning, match="-999 is taken as a fill"):
            values = fs.read_conductivity(path, **reading).values.ravel()
        np.testing.assert_allclose(values, [*[first] * 5, np.nan, *[last] * 6])


def test_eclipse_cells(tmp_path):
    (path := tmp_path / "deck").write_text(DECK + "DX\n6*10 /\nDY\n6*4 /")
    field = fs.read_conductivity(path)
    assert (field.x.values.tolist(), field.y.values.tolist()) == ([5, 15, 25], [2, 6])


def test_a_kind_in_upper_case_is_pointed_to_the_right_one(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'spectral'"):
        fs.run_study(CASES / "upper_case.toml", tmp_path)


def test_attributes_are_obeyed_or_named(tmp_path):
    with h5py.File(path := tmp_path / "field.h5", "w") as root:
        root.update({"x": X, "y": Y, "u": FIELD.u.values, "v": FIELD.v.values})
        root["u"].attrs.update({"ScaleFactor": 2.0, "exposure": 3, "intercept": 0.1})
    with pytest.warns(fs.DataWarning, match="'intercept' of 'u' is not applied"):
        data = fs.read_velocity(path)
    np.testing.assert_array_equal(data.u, 2 * FIELD.u)
    assert "'exposure' of 'u' is not applied" in data.notes


def test_a_flag_goes_by_its_stated_meanings(tmp_path):
    meanings = {"flag_values": [0, 1, 4], "flag_meanings": "no_check good_data bad_data"}
    saved = FIELD.assign(qc=(("y", "x"), np.where(XX > 5, 4, 1), meanings))
    saved["u"] = saved.u.assign_attrs(ancillary_variables="qc")
    saved.to_netcdf(tmp_path / "field.nc")
    xr.testing.assert_equal(fs.read_velocity(tmp_path / "field.nc"), FIELD.where(FIELD.x <= 5))


def stating(data, **attrs):
    return data.assign({name: data[name].assign_attrs(attrs) for name in "uv"})


LOST = (FIELD.x == 2) & (FIELD.y == 1)
IN_MEMORY = {
    "a fill": FIELD.where(~LOST, -999),
    "a huge number": FIELD.where(~LOST, 1e30),
    "a flag": FIELD.where(~LOST, 7).assign(valid=~LOST),
    "a flag as a coordinate": FIELD.where(~LOST, 7).assign_coords(solid=LOST),
    "a stated fill": stating(FIELD.where(~LOST, 7), _FillValue=7),
    "a scale": stating(10 * FIELD.where(~LOST), scale_factor=0.1),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_data_in_memory_is_treated_as_a_file_is(kind):
    flow = fs.Flow.from_velocity(IN_MEMORY[kind], smoothing=0)
    assert flow.attrs["bridged_points"] == 1
    xr.testing.assert_allclose(flow.sample(FIELD.x, FIELD.y).u.T.drop_attrs(), FIELD.u, atol=1e-3)


@pytest.mark.parametrize(
    ("scale", "bound"),
    [
        (1e-4, {"valid_max": np.int16(20_000)}),
        (-1e-4, {"valid_min": np.int16(-20_000)}),
        (-1e-4, {"valid_range": np.array([-20_000, 32_000], "i2")}),
    ],
)
def test_a_valid_range_still_holds_after_xarray_has_unpacked_the_values(scale, bound, tmp_path):
    saved = stating(FIELD.where(~LOST, 3), **bound)
    packing = {"dtype": "i2", "scale_factor": scale, "_FillValue": -32768}
    saved.to_netcdf(tmp_path / "field.nc", encoding=dict.fromkeys("uv", packing))
    flow = fs.Flow.from_velocity(xr.load_dataset(tmp_path / "field.nc"))
    assert flow.attrs["bridged_points"] == 1


def test_quantities_of_pint():
    pytest.importorskip("pint_xarray")
    data = FIELD.pint.quantify({"u": "m/s", "v": "m/s", "x": "mm", "y": "mm"})
    flow = fs.Flow.from_velocity(data)
    assert (flow.attrs["length_units"], flow.attrs["time_units"]) == ("mm", "s")
    assert float(flow.sample(2, 1).u) == pytest.approx(
        1000 * float(FIELD.u.sel(x=2, y=1)), rel=1e-4
    )


@pytest.mark.filterwarnings("default::flowstretch.FlowstretchWarning")
def test_validate_says_what_a_file_is_taken_for(tmp_path):
    shutil.copy(CASES / "ux.txt", tmp_path / "k.txt")
    output = run_command("validate", tmp_path / "k.txt", "--mean", "1,1", "--out", tmp_path).output
    assert "Read k.txt (matrix) as a conductivity map" in output
