"""Stokes flow, against published drags, exact solutions and other solvers."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import special
from scipy.spatial import KDTree
from support import SIGMAS, run_command, shared

import flowstretch as fs

# Of square arrays, by Barnett, Marple, Veerapaneni and Zhao
DRAGS = {0.1: 24.83167525, 0.3: 102.8813037, 0.4: 217.8943147, 0.5: 532.5481185, 0.7: 13519.15013}
CIRCLE = np.exp(2j * np.pi * (np.arange(90) + 0.3) / 90)


@pytest.fixture(scope="module")
def pack():
    return fs.disc_pack((24, 12), solid_fraction=0.3, seed=1)


@pytest.fixture(scope="module")
def through_pack(pack):
    return fs.stokes_flow(pack)


def on_walls(flow, pores, beyond=0):
    points = (pores.centers @ [1, 1j])[:, None] + (pores.radii[:, None] + beyond) * CIRCLE
    return flow.sample(points.real, points.imag)


def vorticity(sample):
    return (sample.gradient[..., 1, 0] - sample.gradient[..., 0, 1]).values


@pytest.mark.parametrize("fraction", DRAGS)
def test_the_drag_of_square_arrays(fraction):
    pores = fs.disc_pack(1, solid_fraction=fraction, radius=0.4, arrangement="square")
    flow = fs.stokes_flow(pores, mean=(3, -2))
    assert np.prod(pores.size) / flow.attrs["permeability"] == pytest.approx(DRAGS[fraction], 1e-4)
    assert on_walls(flow, pores).speed.values.max() < 1e-3 * np.hypot(3, 2)


def test_cells_that_are_not_square_give_the_same_flow():
    centers, radius = [(0.2, 0.9), (0.2, 1.9)], np.sqrt(0.3 / np.pi)
    twice, once = (
        fs.stokes_flow(
            fs.Pores.from_discs(centers[:n], radius, (1, n)), mean=(3, -2), spacing=0.033
        )
        for n in (2, 1)
    )
    np.testing.assert_allclose(twice.attrs["spacing"], (1 / 31, 2 / 61))
    assert 1 / twice.attrs["permeability"] == pytest.approx(DRAGS[0.3], 1e-4)
    # The drag is a minimum, so it hides an error of the first order. The velocity does not.
    points = np.random.default_rng(0).random((2, 500))
    assert abs(twice.sample(*points).u - once.sample(*points).u).max() < 1e-3 * np.hypot(3, 2)


@pytest.mark.parametrize(
    ("depth", "exact"), [(1, 0.09218822), (0.25, 0.36924522), (0.1, 0.47012582)]
)
def test_a_micromodel_against_finite_elements(depth, exact):
    pores = fs.Pores.from_discs([(0.2, 0.9)], np.sqrt(0.3 / np.pi), 1)
    permeability = fs.stokes_flow(pores, depth=depth).attrs["permeability"]
    assert 12 * permeability / depth**2 == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
def test_the_wall_shear_of_a_lone_cylinder_in_a_micromodel():
    pores, k = fs.Pores.from_discs([(0, 0)], 1, 14), np.sqrt(12) / 0.8
    flow = fs.stokes_flow(pores, depth=0.8)
    ratio = 2 * special.k1(k) / (k * special.k0(k))
    # To first order, its images slow the flow around it like a polarized medium.
    speed = 1 / (1 - np.pi * (1 + ratio) / 14**2)
    exact = -speed * k**2 * ratio * CIRCLE.imag
    assert np.abs(vorticity(on_walls(flow, pores)) - exact).max() < 0.01 * exact.max()


@pytest.mark.parametrize("depth", [None, 5.0])
def test_an_open_channel(depth):
    pixels = np.zeros((24, 30))
    pixels[:4] = 1
    flow = fs.stokes_flow(fs.read_pores(pixels, solid=1, pixel_size=0.5), mean=(-2, 0), depth=depth)
    y, k = np.linspace(0.1, 9.9, 30), np.sqrt(12) / (depth or 1e3)
    exact = (1 - np.cosh(k * (y - 5)) / np.cosh(5 * k)) / (1 - np.tanh(5 * k) / (5 * k))
    for x in (0, 7, 15):
        np.testing.assert_allclose(flow.sample(x, y).u, -2.4 * exact, atol=0.03)
    assert flow.sample(7, 10.3).u.isnull()


def three_grains():
    y, x = np.indices((20, 36)) + 0.5
    return np.any([np.hypot(x - a, y - b) < 4 for a, b in ((2, 7), (14, 12.3), (25.4, 3))], axis=0)


@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_mirroring_an_image_mirrors_its_flow():
    solid, (x, y) = three_grains(), np.random.default_rng(0).random((2, 300)) * [[36], [20]]
    plain, upside_down, backward = (
        fs.stokes_flow(fs.read_pores(each, solid=1), spacing=1)
        for each in (solid, solid[::-1], solid[:, ::-1])
    )
    expected = plain.sample(x, y)
    for flow, at in ((upside_down, (x, 20 - y)), (backward, (36 - x, y))):
        assert flow.attrs["permeability"] == pytest.approx(plain.attrs["permeability"], rel=1e-5)
        np.testing.assert_allclose(flow.sample(*at).u, expected.u, atol=1e-3)
        np.testing.assert_allclose(flow.sample(*at).v, -expected.v, atol=1e-3)


@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
@pytest.mark.parametrize("depth", [None, 12])
def test_a_flow_along_y_is_that_of_the_transposed_image(depth, tmp_path):
    solid, (x, y) = three_grains(), np.random.default_rng(0).random((2, 300)) * [[72], [40]]
    x[:40] = np.repeat([0, 72], 20)  # on the inlet and the outlet
    along_x, along_y = (
        fs.stokes_flow(
            fs.read_pores(each, solid=1, pixel_size=2), mean=mean, depth=depth, spacing=1.7
        )
        for each, mean in ((solid[::-1], (-3, 0)), (solid.T[::-1], (0, -3)))
    )
    for name in ("permeability", "porosity", "grains"):
        assert along_y.attrs[name] == pytest.approx(along_x.attrs[name], rel=1e-5)
    for name in ("slip", "leak", "shear_error", "pixel_error"):  # from other points on the walls
        assert along_y.attrs[name] == pytest.approx(along_x.attrs[name], rel=0.1)
    along_y.to_netcdf(tmp_path / "flow.nc")
    found, expected = fs.load(tmp_path / "flow.nc").sample(y, x), along_x.sample(x, y)
    np.testing.assert_allclose([found.v, found.u], [expected.u, expected.v], atol=1e-3)
    ends = fs.trace(along_y, [(30, 70)], distances=40), fs.trace(along_x, [(70, 30)], distances=40)
    assert ends[0].y.item() == pytest.approx(ends[1].x.item(), abs=1e-3)


def test_an_image_that_is_open_only_along_y():
    pixels = np.zeros((30, 24))
    pixels[:, :4] = 1
    pores = fs.read_pores(pixels, solid=1)
    assert "along y" in str(pores)
    flow, x = fs.stokes_flow(pores, mean=(0, 1)), np.linspace(4.5, 23.5, 20)
    np.testing.assert_allclose(flow.sample(x, 9).v, 1.2 * 6 * (x - 4) * (24 - x) / 400, atol=0.015)
    with pytest.raises(ValueError, match="give a `mean` along y"):
        fs.stokes_flow(pores)
    with pytest.raises(ValueError, match="along x or along y"):
        fs.stokes_flow(pores, mean=(1, 1))


@pytest.mark.slow
def test_the_walls_of_a_random_pack(pack, through_pack):
    sample, finer = on_walls(through_pack, pack), fs.stokes_flow(pack, spacing=1 / 17)
    assert sample.speed.values.max() <= 1.2 * through_pack.attrs["slip"] < 1e-3
    assert on_walls(through_pack, pack, -0.002).speed.isnull().all()
    exact = vorticity(on_walls(finer, pack))
    errors = vorticity(sample) - exact
    assert np.abs(errors).max() < 0.01 * np.abs(exact).max()
    assert 0.5 < through_pack.attrs["shear_error"] / (errors.std() / exact.std()) < 2

    # The area in which the speed is under 1e-3 U, from circles around the discs
    depths = np.geomspace(1e-5, 0.1, 200)
    slow, truly_slow = (
        sum(depth * int((on_walls(flow, pack, depth).speed < 1e-3).sum()) for depth in depths)
        for flow in (through_pack, finer)
    )
    assert slow == pytest.approx(truly_slow, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_the_slow_tail_is_that_of_all_the_fluid(pack, through_pack):
    points = np.random.default_rng(0).random((10**6, 2)) * pack.size
    speed = np.sort(through_pack.sample(*points.T).speed.dropna("dim_0"))
    found = fs.estimate(through_pack, samples=200_000, seed=0).dataset
    scores = np.array([-2, -1, 0])
    below = np.interp(found.speed_quantile.sel(score=scores), speed, np.cumsum(speed) / speed.sum())
    # Some 6000 points are kept in all, and over 1000 of them carry each of these shares.
    np.testing.assert_allclose(below, special.ndtr(scores), rtol=SIGMAS / np.sqrt(1000))
    assert found.beta_low < 2 < found.beta_high
    assert found.tail_threshold < 1  # the fit stays below the mean speed


def test_a_coarse_grid_and_a_narrow_gap_are_warned_of(pack):
    with pytest.warns(fs.ResolutionWarning, match="does not resolve the flow"):
        assert fs.stokes_flow(pack, spacing=0.25).attrs["resolved"] == 0
    with pytest.warns(fs.ResolutionWarning, match="gap"):
        fs.stokes_flow(fs.Pores.from_discs([(1, 1), (3.002, 1)], 1, (6, 4)), spacing=0.1)


def test_a_wall_of_discs_around_the_box_carries_no_flux():
    pores = fs.Pores.from_discs([(x, 0.2) for x in range(3)], 0.7, 3)
    flow = fs.stokes_flow(pores)
    ends = flow.sample(1, [0.9, 2.5]).psi.values
    assert ends[1] - ends[0] == pytest.approx(3, rel=1e-5)


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    pores, tables = fs.disc_pack((12, 6), solid_fraction=0.3, seed=2), []
    for threads in "13":
        monkeypatch.setenv("FLOWSTRETCH_THREADS", threads)
        tables.append(fs.stokes_flow(pores).field.table)
    np.testing.assert_array_equal(*tables)


@pytest.mark.filterwarnings("ignore::flowstretch.WrapWarning")
def test_lines_start_at_the_walls_and_never_enter_them(pack, through_pack):
    tree = KDTree(pack.centers, boxsize=pack.size)
    starts = fs.inject(through_pack, 50_000, weighting="uniform", seed=0)
    depths = tree.query(starts % pack.size)[0] - 1
    expected = len(starts) * len(pack.radii) * np.pi * (1.003**2 - 1) / (288 * pack.porosity)
    assert depths.min() > 0
    assert abs(np.sum(depths < 0.003) - expected) < SIGMAS * np.sqrt(expected)

    starts = fs.inject(through_pack, 500, seed=0)
    lines = fs.trace(through_pack, starts, distances=np.arange(100), variables=["x", "y"])
    assert (lines.status == "ok").all()
    assert tree.query(np.dstack([lines.x, lines.y]) % pack.size)[0].min() > 1
    assert fs.check_frames(through_pack, starts[:20], [1, 5]).passed


def test_a_disc_has_two_wall_points_and_a_contact_has_eddies():
    flow = fs.stokes_flow(fs.Pores.from_discs([(1.5, 1.5)], 1, (7, 3)))
    points = fs.stagnation_points(flow)
    assert points.kind.values.tolist() == ["wall", "wall"]
    np.testing.assert_allclose([points.x, points.y], [[0.5, 2.5], [1.5, 1.5]], atol=2e-3)

    flow = fs.stokes_flow(fs.Pores.from_discs([(2, 2), (3.95, 2)], 1, (7, 4)))
    centers = fs.stagnation_points(flow).query(point="kind == 'center'")
    assert centers.sizes["point"] >= 2
    np.testing.assert_allclose(centers.x, 2.975, atol=0.01)
    lines = fs.trace(flow, [(2.975, float(centers.y.max()) + 0.02)], distances=2)
    assert lines.orbit.item() == "closed"


def test_a_flow_keeps_its_walls_when_saved_or_pickled(pack, through_pack, tmp_path):
    through_pack.to_netcdf(tmp_path / "flow.nc")
    for again in (fs.load(tmp_path / "flow.nc"), pickle.loads(pickle.dumps(through_pack))):
        assert on_walls(again, pack, -0.002).speed.isnull().all()
        assert on_walls(again, pack, 0.002).equals(on_walls(through_pack, pack, 0.002))


def test_a_material_line_wraps_a_disc_and_trails_two_strands():
    flow = fs.stokes_flow(fs.Pores.from_discs([(3, 2)], 1, (16, 4)))
    ends = np.array([(0.5, 1.7), (0.5, 2.3)])
    line = fs.material_line(flow, ends, [6])
    # Chords between the images of many points bound the length from below, and nearly reach it.
    share = np.sinh(np.linspace(-8, 8, 4000)) / np.sinh(8)
    images = fs.trace(flow, ends.mean(axis=0) + share[:, None] * (0, 0.3), times=6)
    chords = np.hypot(*(np.diff(images[name].values[:, 0]) for name in "xy")).sum()
    assert line.length.item() == pytest.approx(chords, rel=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_a_raster_of_discs_has_their_permeability():
    def solved(pixels, growth=0):
        y, x = (np.indices((3 * pixels, 3 * pixels)) + 0.5) / pixels
        outside = np.minimum(np.hypot(x - 0.95, y - 0.6) - 0.92, np.hypot(x - 2.03, y - 2.4) - 0.9)
        pores = fs.read_pores(outside < growth, solid=1, pixel_size=1 / pixels)
        return fs.stokes_flow(pores, spacing=1 / 48).attrs

    coarse, fine = solved(16), solved(64)  # the gap is 4.5 pixels, and 18
    assert abs(coarse["permeability"] / fine["permeability"] - 1) < coarse["pixel_error"] / 2
    wider, narrower = (solved(64, pixels / 64)["permeability"] for pixels in (-1, 1))
    assert coarse["pixel_error"] == pytest.approx(np.log(wider / narrower) / 2, rel=0.1)


@pytest.mark.slow
def test_comsols_velocities_around_two_discs():
    table = pd.read_csv(shared("data/pores/two_circles_velocity.csv")).dropna()
    pores = fs.Pores.from_discs([(0.5, -0.5), (0, 0.5)], 0.2, 2)
    along, across = (
        fs.stokes_flow(pores, mean=mean).sample(table.x, table.y) for mean in np.eye(2)
    )
    # The force is along x, so the mean flow has a part along y, which the file does not state.
    rest = np.append(table.u - 0.0866570 * along.u, table.v - 0.0866570 * along.v)
    basis = np.append(across.u, across.v)
    misses = rest - basis * (basis @ rest) / (basis @ basis)
    assert np.abs(misses).max() < 1e-3 * np.hypot(table.u, table.v).max()


@pytest.mark.slow
def test_a_pack_of_64_against_finite_elements():
    table = pd.read_csv(shared("data/pores/pack64.csv"))
    flow = fs.stokes_flow(fs.Pores.from_discs(table[["x", "y"]], table.r, 23.968))
    assert flow.attrs["permeability"] == pytest.approx(0.0445320, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_the_true_mean_is_that_of_very_many_lines(through_pack):
    """Along a wall without slip, the tail is a power law, and a large sample does reach it."""
    starts, times = fs.inject(through_pack, 100_000, seed=1), [2, 5]
    many = fs.elongation_curves(fs.trace(through_pack, starts, times=times, tolerance=1e-6))
    reports = [fs.validate(through_pack, models=[], times=times, seed=seed) for seed in range(5)]
    means = np.array([each.curves.mean_elongation[0] for each in reports])
    error = 1.1 * means.std(axis=0, ddof=1) / np.sqrt(5)  # the tenth is for the large sample
    assert (abs(means.mean(axis=0) - many.mean_elongation) < 2 * SIGMAS * error).all()
    assert reports[0].curves.saddle_density == pytest.approx(28 / (288 * 0.7), rel=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_an_aligned_array_has_no_strand_law_and_stretches_linearly():
    pores = fs.disc_pack((13, 3), solid_fraction=0.3, arrangement="square")
    report = fs.validate(fs.stokes_flow(pores), models=[], times=[20, 40], seed=0)
    assert report.curves.saddle_density == 0
    first, second = report.curves.geometric_elongation.values[0]
    assert second / first == pytest.approx(2, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("default::flowstretch.FlowstretchWarning")
def test_the_commands(tmp_path):
    y, x = np.indices((40, 90)) + 0.5
    solid = np.any([np.hypot(x - a, y - b) < 8 for a, b in ((20, 14), (45, 26), (70, 16))], axis=0)
    Image.fromarray(~solid).save(path := tmp_path / "chip.png")
    words = path, "--solid", 0, "--pixel-size", 2
    seen = json.loads(run_command("inspect", *words, "--plot", tmp_path / "a.png", "--json").stdout)
    assert (seen["grains"], seen["porosity"]) == (3, pytest.approx(1 - solid.mean(), abs=1e-3))
    for given in ((*words, "--depth", 20), ("--solid-fraction", 0.3, "--size", "16,8")):
        result = run_command("validate", *given, "--lines", 200, "--out", tmp_path, "--json")
        facts = json.loads(result.stdout)
        assert (facts["flow"]["kind"], facts["frames"]["passed"]) == ("stokes", True)
        assert facts["elongation"]["traced"]["geometric_elongation"]["value"] > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_a_study_of_packs_on_dask(tmp_path):
    flow = {"kind": "stokes", "size": [14, 7], "solid_fraction": 0.3}
    study = {"seed": 1, "realizations": 2, "flow": flow, "validate": {"lines": 100, "walkers": 500}}
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local["worker_dashboard_address"] = local["dashboard_address"]
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        results = fs.run_study(study, tmp_path, scheduler=cluster.scheduler_address)
    assert (results.status == "ok").all()
    assert results.pooled_geometric_elongation.sel(source="traced").dropna("time")[-1] > 1


def test_an_image_that_no_pore_crosses():
    result = run_command("validate", shared("data/pores/segmented_gambier.tif"))
    assert result.exit_code == 1
    assert "leads from the left edge to the right" in result.stderr
