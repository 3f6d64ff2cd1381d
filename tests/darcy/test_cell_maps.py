"""Darcy flow through maps of cells, against exact results and finite volumes for the head."""

import json

import numpy as np
import pytest
import xarray as xr
from modflow_models import Model
from scipy import ndimage, stats
from support import ROOT, assert_mean, fates_of_lines, run_command, run_python, shared

import flowstretch as fs
from flowstretch.common.metadata import describe_subdivision

SEEDS = range(4)


def cells(values, dx=1.0, dy=1.0, corner=(0, 0)):
    y, x = (
        start + side * (np.arange(count) + 0.5)
        for start, side, count in zip(corner[::-1], (dy, dx), values.shape, strict=True)
    )
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))


def conductivity_of(*given, **settings):
    return fs.darcy_flow(*given, **settings).attrs["effective_conductivity"]


def facies(seed, shape=(14, 22), share=0.35, width=1.5):
    noise = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(noise, width, mode="wrap")
    return field > np.quantile(field, 1 - share)


def medium(name, shape=(18, 26), seed=7):
    rng, (row, column) = np.random.default_rng(seed), np.indices(shape)
    wall = (column == shape[1] // 2) & (row > 2)
    return {
        "facies": np.where(facies(seed, shape), 1e4, 1),
        "lenses": np.where(facies(seed, shape, 0.2), 1e-6, 1),
        "a cutoff wall keyed into clay": np.where(wall, 0, np.where(row < 5, 1e-6, 1)),
        "a slanted barrier": np.where((abs(column - row / 2 - 8) < 1) & (row > 4), 1e-5, 1),
        "rough": np.exp(2 * rng.normal(size=shape)),
        "rough, with inactive cells": np.exp(rng.normal(size=shape))
        * ~facies(seed, shape, 0.15, 0.7),
    }[name]


MEDIA = (
    "facies", "lenses", "a cutoff wall keyed into clay", "a slanted barrier", "rough",
    "rough, with inactive cells",
)  # fmt: skip


def by_heads(values, shares, dx, dy):
    """K_eff along x, with each side cut into these shares. Inactive cells pass next to nothing."""
    (rows, columns), parts = values.shape, len(shares)
    fine = np.maximum(values, 1e-14).repeat(parts, 0).repeat(parts, 1)
    fine = np.pad(fine, ((0, 0), (1, 1)), "edge")[None]
    # The cells of set head have no width.
    widths = np.r_[1e-9, np.tile(dx * shares, columns), 1e-9]
    flows = Model(fine, widths, np.tile(dy * shares, rows), 1.0).onward(2)
    return flows.reshape(rows * parts, -1)[:, columns].sum() * columns * dx / (rows * dy)


def assert_near_finite_volumes(flow, values, dx, dy):
    """Finite volumes give less than the true K_eff."""
    parts = flow.attrs["subdivision"]
    least = by_heads(values, np.full(parts, 1 / parts), dx, dy)
    assert least < flow.attrs["effective_conductivity"] < 1.02 * least


def exact_bounds(values, dx, dy):
    """Bound K_eff by volumes that shrink towards the corners, and by the reciprocal map's."""
    half = np.diff(np.r_[0, np.geomspace(1e-5, 0.5, 17)])
    shares = np.r_[half, half[::-1]]
    return by_heads(values, shares, dx, dy), 1 / by_heads(1 / values.T, shares, dy, dx)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_beds_add_in_parallel_and_in_series_and_nothing_stretches_inside_one(seed):
    rng, periodic = np.random.default_rng(seed), seed % 2 == 1
    beds = 10 ** rng.uniform(-3, 3, 23) if seed < 2 else np.where(rng.random(23) < 0.5, 1e-6, 1)
    layered = cells(beds[:, None] * np.ones(9), 7, 0.3, (5e5, -4))
    along = fs.darcy_flow(layered, mean=(-2, 0), periodic=periodic)
    assert along.attrs["effective_conductivity"] == pytest.approx(beds.mean(), rel=1e-6)
    assert along.attrs["cell_size"] == pytest.approx((7, 0.3))
    y = layered.y.values + 0.3 * rng.uniform(-0.49, 0.49, 23)
    np.testing.assert_allclose(along.sample(5e5 + 60, y).u, -2 * beds / beds.mean(), rtol=1e-3)
    lines = fs.trace(along, np.column_stack([5e5 + 60 + 0 * y, y]), distances=40)
    np.testing.assert_allclose(lines.F[:, 0], np.eye(2) + np.zeros((23, 1, 1)), atol=0.01)
    across = fs.darcy_flow(layered, mean=(0, 1), periodic=periodic)
    assert across.attrs["effective_conductivity"] == pytest.approx(stats.hmean(beds), rel=1e-6)


@pytest.mark.parametrize("beds", [2.0 ** np.arange(8), 10 ** (-np.arange(13) / 2)])
def test_graded_beds_are_no_smooth_field(beds):
    found = [conductivity_of(beds[:, None] * np.ones(12), mean=mean) for mean in ((1, 0), (0, 1))]
    assert found == pytest.approx([beds.mean(), stats.hmean(beds)], rel=1e-6)


def test_the_speed_between_two_beds_does_not_ring():
    flow = fs.darcy_flow(np.repeat([1, 1e-6], 4)[:, None] * np.ones(12))
    speed = flow.sample(5.3, np.linspace(3.9, 4.1, 4001)).u.values
    assert (np.diff(speed) < 1e-9).all()
    assert speed[[0, -1]] == pytest.approx([2, 2e-6], rel=1e-4)


def test_a_line_that_crosses_beds_is_refracted_and_sheared_as_by_a_true_jump():
    # The head's slope along the beds and the flux across them are the same in each.
    beds = np.repeat([1.0, 30, 0.2], [3, 2, 4])
    flow = fs.darcy_flow(beds[:, None] * np.ones(8), mean=(1, 0.4), periodic=True)
    u = beds / beds.mean()
    line = fs.trace(flow, [0.3, 1.5], times=5 / 0.4, frame="cartesian").squeeze()
    assert line.x == pytest.approx(0.3 + (1.5 * u[0] + 2 * u[3] + 1.5 * u[5]) / 0.4, rel=1e-6)
    np.testing.assert_allclose(line.F, [[1, (u[5] - u[0]) / 0.4], [0, 1]], atol=1e-5)


@pytest.mark.parametrize("skin", [1e-3, 1.2, 1e3])
@pytest.mark.parametrize(("edge", "depth"), [(0, 1), (-1, 1), (0, 4)])
def test_a_skin_on_the_edge(skin, edge, depth):
    values = np.ones((12, 24))
    values[:, :: edge or 1][:, :depth] = skin
    found = [conductivity_of(values, mean=mean) for mean in ((1, 0), (0, 1))]
    assert found == pytest.approx([stats.hmean(values, None), values.mean()], rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_map_that_is_shifted_mirrored_or_transposed_has_the_same_flow(seed):
    rng = np.random.default_rng(seed)
    values = np.where(facies(seed), 10.0 ** (3 * seed - 6 or 1), 1) * (rng.random((14, 22)) > 0.06)
    x, y = rng.uniform(0, (44, 7), (300, 2)).T

    def velocity(values, sides, mean, x, y, periodic=True):
        local = fs.darcy_flow(cells(values, *sides), mean=mean, periodic=periodic).sample(x, y)
        return np.array([local.u, local.v])

    own = velocity(values, (2, 0.5), (1, 0.3), x, y)
    for other in (
        velocity(np.roll(values, (5, 11), (0, 1)), (2, 0.5), (1, 0.3), x + 22, y + 2.5),
        velocity(1e-7 * values[::-1], (2, 0.5), (1, -0.3), x, 7 - y) * [[1], [-1]],
        velocity(values.T, (0.5, 2), (0.3, 1), y, x)[::-1],
    ):
        np.testing.assert_allclose(other, own, rtol=1e-3, atol=1e-5)
    bounded = velocity(values, (2, 0.5), (1, 0), x, y, False)
    turned = velocity(values.T[::-1], (0.5, 2), (0, -1), y, 44 - x, False)
    np.testing.assert_allclose([-turned[1], turned[0]], bounded, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reciprocal_map_has_the_reciprocal_conductivity(seed):
    inside = facies(seed, (24, 36), width=2.5)
    values = np.where(inside, 10.0 ** (2 * seed or 1), 1)
    assert conductivity_of(values) * conductivity_of(1 / values.T) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reciprocal_law_holds_where_cells_touch_at_corners(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((9, 13)) < 0.5, 10.0 ** (2 * seed or 1), 1)
    turned = conductivity_of(cells(1 / values.T, 1, 1.7))
    assert conductivity_of(cells(values, 1.7, 1)) * turned == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("parts", [None, 6])
def test_a_checkerboard_of_four_values(seed, parts):
    # The formula of Mortola and Steffé, which Craster and Obnosov, and Milton, proved
    a, b, c, d = 10 ** (np.random.default_rng(seed).uniform([4.5, 0, 2, 0], [6, 1.5, 3.5, 1.5]))
    triples = a * b * c * d * (1 / a + 1 / b + 1 / c + 1 / d)
    exact = np.sqrt((a + b) * (c + d) * triples / ((a + d) * (b + c) * (a + b + c + d)))
    values = np.tile([[a, d], [b, c]], (3, 2))
    flow = fs.darcy_flow(values, periodic=True, subdivision=parts)
    assert flow.attrs["effective_conductivity"] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("sides", [(1, 1), (1, 2.5), (12, 1)])
def test_a_rough_map_conducts_as_on_volumes_that_resolve_its_corners(sides):
    values = np.exp(2 * np.random.default_rng(4).normal(size=(5, 7)))
    least, most = exact_bounds(values, *sides)
    found = conductivity_of(cells(values, *sides))
    assert least < found < most
    assert found == pytest.approx(np.sqrt(least * most), rel=0.005)


def test_a_report_says_when_corners_pass_the_flow():
    rows, columns = np.indices((8, 16))
    for thickness, is_named in ((1, True), (2, False)):
        wall = (columns - rows - 3) // thickness == 0
        flow = fs.darcy_flow(np.where(wall, 1e-6, 1))
        attrs = fs.trace(flow, [1, 1], times=1).attrs
        assert ("MODFLOW seals" in describe_subdivision(attrs)) == is_named


@pytest.mark.parametrize("name", MEDIA)
def test_it_is_near_finite_volumes_and_keeps_its_water(name):
    flow = fs.darcy_flow(cells(values := medium(name), 1.5, 1))
    if name != "rough":  # finite volumes are 4 % low there; see the test of volumes that shrink
        assert_near_finite_volumes(flow, values, 1.5, 1)
    for each in (flow, fs.darcy_flow(cells(values, 1.5, 1), subdivision=3)):
        lost, closed = fates_of_lines(each)
        assert (lost < 0.001, closed) == (True, 0)


@pytest.mark.parametrize("sides", [(1, 1), (9, 1), (1, 4)])
@pytest.mark.parametrize("spread", [1.5, 4])
def test_the_flow_through_a_rough_map_comes_to_rest_nowhere(spread, sides):
    values = np.exp(spread * np.random.default_rng(3).normal(size=(12, 17)))
    flow = fs.darcy_flow(cells(values, *sides), mean=(1, 0.4), periodic=True, subdivision=3)
    y, x = (np.indices((12 * 30 + 1, 17 * 30 + 1)) + 0.5) / 30
    local = flow.kinematics(sides[0] * x, sides[1] * y)
    # By their signs, the velocities turn once around each small square that holds a zero.
    heading = np.sign(local.u) + 1j * np.sign(local.v)
    loop = np.array([heading[:-1, :-1], heading[:-1, 1:], heading[1:, 1:], heading[1:, :-1]])
    turns = np.angle(np.roll(loop, -1, axis=0) / loop)
    assert not (np.abs(np.where(np.abs(turns) < 3, turns, np.nan).sum(axis=0)) > 1).any()


@pytest.mark.parametrize("rough", ["facies", "exponential"])
def test_the_subdivision_of_a_large_map_stretches_as_a_finer_one(rough):
    settings = {"covariance": "exponential", "log_variance": 3, "spacing": 0.25, "seed": 11}
    values = np.where(facies(11, (24, 40)), 20, 1)
    if rough == "exponential":
        values = fs.random_conductivity((10, 6), **settings).values

    def log_stretch(parts):
        flow = fs.darcy_flow(values, mean=(1, 0.3), periodic=True, subdivision=parts)
        starts = np.random.default_rng(0).uniform(0, (40, 24), (3000, 2))
        lines = fs.trace(flow, starts, times=6, tolerance=1e-4)
        return np.log(np.linalg.norm(lines.F.values[:, 0], axis=(1, 2)))

    change = log_stretch(3) - log_stretch(9)
    assert abs(change.mean()) < 0.02 + 2 * stats.sem(change)


@pytest.mark.slow
def test_spe10_is_solved_as_it_is():
    path, settings = shared("data/spe10_m2_permx.geos"), {"spacing": (6.096, 3.048), "layer": 1}
    values = fs.read_conductivity(path, shape=(2, 220, 60), **settings).values.T[:, :80]
    flow = fs.darcy_flow(cells(values, 3.048, 6.096))
    least, most = exact_bounds(part := values[:14, :20], 3.048, 6.096)
    assert least < conductivity_of(cells(part, 3.048, 6.096)) < most
    assert_near_finite_volumes(flow, values, 3.048, 6.096)
    assert fates_of_lines(flow) == (0, 0)


@pytest.mark.parametrize(
    "settings",
    [{"log_variance": 9}, {"marginal": stats.gamma(0.5)}, {"log_variance": 1, "spacing": 0.4}],
)
@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_a_steep_but_smooth_field_is_no_map_of_cells_until_it_has_a_lens(settings):
    smooth = fs.random_conductivity((24, 12), seed=0, **settings)
    assert "cell_size" not in fs.darcy_flow(smooth).attrs
    assert "cell_size" not in fs.darcy_flow(smooth[1:, 2:]).attrs
    lens = (abs(smooth.x - 12) < 0.6) & (abs(smooth.y - 6) < 0.6)
    assert "cell_size" in fs.darcy_flow(smooth.where(~lens, 1e-2 * smooth)).attrs


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("mark", "smoothing"), [(0, None), (1e-20, 1)])
@pytest.mark.filterwarnings("ignore:conductivity is 1e-20")
def test_the_flow_slips_along_inactive_cells(periodic, mark, smoothing):
    values = np.ones((10, 16))
    values[4] = mark
    flow = fs.darcy_flow(values, periodic=periodic, smoothing=smoothing)
    assert flow.attrs["inactive_share"] == pytest.approx(0.1)
    assert flow.attrs["effective_conductivity"] == pytest.approx(0.9, rel=1e-7)
    local = flow.sample(7.7, [4 - 1e-9, 3.999, 5.001, 4.5])
    np.testing.assert_allclose(local.u, [1 / 0.9] * 3 + [np.nan], rtol=1e-6)
    assert abs(local.shear).max() < 1e-4


def test_the_flow_parts_and_joins_at_a_solid():
    values = np.ones((12, 20))
    values[4:7, 8:12] = 0
    points = fs.stagnation_points(fs.darcy_flow(values, periodic=True))
    assert points.kind.values.tolist() == ["wall", "wall"]
    np.testing.assert_allclose([points.x, points.y], [[8, 12], [5.5, 5.5]], atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
@pytest.mark.parametrize("shape", ["one cell", "a slanted plate", "a tight lens"])
def test_an_obstacle_holds_one_strand(shape):
    row, column = np.indices((8, 400))
    inside = {
        "one cell": (row == 3) & (column == 10),
        "a slanted plate": (column - row == 7) & (abs(row - 3) < 2),
        "a tight lens": (abs(column - 10) < 2) & (abs(row - 3) < 2),
    }[shape]
    flow = fs.darcy_flow(
        np.where(inside, 1e-5 * ("lens" in shape), 1), periodic=True, subdivision=6
    )
    runs = [fs.mean_elongation(flow, [300], angle=np.pi / 2, lines=300, seed=k) for k in range(3)]
    # A strip that straddles the obstacle grows at twice the speed, so the mean is 1 + t²/area. The
    # slack is for its delay and its detour, of a few cells in 300.
    assert_mean([each.mean_elongation.item() / (1 + 300**2 / 3200) for each in runs], 1, slack=0.06)


@pytest.mark.filterwarnings("ignore::flowstretch.FlowstretchWarning")
def test_the_shear_law_does_not_rest_on_the_faces_and_the_cells_are_named():
    # Halving the cells of the same pattern halves all lengths, and so doubles all shear.
    values = np.exp(np.random.default_rng(0).normal(size=(120, 200)))
    flows = [
        fs.darcy_flow(cells(values, side, side), periodic=True, subdivision=3) for side in (1, 0.5)
    ]
    coarse, fine = (fs.estimate(flow, samples=20_000, seed=1) for flow in flows)
    assert fine.shear_scale.value == pytest.approx(2 * coarse.shear_scale.value, rel=0.02)
    assert 0.5 < coarse.shear_scale.value < 4  # a change of about the speed, over a cell
    assert str(fine).count("cells of 0.5 × 0.5") == 1
    lines = fs.trace(flows[0], fs.inject(flows[0], 200, seed=1), distances=np.arange(0, 40, 0.25))
    assert "pass the flow" in fs.estimate(lines).not_measurable["shear_scale"]
    lines = fs.trace(flows[1], fs.inject(flows[1], 50, seed=1), times=[1, 2, 3])
    assert "cells of 0.5 × 0.5" in fs.plot_elongation(lines).get_legend().get_texts()[0].get_text()


def test_missing_cells_are_inactive_with_a_warning_and_a_rim_of_them_is_cut():
    values = cells(np.ones((6, 12)))
    with pytest.warns(fs.DataWarning, match="taken to be inactive"):
        assert fs.darcy_flow(values.where(values.x > 2)).bounds == pytest.approx((2, 12, 0, 6))
    with pytest.warns(fs.DataWarning, match="is 1e-12 at .* taken to be inactive"):
        fs.darcy_flow(values.where(values.y > 2, 1e-12), periodic=True)
    for mean in ((1, 0), (0, 1)):
        with pytest.raises(ValueError, match="cover a side of the map"):
            fs.darcy_flow(values.where(values.y > 2, 1e-12), mean=mean)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_map_that_no_path_crosses_is_refused(periodic):
    with pytest.raises(ValueError, match="no path of active cells"):
        fs.darcy_flow(np.ones((8, 12)) * (np.arange(12) != 5), periodic=periodic)


def test_a_periodic_channel_takes_only_the_mean_flow_along_it():
    row, column = np.indices((20, 20))
    channel = 1.0 * ((column - row) % 20 < 6)
    flow = fs.darcy_flow(channel, periodic=True, mean=(1, 1))
    assert flow.sample(7.5, 5).u == pytest.approx(flow.sample(27.5, 25).u)
    assert abs(np.diff(flow.sample([10, 16], [10.5, 10.5]).psi)) == pytest.approx(20, rel=1e-3)
    with pytest.raises(ValueError, match="no path of active cells"):
        fs.darcy_flow(channel, periodic=True, mean=(1, 0))


def test_a_map_of_two_rows():
    assert conductivity_of(np.ones((2, 211)) * [[1], [3]]) == pytest.approx(2)


@pytest.mark.slow
def test_the_multigrid_library_prints_nothing():
    code = """
        import numpy as np, flowstretch as fs
        try:
            fs.darcy_flow(np.exp(25 * np.random.default_rng(0).normal(size=(20, 20))))
        except ArithmeticError:
            print("refused")
    """
    assert run_python(code) == "refused"


@pytest.mark.slow
@pytest.mark.filterwarnings("default::flowstretch.FlowstretchWarning")
def test_the_command_validates_a_map_with_inactive_cells(tmp_path):
    words = ROOT / "tests/cases/inactive_cells.txt", "--lines", 200
    facts = json.loads(run_command("validate", *words, "--out", tmp_path, "--json").stdout)
    assert facts["flow"]["inactive_share"] == pytest.approx(21 / 384)
    assert facts["frames"]["passed"]
    assert fs.load(tmp_path / "validation.nc").curves.missed_strands.notnull().all()
    assert facts["elongation"]["traced"]["geometric_elongation"]["value"] > 1


@pytest.mark.parametrize("sides", [(50, 1), (1, 50)])
def test_long_cells_are_cut_finely_along_their_length(sides, tmp_path):
    values, mean = np.exp(1.5 * np.random.default_rng(3).normal(size=(9, 7))), np.divide(sides, 50)
    settings = {"mean": mean // 1, "periodic": True}
    flow, even, fine = (
        fs.darcy_flow(cells(values, *sides), subdivision=parts, **settings)
        for parts in (None, 12, 72)
    )
    found, evenly = (
        each.attrs["effective_conductivity"] / fine.attrs["effective_conductivity"] - 1
        for each in (flow, even)
    )
    assert abs(found) < min(0.6 * abs(evenly), 0.005)
    assert flow.attrs["subdivision"][np.argmin(sides)] == 6
    flow.to_netcdf(tmp_path / "flow.nc")
    assert fs.load(tmp_path / "flow.nc").domain.cell_size == pytest.approx(sides)


def test_a_large_map_is_cut_as_finely_as_a_small_one_if_its_corners_matter(monkeypatch):
    rows, columns = np.indices((6, 10))
    board, beds = (np.where(each % 2, 7, 1) for each in (rows + columns, rows))
    small = conductivity_of(board, periodic=True)
    monkeypatch.setattr("flowstretch.darcy.cell_map._USUAL_VOLUMES", 9 * board.size)
    assert fs.darcy_flow(beds, periodic=True).attrs["subdivision"] == 3
    assert conductivity_of(board, periodic=True) == small
    grain = np.random.default_rng(1).lognormal(0, 0.3, board.shape)
    assert fs.darcy_flow(grain, periodic=True).attrs["subdivision"] == 6
    monkeypatch.setattr("flowstretch.common.memory._ALWAYS_FITS", 0)
    monkeypatch.setattr("flowstretch.common.memory.available_bytes", lambda: 1e6)
    with pytest.raises(MemoryError, match=r"through the corners.*`subdivision` as 3"):
        fs.darcy_flow(board, periodic=True)


def test_a_large_map_with_a_few_fast_cells_is_cut_as_finely_as_a_small_one(monkeypatch):
    values = np.where(np.random.default_rng(3).random((16, 24)) < 0.15, 1e4, 1)
    small = fs.darcy_flow(values, periodic=True)
    for name in ("_USUAL_VOLUMES", "_VOLUMES_FOR_SHARP_CORNERS"):
        monkeypatch.setattr(f"flowstretch.darcy.cell_map.{name}", values.size)
    assert conductivity_of(values, periodic=True) == small.attrs["effective_conductivity"]
    patch = np.pad(np.full((10, 12), 1e3), 10, constant_values=1)
    assert fs.darcy_flow(patch, periodic=True).attrs["subdivision"] == 6


def test_long_cells_beside_inactive_ones_are_cut_as_finely():
    values = np.ones((2, 5))
    values[0, 1] = values[1, 3] = 0
    half = np.diff(np.r_[0, np.geomspace(1e-6, 0.5, 60)])
    least = by_heads(values, np.r_[half, half[::-1]], 1, 100)
    assert conductivity_of(cells(values, 1, 100)) == pytest.approx(least, rel=0.01)


@pytest.mark.slow
def test_a_flow_across_flat_cells_of_a_high_contrast_converges():
    field = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(40, 80)), 1.5)
    values = np.where(field > 0, 1e-6, 1)
    across = conductivity_of(cells(values, 100, 1), mean=(0, 1))
    assert across * conductivity_of(cells(1 / values, 100, 1)) == pytest.approx(1, abs=0.01)


def test_needles_get_volumes_as_short_as_they_are_wide():
    values = np.where(np.random.default_rng(5).random((6, 10)) < 0.25, 1e4, 1)
    turned = conductivity_of(cells(1 / values.T, 1, 100))
    assert conductivity_of(cells(values, 100, 1)) * turned == pytest.approx(1, abs=0.01)
