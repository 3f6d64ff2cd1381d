"""Darcy flow where K jumps, against finite volumes for the head."""

import json

import numpy as np
import pytest
import xarray as xr
from modflow_models import Model
from scipy import ndimage, stats
from support import ROOT, run_command, run_python

import flowstretch as fs

X, Y = (xr.DataArray(np.arange(0, side, 0.25), dims=dim) for dim, side in (("x", 10), ("y", 6)))
SMOOTH = np.exp(0.7 * np.cos(Y * np.pi / 3) * np.sin(X * np.pi / 2.5)).assign_coords(x=X, y=Y)
LENS = (abs(SMOOTH.x - 5) < 1.2) & (abs(SMOOTH.y - 3) < 0.9)
BARRIER = (abs(SMOOTH.x - 5.1) < 0.2) & (SMOOTH.y < 3.5)
FACIES = np.sin(SMOOTH.x * 0.7) * np.cos(SMOOTH.y * 0.9) > 0.3
MEDIA = {
    "a tight lens": (LENS, SMOOTH.where(~LENS, 1e-4 * SMOOTH)),
    "an open lens": (LENS, SMOOTH.where(~LENS, 1e4 * SMOOTH)),
    "a thin barrier": (BARRIER, SMOOTH.where(~BARRIER, 1e-4 * SMOOTH)),
    "inactive cells": (LENS, SMOOTH.where(~LENS, 0)),
    "two facies": (FACIES, 1 + 99 * FACIES + 0 * SMOOTH),
}


def reference_speeds(conductivity, parts=5):
    """At the centers of the cells, each of which is cut into parts × parts."""
    fine = conductivity.values.repeat(parts, 0).repeat(parts, 1)
    fine = np.pad(fine, ((0, 0), (1, 1)), constant_values=1e6)[None]  # the cells of set head
    made = Model(fine, np.ones(fine.shape[2]), np.ones(fine.shape[1]), 1.0)
    u, v = (made.onward(axis).reshape(fine.shape[1:]) for axis in (2, 1))
    speed = np.hypot(u + np.roll(u, 1, 1), v + np.roll(v, 1, 0)) / 2 * len(u) / made.total
    return speed[:, 1:-1][parts // 2 :: parts, parts // 2 :: parts]


def closed_share(flow, bounds=None):
    starts = fs.inject(flow, 400, weighting="uniform", bounds=bounds, seed=0)
    lines = fs.trace(flow, starts, distances=20, variables=["x"], tolerance=1e-6)
    return float((lines.orbit == "closed").mean())


@pytest.mark.parametrize("name", MEDIA)
def test_speeds_away_from_jumps_are_those_of_the_sharp_map_and_no_line_closes(name):
    inside, conductivity = MEDIA[name]
    inside = inside.transpose("y", "x").values
    with pytest.warns(fs.ResolutionWarning, match="smoothed over"):
        flow = fs.darcy_flow(conductivity := conductivity.transpose("y", "x"), periodic=False)
    assert (flow.attrs["resolved"], closed_share(flow)) == (1, 0)
    near = ndimage.maximum_filter(inside, 7) != ndimage.minimum_filter(inside, 7)
    speed = flow.sample(conductivity.x, conductivity.y).speed.transpose("y", "x").values
    errors = abs(speed / reference_speeds(conductivity) - 1)[~near & (conductivity.values > 0)]
    # The reference has constant K in each cell, which alone is worth 1 to 2 % at this spacing.
    assert np.quantile(errors, 0.9) < 0.03


def test_a_small_lens_in_a_large_smooth_map_is_seen():
    conductivity = fs.random_conductivity((32, 16), log_variance=2, seed=1)
    lens = (abs(conductivity.x - 15.9) < 1.5) & (abs(conductivity.y - 7.9) < 1)
    conductivity, bounds = conductivity.where(~lens, 1e-3 * conductivity), (14.5, 17.3, 7, 8.8)
    with pytest.warns(fs.ResolutionWarning, match="lines close"):
        unsound = fs.darcy_flow(conductivity, smoothing=0)
    assert not unsound.attrs["resolved"]
    assert closed_share(unsound, bounds) > 0
    assert has_lone_jumps(np.log(conductivity.values))
    with pytest.warns(fs.ResolutionWarning, match="through the sharp map"):
        assert closed_share(fs.darcy_flow(conductivity), bounds) == 0


@pytest.mark.parametrize("law", [{"log_variance": 9}, {"marginal": stats.gamma(0.5)}])
def test_a_steep_but_smooth_map_has_no_jumps(law):
    assert not has_lone_jumps(np.log(fs.random_conductivity((256, 64), seed=0, **law).values))


@pytest.mark.filterwarnings("ignore:the conductivity jumps")
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("along", ["x", "y"])
def test_thin_layers_add_in_parallel_and_in_series(periodic, along):
    layers = np.ones(40)
    layers[[9, 25]] = 1e4, 1e-4
    coords = {"y": 0.5 * np.arange(40), "x": 2.0 * np.arange(10)}
    conductivity = xr.DataArray(layers[:, None] * np.ones(10), coords, ("y", "x"))
    if along == "y":
        conductivity = conductivity.rename(x="y", y="x")
    direction = np.array([along == "x", along == "y"]) * 1.0
    parallel, series = (
        fs.darcy_flow(conductivity, mean=mean, periodic=periodic)
        for mean in (direction, direction[::-1])
    )
    assert parallel.attrs["effective_conductivity"] == pytest.approx(layers.mean(), rel=1e-6)
    assert series.attrs["effective_conductivity"] == pytest.approx(1 / np.mean(1 / layers))
    across = coords["y"][[0, 9, 17, 25, 39]] + [-0.24, 0, 0, 0, 0.24]  # up to the edges
    points = (5.0, across) if along == "x" else (across, 5.0)
    expected = layers[[0, 9, 17, 25, 39]] / layers.mean()
    np.testing.assert_allclose(parallel.sample(*points).speed, expected, rtol=1e-4, atol=1e-8)
    np.testing.assert_allclose(series.sample(*points).speed, 1, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:the conductivity jumps")
@pytest.mark.parametrize("skin", [1e-3, 0.1, 1e3])
@pytest.mark.parametrize("edge", [0, -1])
def test_a_skin_on_the_edge(skin, edge):
    conductivity = np.ones((12, 24))
    conductivity[:, edge] = skin
    found = (fs.darcy_flow(conductivity, mean=mean).attrs for mean in ((1, 0), (0, 1)))
    exact = 1 / np.mean(1 / conductivity), conductivity.mean()
    assert [each["effective_conductivity"] for each in found] == pytest.approx(exact, rel=1e-6)


def test_smoothing_says_what_it_does_to_a_map_that_jumps_everywhere():
    layers = np.exp(2 * np.random.default_rng(0).normal(size=40)) * np.ones((10, 1))
    with pytest.warns(fs.ResolutionWarning, match="changes the effective conductivity"):
        attrs = fs.darcy_flow(layers).attrs
    error = attrs["effective_conductivity"] * np.mean(1 / layers) - 1
    assert attrs["jump_error"] == pytest.approx(error, rel=0.02)


@pytest.mark.filterwarnings("ignore:the conductivity jumps")
def test_a_small_solid_leaves_the_shear_of_the_smooth_map_around_it():
    smooth = fs.random_conductivity((24, 12), log_variance=0.25, seed=2)
    cut = smooth.where((abs(smooth.x - 2) > 0.3) | (abs(smooth.y - 6) > 0.3), 0)
    x, y = np.random.default_rng(0).uniform((8, 0), (20, 12), (2000, 2)).T
    sharp, exact = fs.darcy_flow(cut), fs.darcy_flow(smooth)
    assert sharp.attrs["smoothed"] == "flow"
    found, expected = (flow.sample(x, y).shear.values for flow in (sharp, exact))
    # Steps between cells of constant K would be off by about 100 %.
    assert np.std(found - expected) < 0.1 * np.std(expected)


@pytest.mark.filterwarnings("ignore::flowstretch.ResolutionWarning")
def test_a_thin_barrier_in_a_rough_map_does_not_leak():
    conductivity = np.exp(0.3 * np.random.default_rng(0).normal(size=(24, 40)))
    conductivity[:16, 20] *= 1e-4
    psi = fs.darcy_flow(conductivity).sample(20.5, [0, 15, 24]).psi.values
    assert psi[1] - psi[0] < 0.01 * (psi[2] - psi[0])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("mark", "smoothing"), [(0, None), (1e-20, 0.125)])
@pytest.mark.filterwarnings("ignore:the conductivity jumps")
def test_inactive_cells_are_solids_that_lines_go_around(periodic, mark, smoothing):
    flow = fs.darcy_flow(SMOOTH.where(~LENS, mark), periodic=periodic, smoothing=smoothing)
    assert flow.attrs["inactive_share"] == pytest.approx(float(LENS.mean()))
    speed = flow.sample(SMOOTH.x, SMOOTH.y).speed
    assert (speed.isnull() != LENS).sum() <= 4  # its corners are rounded
    starts = fs.inject(flow, 300, bounds=(1, 1, 0, 5.8), seed=0)
    assert (fs.trace(flow, starts, distances=7).status == "ok").mean() > 0.99


@pytest.mark.filterwarnings("ignore:the conductivity jumps")
def test_the_flow_parts_and_joins_at_a_solid():
    flow = fs.darcy_flow((1 + 0 * SMOOTH).where(~LENS, 0), periodic=True)
    points = fs.stagnation_points(flow)
    assert points.kind.values.tolist() == ["wall", "wall"]
    np.testing.assert_allclose([points.x, points.y], [[3.875, 6.125], [3, 3]], atol=0.1)


def test_missing_cells_are_inactive_with_a_warning_and_a_rim_of_them_is_cut():
    with pytest.warns(fs.DataWarning, match="taken to be inactive"):
        flow = fs.darcy_flow(SMOOTH.where(SMOOTH.x > 1), periodic=False)
    assert flow.bounds[0] == pytest.approx(1.125)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_map_that_no_path_crosses_is_refused(periodic):
    with pytest.raises(ValueError, match="no path of active cells"):
        fs.darcy_flow(SMOOTH.where(SMOOTH.x != 5, 0), periodic=periodic)


@pytest.mark.slow
def test_the_multigrid_library_prints_nothing():
    code = """
        import numpy as np, flowstretch as fs
        try:
            fs.darcy_flow(np.exp(15 * np.random.default_rng(0).normal(size=(30, 30))), smoothing=0)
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
