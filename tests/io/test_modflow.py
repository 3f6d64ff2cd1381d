import json
import struct

import numpy as np
import pandas as pd
import pytest
from modflow_models import Model
from support import fates_of_lines, run_command, shared

import flowstretch as fs

pytest.importorskip("flopy")
SAVERS = {
    "6": Model.save_6,
    "compact": Model.save_2005,
    "full": lambda *both: Model.save_2005(*both, compact=False),
    "double": lambda *both: Model.save_2005(*both, real="d"),
    "markers": lambda *both: Model.save_2005(*both, markers=True),
}


def model(shape=(1, 14, 24), heights=5.0, uneven=True, inactive=None, **more):
    """K rises to the north-east and with depth, and the cells grow along each axis."""
    layer, row, column = np.indices(shape)
    conductivity = np.exp(0.5 * np.sin(column / 3) * np.cos(row / 4 + layer / 3) - row / 10)
    if inactive is not None:
        conductivity[inactive] = 0
    delr, delc = (
        side * (1 + uneven * np.arange(n) / n) for side, n in ((2, shape[2]), (1.5, shape[1]))
    )
    return Model(conductivity, delr, delc, heights, **more)


def total_flow(flow, data):
    left, right, bottom, top = flow.bounds
    psi = flow.sample((left + right) / 2, [bottom, top]).psi.values
    return (psi[1] - psi[0]) * data.porosity * data.thickness


@pytest.mark.parametrize("format", SAVERS)
def test_a_layer_of_uneven_cells(format, tmp_path):
    made = model()
    data = fs.read_modflow(SAVERS[format](made, tmp_path), porosity=0.25)
    # Row 0 is the north, and its first flow is that out of the cell with the set head.
    northwest = made.onward(2)[0] / (made.delc[0] * 5 * 0.25)
    assert float(data.u[-1, 0]) == pytest.approx(northwest, rel=1e-6)
    assert float(data.v[-2, 0]) == pytest.approx(
        -made.onward(1)[1] / (made.delr[1] * 1.25), rel=1e-5
    )
    assert float(data.x_face[0]) == 2
    flow = fs.Flow.from_velocity(data)
    assert total_flow(flow, data) == pytest.approx(made.total, rel=1e-4)
    assert flow.attrs.get("time_units") == (None if format == "6" else "d")


@pytest.mark.parametrize("format", ["6", "compact"])
def test_a_vertical_section_of_uneven_layers(format, tmp_path):
    heights = np.linspace(1, 3, 12)[:, None, None]
    made = model((12, 1, 24), heights)
    data = fs.read_modflow(SAVERS[format](made, tmp_path))
    np.testing.assert_allclose(data.y_face, np.r_[0, heights.ravel()[::-1].cumsum()], rtol=1e-6)
    assert float(data.v[-2, 3]) == pytest.approx(
        -made.onward(0)[4] / (made.delr[4] * 1.5), rel=1e-5
    )
    assert total_flow(fs.Flow.from_velocity(data), data) == pytest.approx(made.total, rel=1e-4)


def test_lines_go_around_inactive_cells(tmp_path):
    made = model((1, 30, 40), inactive=np.s_[0, 12:18, 16:22])
    flow = fs.Flow.from_velocity(data := fs.read_modflow(made.save_6(tmp_path)))
    assert (flow.attrs["solids"], flow.attrs["gaps"]) == (1, 0)
    assert total_flow(flow, data) == pytest.approx(made.total, rel=1e-9)
    assert fates_of_lines(flow) == (0, 0)


def test_scattered_inactive_cells_swallow_no_lines(tmp_path):
    inactive = np.pad(np.random.default_rng(0).random((1, 30, 38)) < 0.08, ((0, 0), (0, 0), (1, 1)))
    budget = model((1, 30, 40), inactive=inactive).save_6(tmp_path)
    lost, closed = fates_of_lines(fs.Flow.from_velocity(fs.read_modflow(budget)))
    assert (lost < 0.001, closed) == (True, 0)


@pytest.mark.filterwarnings("ignore::flowstretch.ShortRecordWarning")
def test_a_tight_lens_has_no_eddies_unless_a_fit_is_asked_for(tmp_path):
    conductivity = np.ones((1, 24, 30))
    conductivity[0, 8:16, 10:20] = 1e-4
    data = fs.read_modflow(Model(conductivity, np.ones(30), np.ones(24), 1.0).save_6(tmp_path))
    assert fates_of_lines(flow := fs.Flow.from_velocity(data)) == (0, 0)
    assert not fs.stagnation_points(flow).sizes["point"]
    assert not fs.estimate(flow, samples=20_000, seed=1).beta.low > 2.9  # the law of saddles
    for name in ("once.nc", "twice.nc"):
        data.to_netcdf(tmp_path / name)
        with pytest.warns(fs.DataWarning, match="lines close"):
            fs.Flow.from_velocity(data := fs.read_velocity(tmp_path / name), smoothing=0.01)


@pytest.mark.parametrize("step", [0, 3])
def test_recharge_on_a_section_enters_at_its_surface(step, tmp_path):
    rates, columns = np.zeros((12, 1, 24)), np.arange(1, 23)
    top = step * (abs(columns - 12) < 5)  # the layer of the land surface
    rates[top, 0, columns] = 0.01 * columns
    made = model((12, 1, 24), source=("RCH", rates), inactive=np.s_[:step, :, 8:17])
    flow = fs.Flow.from_velocity(fs.read_modflow(made.save_6(tmp_path)))
    middles = (made.delr.cumsum() - made.delr / 2)[columns]
    inflow = -flow.sample(middles, 60 - 5 * top).v * made.delr[columns] * 1.5
    np.testing.assert_allclose(inflow, 0.01 * columns, rtol=0.01)
    assert fates_of_lines(flow) == (0, 0)


def test_a_loose_solve_whose_residues_cancel_is_read_and_a_lost_well_is_not(tmp_path):
    made = model((1, 30, 60))
    made.flows *= 1 + 0.004 * np.random.default_rng(0).normal(size=made.flows.size)
    flow = fs.Flow.from_velocity(data := fs.read_modflow(made.save_6(tmp_path)))
    assert total_flow(flow, data) == pytest.approx(made.total, rel=0.002)
    rates = np.zeros((1, 14, 24))
    rates[0, 7, 9] = -1
    (made := model(source=("WEL", rates))).source = "WEL", 0 * rates
    with pytest.raises(ValueError, match="does not save its flows"):
        fs.read_modflow(made.save_6(tmp_path))


def test_dry_cells_pass_nothing(tmp_path):
    conductivity, saturation = np.ones((2, 6, 1, 20))
    conductivity[0], saturation[0] = 1e-9, 0
    made = Model(conductivity, np.ones(20), np.ones(1), 1.0)
    flow = fs.Flow.from_velocity(fs.read_modflow(made.save_6(tmp_path, saturation=saturation)))
    assert flow.bounds == pytest.approx((1, 19, 0, 5))
    assert flow.sample(7, 4.999).u == pytest.approx(1 / 19)


def test_water_passes_a_layer_that_is_pinched_out(tmp_path):
    made = model((6, 1, 24))
    whole = fs.read_modflow(made.save_6(tmp_path))
    # Put a layer without thickness or links between the third and the fourth.
    made.shape, made.bottoms = (7, 1, 24), np.insert(made.bottoms, 3, made.bottoms[2], axis=0)
    for name in ("here", "there", "set_heads"):
        setattr(made, name, getattr(made, name) + 24 * (getattr(made, name) >= 72))
    made.source = "WEL", np.zeros(made.shape)
    assert fs.read_modflow(made.save_6(tmp_path)).equals(whole)


def test_a_crop_can_leave_a_well_out(tmp_path):
    rates = np.zeros((1, 14, 24))
    rates[0, 7, 4] = -0.05
    budget = (made := model(uneven=False, source=("WEL", rates))).save_6(tmp_path)
    data = fs.read_modflow(budget, crop=(14, 40, 0, 21))
    passing = made.onward(2).reshape(14, 24)[:, 10].sum()
    assert total_flow(fs.Flow.from_velocity(data), data) == pytest.approx(passing, rel=1e-4)
    with pytest.raises(ValueError, match="wells"):
        fs.read_modflow(budget, crop=(2, 40, 0, 21))


def test_origin_rotation_and_time_steps(tmp_path):
    data = fs.read_modflow(model().save_6(tmp_path, (5e5, 4.1e6), 30))
    assert (data.grid_origin, data.grid_angle) == ((5e5, 4.1e6), pytest.approx(np.pi / 6))
    (tmp_path / "model.dis.grb").unlink()
    budget = model().save_2005(tmp_path, steps=2)
    with pytest.raises(ValueError, match=r"2 time steps.*`frame`"):
        fs.read_modflow(budget)
    np.testing.assert_allclose(fs.read_modflow(budget, frame=1).u, 2 * data.u, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "term"), [("WEL", "wells"), ("RCH", "recharge"), ("STO-SS", "storage")]
)
def test_a_source_is_refused_with_its_share(name, term, tmp_path):
    rates = np.zeros((1, 14, 24))
    rates[0, 7, 9] = -0.05
    made = model(source=(name, rates))
    with pytest.raises(ValueError, match=rf"{term} \({100 * 0.05 / made.total:.3g} %\)"):
        fs.read_modflow(made.save_6(tmp_path))


def test_layers_have_to_be_chosen_and_tight(tmp_path):
    budget = model((2, 14, 24)).save_6(tmp_path)
    with pytest.raises(ValueError, match=r"2 layers.*`layer`"):
        fs.read_modflow(budget)
    with pytest.raises(ValueError, match=r"flow between layers \("):
        fs.read_modflow(budget, layer=1)
    alike = Model(
        np.ones((2, 14, 24)), np.ones(24), np.ones(14), np.array([1.0, 3.0])[:, None, None]
    )
    for choice in ({"layer": 1}, {"row": 5}):
        np.testing.assert_allclose(fs.read_modflow(alike.save_6(tmp_path), **choice).u, 1 / 23)


def test_a_varying_thickness_is_refused_unless_it_is_to_be_ignored(tmp_path):
    sloping = model(heights=np.linspace(4, 6, 24))
    with pytest.raises(ValueError, match="thickness varies"):
        fs.read_modflow(budget := sloping.save_6(tmp_path))
    data = fs.read_modflow(budget, ignore_thickness=True)
    assert total_flow(fs.Flow.from_velocity(data), data) == pytest.approx(sloping.total, rel=1e-4)
    with pytest.raises(ValueError, match="saturated thickness varies"):
        fs.read_modflow(model().save_6(tmp_path, saturation=np.tile(np.linspace(1, 0.8, 24), 14)))


def test_mistakes(tmp_path):
    budget = model().save_6(tmp_path)
    with pytest.raises(ValueError, match="read_modflow"):
        fs.read_velocity(budget)
    with pytest.raises(ValueError, match="grid file; give the budget"):
        fs.read_modflow(tmp_path / "model.dis.grb")
    with pytest.raises(ValueError, match="porosity"):
        fs.read_modflow(budget, porosity=25)
    (other := tmp_path / "other").mkdir()
    model((1, 10, 24)).save_6(other)
    with pytest.raises(ValueError, match="same run"):
        fs.read_modflow(budget, other / "model.dis.grb")
    content = budget.read_bytes()
    for share in (0.01, 0.5, 0.99):
        budget.write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match=r"cannot read model\.cbc"):
            fs.read_modflow(budget)
    budget.write_bytes(content)
    (tmp_path / "model.dis.grb").unlink()
    with pytest.raises(ValueError, match="there is none beside it"):
        fs.read_modflow(budget)


def test_the_command(tmp_path):
    words = "inspect", model().save_2005(tmp_path), "--porosity", 0.5, "--json"
    facts = json.loads(run_command(*words).stdout)
    assert (facts["format"], facts["porosity"], facts["u"]["units"]) == ("modflow", 0.5, "m/d")


@pytest.mark.parametrize(
    "name",
    ["mf6/plan", "mf2005/plan", "mf2005/plan_noncompact", "mf2005/plan_record_markers"],
)
def test_a_model_that_modflow_solved(name):
    data = fs.read_modflow(shared(f"data/modflow/plan/{name}.cbc"), porosity=0.25)
    flow = fs.Flow.from_velocity(data)
    assert total_flow(flow, data) == pytest.approx(36.338851, rel=1e-4)
    paths = pd.read_csv(shared("data/modflow/plan/prt_travel_times.csv"))
    lines = fs.trace(flow, paths[["x0", "y0"]].values, times=np.linspace(0, 800, 3201))
    arrivals = lines.time.where(lines.x.notnull()).max("time")
    np.testing.assert_allclose(arrivals, paths.t_days, rtol=0.03)  # MODFLOW interpolates linearly


def test_its_three_rasters_are_one_map():
    first, *others = (
        fs.read_conductivity(shared(f"data/modflow/plan/{name}"))
        for name in ("k.asc", "k.tif", "k_rotated_lzw.tif")
    )
    np.testing.assert_allclose(first[[-1, 0], 0], [8.7796, 5.215], rtol=1e-4)
    for other in others:
        for part in (lambda each: each, lambda each: each.x, lambda each: each.y):
            np.testing.assert_allclose(part(other), part(first), rtol=1e-4)
    assert others[1].grid_origin == pytest.approx((500_000, 4_100_000))


@pytest.mark.filterwarnings("ignore::flowstretch.DataWarning")
@pytest.mark.parametrize("version", ["mf6", "mf2005"])
def test_freyberg(version):
    with pytest.raises(ValueError, match=r"recharge \(.*%"):
        fs.read_modflow(shared("data/modflow/freyberg_recharge/freyberg.cbc"))
    budget = shared(f"data/modflow/freyberg_confined/{version}/freyberg0.cbc")
    with pytest.raises(ValueError, match="thickness varies"):
        fs.read_modflow(budget)
    data = fs.read_modflow(budget, ignore_thickness=True)
    assert -250 * data.thickness * float(data.v[20].sum()) == pytest.approx(68.865411, rel=1e-4)
    assert fs.Flow.from_velocity(data).mean[1] < 0


def test_the_crop_of_a_section_goes_by_the_elevations_within_it(tmp_path):
    heights = np.ones((8, 1, 30))
    heights[..., 16:] += np.arange(14) / 4
    path = model(heights.shape, heights, uneven=False).save_6(tmp_path)
    data = fs.read_modflow(path, crop=(0, 24, 2, 6))
    np.testing.assert_allclose(data["y_face"], np.arange(2, 7))


@pytest.mark.parametrize("term", ["LAK", "SPECIFIED FLOWS", "DRAINS (DRT)"])
def test_any_boundary_may_lie_on_the_rim(term, tmp_path):
    expected = fs.read_modflow(model().save_6(tmp_path))
    assert fs.read_modflow(model().save_6(tmp_path, outlet=term)).equals(expected)


@pytest.mark.parametrize(
    ("package", "text", "thickness"),
    [
        ("LPF", "53 -1e30 0\n1\n", 2),
        ("UPW", "# a remark\n53 -1e30 0 0\n0\n", 5),
        ("BCF6", "53 -1e30 0 1 1 0\n13\n", 2),
        ("BCF6", "53 -1e30 0 1 1 0\n 2\n", 5),
    ],
)
def test_a_classic_water_table_comes_from_the_heads(package, text, thickness, tmp_path):
    path = model().save_2005(tmp_path, steps=2)
    full = fs.read_modflow(path, frame=1)
    (tmp_path / "flow.txt").write_text(text)
    listed = f"DIS 11 model.dis\n{package} 12 flow.txt\nDATA(BINARY) 51 out.bin\n"
    (tmp_path / "model.nam").write_text(listed)
    if thickness < 5:
        with pytest.raises(ValueError, match="save the model's heads"):
            fs.read_modflow(path, frame=1)
        assert fs.read_modflow(path, frame=1, ignore_thickness=True).equals(full)
    (tmp_path / "out.bin").write_bytes(
        b"".join(
            struct.pack("<2i2f16s3i", step, 1, step, step, b"HEAD".rjust(16), 24, 14, 1)
            + np.full((14, 24), step, "<f4").tobytes()
            for step in (1, 2)
        )
    )
    data = fs.read_modflow(path, frame=1)
    np.testing.assert_allclose(data["u"], full["u"] * 5 / thickness, rtol=1e-6)


@pytest.mark.parametrize("head", [2, 50])
def test_without_a_name_file_the_files_beside_a_model_show_its_water_table(head, tmp_path):
    path = model().save_2005(tmp_path)
    full = fs.read_modflow(path)
    header = struct.pack("<2i2f16s3i", 1, 1, 1, 1, b"HEAD".rjust(16), 24, 14, 1)
    path.with_suffix(".hds").write_bytes(header + np.full((14, 24), head, "<f4").tobytes())
    if head < 5:
        with pytest.raises(ValueError, match="below the tops"):
            fs.read_modflow(path)
        (tmp_path / "model.lpf").write_text("53 -1e30 0\n1\n")
    np.testing.assert_allclose(fs.read_modflow(path)["u"], full["u"] * 5 / min(head, 5), rtol=1e-6)


CONVERTIBLE, LISTED = "53 -1e30 0\n1\n", "DIS 11 model.dis\nUPW 12 a.txt\nDATA(BINARY) 51 out.bin\n"


@pytest.mark.parametrize(
    ("heads", "step", "files", "thickness"),
    [
        ("MODEL.HDS", 1, {"MODEL.LPF": CONVERTIBLE}, 2),
        ("out.bin", 1, {"a.txt": CONVERTIBLE, "a.nam": LISTED, "copy.nam": LISTED}, 2),
        (
            "out.bin",
            1,
            {"a.txt": CONVERTIBLE, "a.nam": f"{LISTED}OC 13 a.oc", "a.oc": "HEAD SAVE UNIT 52"},
            "save the model's heads",
        ),
        (
            "out.bin",
            1,
            {"a.txt": CONVERTIBLE, "a.nam": LISTED, "b.nam": LISTED.replace("a.txt", "b.txt")},
            "below the tops",
        ),
        (
            "out.bin",
            1,
            {"a.txt": CONVERTIBLE, "a.nam": LISTED, "b.nam": LISTED.replace("out", "other")},
            "save the model's heads",
        ),
        ("model.hds", 7, {}, "heads are missing"),
        (
            "model.hds",
            1,
            {"model.upw": CONVERTIBLE, "model.lpf": "53 0 0\n0\n"},
            "packages .* differ",
        ),
        ("model.hds", 1, {"model.bcf": "53 -1e30 0 1 1 0\n01\n"}, 20),
    ],
)
def test_a_water_table_is_found_or_refused(heads, step, files, thickness, tmp_path):
    path = model().save_2005(tmp_path)
    full, path = fs.read_modflow(path), path.rename(path.with_name("model_flow.cbc"))
    header = struct.pack("<2i2f16s3i", step, 1, 1, 1, b"HEAD".rjust(16), 24, 14, 1)
    level = 2 if isinstance(thickness, str) else thickness
    (tmp_path / heads).write_bytes(header + np.full((14, 24), level, "<f4").tobytes())
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    if isinstance(thickness, str):
        with pytest.raises(ValueError, match=thickness):
            fs.read_modflow(path)
    else:
        np.testing.assert_allclose(fs.read_modflow(path)["u"], full["u"] * 5 / thickness, rtol=1e-6)
